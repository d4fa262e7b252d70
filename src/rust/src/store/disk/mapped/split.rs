//! Takes a value apart: its large vectors go into the file, and a copy with marks for them is serialized.

use super::place::Place;
use crate::failure::{Failure, Result};
use crate::r::mapping::TextCode;
use crate::r::{self, Kept, Kind, Type, Value, stream};
use cachers_core::entry::{Packing, Stamp};
use cachers_core::mapped::MappedWriter;
use foldhash::HashMap;
use std::collections::hash_map::Entry;
use std::fs::File;
use std::io;

/// A vector of fewer bytes is read sooner than a view of it is made.
const SMALLEST_LEN: usize = 4096;
const FEWEST_STRINGS: usize = 1024;
/// Text gets a dictionary if it has at most one distinct value for so many elements.
const REPEATS: usize = 4;
const STRINGS_PER_REGION: usize = 1 << 16;
/// What lies deeper is left to the serializer, which knows how much stack there is.
const DEEPEST: usize = 50;

enum Stop {
    R(Failure),
    Io(io::Error),
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::R(failure)
    }
}

impl From<io::Error> for Stop {
    /// The writer passes on only one error of ours: that of its poll.
    fn from(error: io::Error) -> Self {
        error.downcast::<cachers_core::Error>().map_or_else(Self::Io, |error| Self::R(error.into()))
    }
}

type Outcome<T> = std::result::Result<T, Stop>;
type Writer<'a> = MappedWriter<&'a File>;

/// Where a part lies in the value.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    Column,
    /// In a list that is a column of a data frame.
    Cell,
    Other,
}

/// Also tells whether the value holds a reference object.
pub fn write(
    key: Value,
    value: Value,
    file: &File,
    stamp: Stamp,
    packing: Packing,
) -> Result<io::Result<bool>> {
    let write = || {
        let mut writer = MappedWriter::new(file, stamp, r::poll)?;
        let outline = outline_of(value, Position::Other, &mut writer, 0)?;
        let outline = outline.as_deref().copied().unwrap_or(value);
        let (_, holds_reference) = stream::serialize(key, outline, writer.outline(packing))??;
        writer.finish()?;
        Ok(holds_reference)
    };
    match write() {
        Ok(holds_reference) => Ok(Ok(holds_reference)),
        Err(Stop::Io(error)) => Ok(Err(error)),
        Err(Stop::R(failure)) => Err(failure),
    }
}

/// `None` if nothing was taken out. Environments and code are not looked into, as a copy would not do for them.
fn outline_of(
    value: Value,
    position: Position,
    writer: &mut Writer<'_>,
    depth: usize,
) -> Outcome<Option<Kept>> {
    let (kind, len) = (value.kind(), value.len()?);
    // `data.table::fwrite()` asks R for the memory of these from several threads. For a view, R turns its
    // collector off and on around each request, and the race leaves it off.
    let may_be_view = position != Position::Cell && !value.inherits("factor");
    let mut outline = match kind {
        _ if depth > DEEPEST => return Ok(None),
        Type::VECSXP if !value.is_altrep() => outline_of_list(value, position, writer, depth)?,
        Type::STRSXP if len >= FEWEST_STRINGS => mark_text(value, may_be_view, writer)?,
        _ if kind.width().is_some_and(|width| len * width >= SMALLEST_LEN) => {
            mark_numbers(value, may_be_view, writer)?
        }
        _ if kind == Type::STRSXP || kind.width().is_some() || r::is_slots_only(value) => None,
        _ => return Ok(None),
    };
    // The names and dimensions of a short vector are short too, and listing them is slow.
    if !value.has_attributes() || (len < FEWEST_STRINGS && !r::any_other_attribute(&[value])?) {
        return Ok(outline);
    }
    let usual = r::usual_attributes(value)?;
    let listed = if usual.is_none() { r::attributes_of(value)? } else { Value::null() }.keep();
    for (name, attribute) in usual.map_or_else(|| listed.named_elements(), Ok)? {
        // R would take a slot of this name for the object's own data.
        let inner = (name.string_bytes() != b".Data")
            .then(|| outline_of(*attribute.keep(), Position::Other, writer, depth + 1));
        if let Some(inner) = inner.transpose()?.flatten() {
            r::set_slot(own_copy(&mut outline, value)?, name, *inner)?;
        }
    }
    Ok(outline)
}

fn own_copy(outline: &mut Option<Kept>, value: Value) -> Result<Value> {
    match outline {
        Some(copy) => Ok(**copy),
        None => Ok(**outline.insert(r::shallow_copy(value)?.keep())),
    }
}

fn outline_of_list(
    list: Value,
    position: Position,
    writer: &mut Writer<'_>,
    depth: usize,
) -> Outcome<Option<Kept>> {
    let inside = match position {
        _ if list.inherits("data.frame") => Position::Column,
        Position::Column => Position::Cell,
        _ => Position::Other,
    };
    let mut outline = None;
    for index in 0..list.len()? {
        // Kept, since a handler that runs during a poll could take it out of its list.
        if let Some(inner) = outline_of(*list.plain_at(index).keep(), inside, writer, depth + 1)? {
            own_copy(&mut outline, list)?.set(index, *inner);
        }
    }
    Ok(outline)
}

fn mark(vector: Value, offset: u64, dictionary: Value, may_be_view: bool) -> Outcome<Option<Kept>> {
    let place =
        Place { kind: vector.kind(), offset, len: vector.len()?, dictionary, may_be_view }.to_r()?.keep();
    Ok(Some(r::make_mark(vector, *place)?.keep()))
}

/// A vector that has no memory of its own, such as `1:n`, is better left as it is.
fn mark_numbers(vector: Value, may_be_view: bool, writer: &mut Writer<'_>) -> Outcome<Option<Kept>> {
    let Some(bytes) = r::bytes_at_hand(&vector)? else { return Ok(None) };
    mark(vector, writer.add_vector(bytes)?, Value::null(), may_be_view)
}

fn mark_text(vector: Value, may_be_view: bool, writer: &mut Writer<'_>) -> Outcome<Option<Kept>> {
    let len = vector.len()?;
    let most = (len / REPEATS).min(1 << TextCode::BITS);
    let seen = r::allocate(Type::STRSXP, most)?.keep();
    // R keeps one copy of each string, so addresses tell them apart.
    let (mut numbers, mut codes) = (HashMap::<Value, TextCode>::default(), Vec::<u8>::new());
    for start in (0..len).step_by(STRINGS_PER_REGION) {
        let count = STRINGS_PER_REGION.min(len - start);
        let region = if vector.is_altrep() { r::strings_in(vector, start, count)? } else { vector }.keep();
        let strings = region.plain_strings().expect("an ordinary character vector");
        codes.try_reserve(size_of::<TextCode>() * count).map_err(io::Error::from)?;
        for &string in &strings[if *region == vector { start } else { 0 }..][..count] {
            let next = numbers.len();
            let code = match numbers.entry(string) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(_) if next == most => return Ok(None),
                Entry::Vacant(unknown) => {
                    seen.set(next, string);
                    *unknown.insert(next as TextCode)
                }
            };
            codes.extend_from_slice(&code.to_ne_bytes());
        }
        r::poll().map_err(Failure::from)?;
    }
    let dictionary = r::strings_in(*seen, 0, numbers.len())?.keep();
    mark(vector, writer.add_vector(&codes)?, *dictionary, may_be_view)
}

//! Puts a value together: R reads its outline, and asks for the vector behind each mark.

use super::place::Place;
use crate::failure::{Failure, Result};
use crate::r::mapping::{Mapping, TextCode, element_width};
use crate::r::{self, Kept, Type, Value, stream};
use cachers_core::disk::MappedFile;
use cachers_core::mapped::ReadAt;
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::rc::Rc;

/// Copies are read in steps, between which the user can interrupt.
const STEP_LEN: usize = 16 << 20;

struct Source {
    file: MappedFile,
    mapping: Option<Mapping>,
}

thread_local! {
    // No destructor may be left to run after the library is unloaded.
    static BEING_READ: ManuallyDrop<RefCell<Option<Rc<Source>>>> = ManuallyDrop::default();
}

/// Reading an outline may load a package, which may read another. This puts the outer one back.
struct Outer(Option<Rc<Source>>);

impl Drop for Outer {
    fn drop(&mut self) {
        BEING_READ.with(|current| current.replace(self.0.take()));
    }
}

/// The inner error says why the file gave no value.
pub fn read(file: MappedFile, threads: usize, max_size: u64) -> Result<cachers_core::Result<Kept>> {
    let source = Rc::new(Source { mapping: Mapping::of(&file, max_size)?, file });
    let _outer = Outer(BEING_READ.with(|current| current.replace(Some(Rc::clone(&source)))));
    stream::unserialize(source.file.outline(threads))
}

/// `view.c` calls this for each mark. The name is used nowhere else.
#[unsafe(no_mangle)]
extern "C" fn cachers_restore_vector(place: Value) -> Value {
    r::boundary(|| {
        let refuse = || Failure::new("format", "it names a vector that is not in its file");
        let source = BEING_READ.with(|current| current.borrow().clone()).ok_or_else(refuse)?;
        let place = Place::from_r(place).ok_or_else(refuse)?;
        let bytes = source
            .file
            .contents
            .locate(place.offset, place.len as u64, element_width(place.kind))
            .ok_or_else(refuse)?;
        match source.mapping.as_ref().filter(|_| place.may_be_view) {
            Some(mapping) => mapping.view(place.kind, bytes, place.dictionary),
            None => copy(&source.file, &place),
        }
    })
}

fn copy(file: &MappedFile, place: &Place) -> Result<Value> {
    let fill = |bytes: &mut [u8]| {
        let steps = (place.offset..).step_by(STEP_LEN).zip(bytes.chunks_mut(STEP_LEN));
        Ok(steps
            .into_iter()
            .try_for_each(|(offset, step)| file.file.fill(offset, step).and_then(|()| r::poll()))?)
    };
    let Some(strings) = place.dictionary.plain_strings() else {
        return r::filled(place.kind, place.len, fill);
    };
    let codes = r::filled(Type::RAWSXP, place.len * element_width(place.kind), fill)?.keep();
    let codes = codes.plain_bytes().expect("a new vector").chunks_exact(size_of::<TextCode>());
    let codes =
        codes.map(|code| usize::from(TextCode::from_ne_bytes(code.try_into().expect("a whole code"))));
    if codes.clone().any(|code| code >= strings.len()) {
        return Err(Failure::new("format", "it has text that is not in its dictionary"));
    }
    r::character(codes.map(|code| strings[code]))
}

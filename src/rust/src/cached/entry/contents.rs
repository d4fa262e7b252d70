//! What a value holds that matters outside it: classes, pointers and texts.

use crate::failure::Result;
use crate::inspect::Walk;
use crate::r::record::record;
use crate::r::{self, Kind, Type, Value};
use foldhash::HashSet;

/// R copies a value by recursion, and expands a sequence as it does.
const DEEPEST_COPY: usize = 200;
const LONGEST_EXPANSION: usize = 1 << 20;

/// Whatever pointers these hold come through serialization, are made anew, or are not used.
const SELF_CONTAINED_CLASSES: [&[u8]; 6] =
    [b"igraph", b"ggproto", b"hashtab", b"promise", b"cachem", b"srcfile"];
/// A value works without what these attributes and elements lead to.
const INCIDENTAL_NAMES: [&[u8]; 5] =
    [b".internal.selfref", b"problems", b".Environment", b"plot_env", b"S7_class"];

/// How far a visit goes beyond lists and calls.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    /// Into environments, and the variables that a closure names.
    Fields,
    /// Into attributes too.
    Used,
}

fn is_incidental(name: Value) -> bool {
    INCIDENTAL_NAMES.contains(&name.string_bytes())
}

fn classes_of(value: Value) -> Value {
    if value.has_class() { value.labels()[1] } else { Value::null() }
}

pub fn has_class(value: Value, names: &[&[u8]]) -> bool {
    classes_of(value)
        .plain_strings()
        .unwrap_or_default()
        .iter()
        .any(|name| names.contains(&name.string_bytes()))
}

/// `visit` gets each part with its depth, and tells whether to go into it. The parts live as long as `walk`.
pub fn visit_parts(
    value: Value,
    extent: Extent,
    walk: &mut Walk,
    mut visit: impl FnMut(Value, usize) -> Result<bool>,
) -> Result<()> {
    let mut pending = vec![(value, 0)];
    let mut seen = HashSet::default();
    while let Some((part, depth)) = pending.pop() {
        walk.step()?;
        let may_be_cyclic = matches!(part.kind(), Type::ENVSXP | Type::CLOSXP);
        if (may_be_cyclic && !seen.insert(part)) || !visit(part, depth)? {
            continue;
        }
        let mut add = |inner: Value| pending.push((inner, depth + 1));
        match part.kind() {
            Type::VECSXP if extent == Extent::Used && has_class(part, &[b"ggplot"]) => {
                let elements = part.named_elements()?.into_iter();
                elements.filter(|&(name, _)| !is_incidental(name)).for_each(|(_, element)| add(element));
            }
            Type::VECSXP | Type::EXPRSXP => {
                (0..part.len()?).try_for_each(|index| part.at(index).map(&mut add))?;
            }
            Type::LANGSXP | Type::LISTSXP => part.cells().for_each(|(_, element)| add(element)),
            Type::ENVSXP | Type::CLOSXP => {
                let held = walk.ask(c"held_values", &[part])?;
                held.plain_elements().iter().copied().for_each(&mut add);
            }
            _ => {}
        }
        if extent == Extent::Used && part.kind() != Type::SYMSXP && part.has_attributes() {
            let attributes =
                if r::any_other_attribute(&[part])? { walk.attributes(part)? } else { Vec::new() };
            let is_wanted = |&(name, _): &(Value, Value)| !is_incidental(name);
            attributes.into_iter().filter(is_wanted).for_each(|(_, attribute)| add(attribute));
        }
    }
    Ok(())
}

record! {
    pub struct Contents {
        /// A list of the distinct `class` attributes.
        classes,
        /// In a list: a pointer or weak reference that serializing would kill.
        pointer,
        is_copyable,
        /// Or code, which may lead to one.
        has_environment,
    }
}

/// `NULL` if the value has no classes, pointers or environments, and can be copied.
pub fn contents_of(value: Value) -> Result<Value> {
    let (mut classes, mut spellings) = (Vec::new(), HashSet::default());
    let (mut pointer, mut is_copyable, mut has_environment) = (None, true, false);
    let mut walk = Walk::default();
    visit_parts(value, Extent::Used, &mut walk, |part, depth| {
        let class = classes_of(part);
        if class.plain_strings().is_some_and(|names| spellings.insert(names.to_vec())) {
            classes.push(class);
        }
        has_environment |= matches!(part.kind(), Type::ENVSXP | Type::CLOSXP | Type::LANGSXP);
        if has_class(part, &SELF_CONTAINED_CLASSES) {
            has_environment = true;
            return Ok(false);
        }
        if matches!(part.kind(), Type::EXTPTRSXP | Type::WEAKREFSXP) {
            pointer = pointer.or(is_alive(part).then_some(part));
        }
        let is_long_sequence = part.is_altrep() && part.len()? > LONGEST_EXPANSION && !has_memory(part)?;
        is_copyable &= depth < DEEPEST_COPY && !is_long_sequence;
        Ok(true)
    })?;
    if classes.is_empty() && pointer.is_none() && is_copyable && !has_environment {
        return Ok(Value::null());
    }
    Contents {
        classes: *r::list(&classes)?.keep(),
        pointer: *pointer.map_or(Ok(Value::null()), |pointer| r::list(&[pointer]))?.keep(),
        is_copyable: Value::logical(is_copyable),
        has_environment: Value::logical(has_environment),
    }
    .to_r()
}

fn has_memory(vector: Value) -> Result<bool> {
    Ok(vector.kind().width().is_some() && r::bytes_at_hand(&vector)?.is_some())
}

/// False for a pointer or a weak reference that has been through serialization.
pub fn is_alive(reference: Value) -> bool {
    match reference.kind() {
        Type::EXTPTRSXP => !reference.pointer_address().is_null(),
        _ => reference.weak_key().is_some_and(|key| !key.is_null()),
    }
}

/// Strings in a longer vector are data, and there is a limit to how many files are tried.
const LONGEST_GUESSED: usize = 100;
const MOST_GUESSED: usize = 1000;
const MOST_PARTS: usize = 100_000;

record! {
    pub struct Literals { texts, databases }
}

/// The strings that may name files, and the connections to SQLite.
pub fn literals_in(value: Value) -> Result<Value> {
    let (mut texts, mut known, mut databases) = (Vec::new(), HashSet::default(), Vec::new());
    let (mut walk, mut count) = (Walk::default(), 0);
    visit_parts(value, Extent::Fields, &mut walk, |part, _| {
        count += if part.is_environment() { MOST_PARTS / 100 } else { 1 };
        if part.kind() == Type::STRSXP && part.len()? <= LONGEST_GUESSED && texts.len() < MOST_GUESSED {
            for index in 0..part.len()? {
                texts.extend(Some(part.at(index)?).filter(|&text| known.insert(text)));
            }
        }
        databases.extend(has_class(part, &[b"SQLiteConnection"]).then_some(part));
        Ok(count < MOST_PARTS && !part.is_function() && !has_class(part, &[b"cachem", b"ShinySession"]))
    })?;
    Literals { texts: *r::character(texts.into_iter())?.keep(), databases: *r::list(&databases)?.keep() }
        .to_r()
}

/// A list of the closures and formulas in a value.
pub fn code_in(value: Value) -> Result<Value> {
    let (mut walk, mut code) = (Walk::default(), Vec::new());
    visit_parts(value, Extent::Used, &mut walk, |part, _| {
        code.extend((part.kind() == Type::CLOSXP || has_class(part, &[b"formula"])).then_some(part));
        Ok(true)
    })?;
    r::list(&code)
}

//! What a value holds that matters outside it: classes, pointers and texts.

use crate::cached::dependencies::bindings::local_chain;
use crate::cached::syntax::scanner::scan;
use crate::failure::Result;
use crate::inspect::Known;
use crate::inspect::Walk;
use crate::r::record::record;
use crate::r::{self, Kind, Type, Value, callbacks};
use foldhash::{HashMap, HashSet};
use std::collections::hash_map::Entry;

/// R copies a value by recursion, and expands a sequence as it does.
const DEEPEST_COPY: usize = 200;
const LONGEST_EXPANSION: usize = 1 << 20;

/// How far a visit goes beyond lists and calls.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    /// Into environments, and the variables that a closure names.
    Fields,
    /// Into attributes too.
    Used,
}

/// The variables around closures that have not been visited. Each environment is read once, however many share it.
#[derive(Default)]
struct Scopes {
    chains: HashMap<Value, Vec<Value>>,
    variables: HashMap<Value, HashMap<Vec<u8>, Value>>,
}

impl Scopes {
    fn take_named_by(&mut self, closure: Value, walk: &mut Walk) -> Result<Vec<Value>> {
        let homes = match self.chains.entry(closure.closure().expect("a closure").environment) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(empty) => {
                let chain = local_chain(*empty.key())?.0;
                empty.insert(chain)
            }
        };
        let mentions = if homes.is_empty() { Vec::new() } else { scan(closure)?.mentions };
        let mut values = Vec::new();
        for &mut home in homes {
            let variables = match self.variables.entry(home) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(empty) => {
                    let named = walk.hold(callbacks::settled_variables(home)?)?.named_elements()?.into_iter();
                    empty.insert(named.map(|(name, value)| (name.string_bytes().to_vec(), value)).collect())
                }
            };
            values
                .extend(mentions.iter().filter_map(|mention| variables.remove(mention.name.string_bytes())));
        }
        Ok(values)
    }
}

/// `visit` gets each part with its depth, and tells whether to go into it. The parts live as long as `walk`.
pub fn visit_parts(
    value: Value,
    extent: Extent,
    walk: &mut Walk,
    mut visit: impl FnMut(Value, usize) -> Result<bool>,
) -> Result<()> {
    let mut pending = vec![(value, 0)];
    let (mut seen, mut scopes) = (HashSet::default(), Scopes::default());
    while let Some((part, depth)) = pending.pop() {
        walk.step()?;
        let may_be_cyclic = matches!(part.kind(), Type::ENVSXP | Type::CLOSXP);
        if (may_be_cyclic && !seen.insert(part)) || !visit(part, depth)? {
            continue;
        }
        let mut add = |inner: Value| pending.push((inner, depth + 1));
        match part.kind() {
            Type::VECSXP if extent == Extent::Used && Known::PlotClass.has_class_of(part) => {
                let elements = part.named_elements()?.into_iter();
                elements
                    .filter(|&(name, _)| !Known::IncidentalPart.has(name))
                    .for_each(|(_, element)| add(element));
            }
            Type::VECSXP | Type::EXPRSXP => {
                (0..part.len()?).try_for_each(|index| part.at(index).map(&mut add))?;
            }
            Type::LANGSXP | Type::LISTSXP => part.cells().for_each(|(_, element)| add(element)),
            Type::CLOSXP => scopes.take_named_by(part, walk)?.into_iter().for_each(&mut add),
            Type::ENVSXP => {
                let held = walk.hold(callbacks::held_values(part)?)?;
                held.plain_elements().iter().copied().for_each(&mut add);
            }
            _ => {}
        }
        if extent == Extent::Used && part.kind() != Type::SYMSXP && part.has_attributes() {
            let attributes =
                if r::any_other_attribute(&[part])? { walk.attributes(part)? } else { Vec::new() };
            let is_wanted = |&(name, _): &(Value, Value)| !Known::IncidentalPart.has(name);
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
    }
}

/// `NULL` if the value has no classes or pointers, and can be copied.
pub fn contents_of(value: Value) -> Result<Value> {
    let (mut classes, mut spellings) = (Vec::new(), HashSet::default());
    let (mut pointer, mut is_copyable) = (None, true);
    let mut walk = Walk::default();
    visit_parts(value, Extent::Used, &mut walk, |part, depth| {
        let class = part.classes();
        if class.plain_strings().is_some_and(|names| spellings.insert(names.to_vec())) {
            classes.push(class);
        }
        if Known::SelfContainedClass.has_class_of(part) {
            return Ok(false);
        }
        if matches!(part.kind(), Type::EXTPTRSXP | Type::WEAKREFSXP) {
            pointer = pointer.or(is_alive(part).then_some(part));
        }
        let is_long_sequence = part.is_altrep() && part.len()? > LONGEST_EXPANSION && !has_memory(part)?;
        is_copyable &= depth < DEEPEST_COPY && !is_long_sequence;
        Ok(true)
    })?;
    if classes.is_empty() && pointer.is_none() && is_copyable {
        return Ok(Value::null());
    }
    Contents {
        classes: *r::list(&classes)?.keep(),
        pointer: *pointer.map_or(Ok(Value::null()), |pointer| r::list(&[pointer]))?.keep(),
        is_copyable: Value::logical(is_copyable),
    }
    .to_r()
}

/// Or code, which may lead to one.
pub fn has_environment(value: Value) -> Result<bool> {
    let mut is_found = false;
    visit_parts(value, Extent::Used, &mut Walk::default(), |part, _| {
        is_found |= matches!(part.kind(), Type::ENVSXP | Type::CLOSXP | Type::LANGSXP)
            || Known::SelfContainedClass.has_class_of(part);
        Ok(!is_found)
    })?;
    Ok(is_found)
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

/// The strings that may name files, and the connections to databases in files.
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
        databases.extend(Known::DatabaseFileClass.has_class_of(part).then_some(part));
        Ok(count < MOST_PARTS && !part.is_function() && !Known::SharedClass.has_class_of(part))
    })?;
    Literals { texts: *r::character(texts.into_iter())?.keep(), databases: *r::list(&databases)?.keep() }
        .to_r()
}

/// A list of the closures and formulas in a value.
pub fn code_in(value: Value) -> Result<Value> {
    let (mut walk, mut code) = (Walk::default(), Vec::new());
    visit_parts(value, Extent::Used, &mut walk, |part, _| {
        code.extend((part.kind() == Type::CLOSXP || part.inherits("formula")).then_some(part));
        Ok(true)
    })?;
    r::list(&code)
}

//! The bytes that a value keeps alive through environments, which `object.size()` does not look into.

use super::alive::{Alive, Support, is_permanent, release};
use super::bytes;
use super::known::Known;
use super::walk::Walk;
use crate::failure::Result;
use crate::r::{self, Kind, Type, Value, callbacks};
use foldhash::HashSet;

/// A shorter vector is charged without asking whether a variable elsewhere has it too.
const SHORTEST_SHARED_LEN: usize = 4096;
/// Attributes that belong to the program's code and classes, and not to one value.
const PROGRAM_ATTRIBUTES: [&[u8]; 4] = [b"srcref", b"srcfile", b"wholeSrcref", b"S7_class"];
/// The variables in which an object of a reference class has its class, which also belong to the program.
const PROGRAM_VARIABLES: [&[u8]; 1] = [b".refClassDef"];
/// Every server function of Shiny's, and of a module, has an `output` of this class.
const SESSION_OUTPUT: &[u8] = b"shinyoutput";

/// What a value points to, apart from its attributes. A function's code counts with the program.
fn for_each_element(walk: &Walk, value: Value, mut visit: impl FnMut(Value)) -> Result<()> {
    match value.kind() {
        Type::VECSXP if !value.is_altrep() => value.plain_elements().iter().copied().for_each(visit),
        Type::VECSXP | Type::EXPRSXP => {
            (0..value.len()?).try_for_each(|index| walk.hold(value.at(index)?).map(&mut visit))?
        }
        Type::LISTSXP | Type::LANGSXP => {
            value.cells().flat_map(|(tag, element)| [tag, element]).for_each(visit)
        }
        Type::CLOSXP => value.closure().into_iter().for_each(|closure| visit(closure.environment)),
        Type::EXTPTRSXP => value.pointer_parts().into_iter().flatten().for_each(visit),
        _ => {}
    }
    Ok(())
}

fn for_each_attribute(value: Value, mut visit: impl FnMut(Value)) -> Result<()> {
    if matches!(value.kind(), Type::CHARSXP | Type::BCODESXP) || !value.has_attributes() {
        return Ok(());
    }
    // R's hash tables keep their keys in the tags, where `attributes()` would look for names.
    if !value.cells().all(|(tag, _)| matches!(tag.kind(), Type::NILSXP | Type::SYMSXP)) {
        return Ok(());
    }
    let attributes = r::attributes_of(value)?.keep();
    for (name, part) in attributes.named_elements()? {
        // R makes these two up. All others belong to the value, and so outlive the list.
        let is_left_out = match name.string_bytes() {
            b"names" => !value.kind().is_vector(),
            b"row.names" => part.kind() == Type::INTSXP,
            name => PROGRAM_ATTRIBUTES.contains(&name),
        };
        if !is_left_out {
            visit(part);
        }
    }
    Ok(())
}

fn for_each_part(walk: &Walk, value: Value, mut visit: impl FnMut(Value)) -> Result<()> {
    for_each_element(walk, value, &mut visit).and_then(|()| for_each_attribute(value, visit))
}

/// Whether the value leads to an environment other than the global one and those of packages.
pub fn holds_environment(value: Value) -> Result<bool> {
    let (mut walk, mut pending, mut pointers) = (Walk::default(), vec![value], HashSet::default());
    // Vectors with no class mostly have only names and dimensions, which R can confirm for many at once.
    let mut unclassed = Vec::new();
    loop {
        while let Some(value) = pending.pop() {
            walk.step()?;
            match value.kind() {
                Type::ENVSXP if is_permanent(value)? => {}
                Type::ENVSXP => return Ok(true),
                Type::EXTPTRSXP if !pointers.insert(value) => {}
                _ => {
                    for_each_element(&walk, value, |part| pending.extend(may_lead_on(part).then_some(part)))?;
                    if value.kind().is_vector() && !value.has_class() {
                        unclassed.extend(value.has_attributes().then_some(value));
                    } else {
                        for_each_attribute(value, |part| pending.extend(may_lead_on(part).then_some(part)))?;
                    }
                }
            }
        }
        for batch in std::mem::take(&mut unclassed).chunks(64) {
            for &value in if r::any_other_attribute(batch)? { batch } else { &[] } {
                for_each_attribute(value, |part| pending.push(part))?;
            }
        }
        if pending.is_empty() {
            return Ok(false);
        }
    }
}

#[inline]
fn may_lead_on(value: Value) -> bool {
    match value.kind() {
        Type::NILSXP | Type::SYMSXP => false,
        kind => (kind.width().is_none() && kind != Type::STRSXP) || value.has_attributes(),
    }
}

/// Sizes one value, or several that are to be charged only once for what they share.
pub struct HeldSizer {
    pub alive: Alive,
    walk: Walk,
    seen: HashSet<Value>,
    pending: Vec<Value>,
    supports: Vec<Support>,
    variable_lists: Vec<Value>,
}

impl HeldSizer {
    pub fn new() -> Result<Self> {
        let (walk, seen, pending, supports, variable_lists) = Default::default();
        Ok(Self { alive: Alive::now()?, walk, seen, pending, supports, variable_lists })
    }

    /// The next value is charged for all that it holds.
    pub fn start_anew(&mut self) {
        self.seen.clear();
    }

    /// The bytes beyond those of `object.size()`, and why more were not counted.
    pub fn measure(&mut self, value: Value) -> Result<(u64, Vec<Support>)> {
        // The value's own parts come first, so that they are not charged again where an environment has them too.
        let mut environments = HashSet::default();
        self.pending.push(self.walk.hold(value)?);
        while let Some(part) = self.pending.pop() {
            self.walk.step()?;
            let is_new = if part.is_environment() {
                !self.is_alive_anyway(part)? && environments.insert(part)
            } else {
                self.is_new(part)
            };
            if is_new {
                for_each_part(&self.walk, part, |inner| self.pending.push(inner))?;
            }
        }
        let mut size = 0;
        self.pending.extend(environments);
        while let Some(part) = self.pending.pop() {
            self.walk.step()?;
            if self.is_new(part) {
                size += if part.is_environment() { self.visit_environment(part)? } else { self.visit(part)? };
            }
        }
        self.variable_lists.drain(..).for_each(release);
        Ok((size, std::mem::take(&mut self.supports)))
    }

    fn is_new(&mut self, value: Value) -> bool {
        !matches!(value.kind(), Type::NILSXP | Type::SYMSXP | Type::BUILTINSXP | Type::SPECIALSXP)
            && self.seen.insert(value)
            && !Known::SharedClass.has_class_of(value)
    }

    /// Gives the node's own bytes, and queues what it points to.
    fn visit(&mut self, value: Value) -> Result<u64> {
        let (kind, len) = (value.kind(), value.len()?);
        if len >= SHORTEST_SHARED_LEN && self.is_bound(value)? {
            return Ok(0);
        }
        for_each_part(&self.walk, value, |part| self.pending.push(part))?;
        Ok(match kind {
            Type::STRSXP => {
                let strings = value.plain_strings().unwrap_or_default().iter();
                let new_strings = strings.filter(|&&string| self.seen.insert(string));
                bytes::vector(kind, len) + new_strings.map(|&string| bytes::string(string)).sum::<u64>()
            }
            // Such as `1:n`, which R has not written out.
            _ if value.is_altrep() && kind.width().is_some() && r::bytes_at_hand(&value)?.is_none() => {
                bytes::NODE
            }
            _ if kind.is_vector() => bytes::vector(kind, len),
            _ => bytes::NODE * value.cells().count().max(1) as u64,
        })
    }

    fn is_bound(&mut self, object: Value) -> Result<bool> {
        let is_bound = self.alive.is_bound(object)?;
        self.supports.extend(is_bound.then_some(Support::Variable(object)));
        Ok(is_bound)
    }

    fn is_alive_anyway(&mut self, environment: Value) -> Result<bool> {
        if is_permanent(environment)? || self.alive.is_inside_cache(environment) {
            return Ok(true);
        }
        let is_running = self.alive.is_running(environment);
        self.supports.extend(is_running.then_some(Support::Call(environment)));
        Ok(is_running || self.alive.is_enclosure(environment)?)
    }

    fn visit_environment(&mut self, environment: Value) -> Result<u64> {
        if self.is_alive_anyway(environment)? {
            return Ok(0);
        }
        let parts = self.walk.hold(callbacks::environment_contents(environment)?)?;
        let [values, deferred] = [0, 1].map(|index| parts.plain_at(index));
        self.variable_lists.push(values);
        let variables = values.named_elements()?;
        if variables.iter().any(|&(name, value)| name.string_bytes() == b"output" && is_session_output(value))
        {
            return Ok(0);
        }
        let own = variables.iter().filter(|(name, _)| !PROGRAM_VARIABLES.contains(&name.string_bytes()));
        self.pending.extend(own.map(|&(_, value)| value).chain(deferred.plain_elements().iter().copied()));
        for_each_part(&self.walk, environment, |part| self.pending.push(part))?;
        // A function that made this frame, and that a variable still has, keeps the environment around it alive.
        if let Some(parent) = environment.parent_environment().filter(|parent| !self.seen.contains(parent)) {
            if self.is_alive_anyway(parent)? {
                self.seen.insert(parent);
            } else if !self.is_bound(parent)? {
                self.pending.push(parent);
            }
        }
        Ok(bytes::NODE * (variables.len() + deferred.len()?) as u64)
    }
}

fn is_session_output(value: Value) -> bool {
    let [_, classes, _] = value.labels();
    classes.plain_strings().unwrap_or_default().iter().any(|class| class.string_bytes() == SESSION_OUTPUT)
}

//! Whether one holder of a value could change it for all the others.

use crate::cached::syntax::mentions::Use;
use crate::cached::syntax::scanner::scan;
use crate::failure::Result;
use crate::inspect::Known;
use crate::inspect::Walk;
use crate::r::record::record;
use crate::r::{self, Kind, Type, Value, callbacks};

record! {
    pub struct MutableParts {
        /// An environment, or a closure that keeps state.
        has_reference,
        has_table,
        /// Neither a hash table nor a connection can be copied.
        has_hash_table,
        has_connection,
        /// A part that only works with one other object, as the vertices of a graph do, or `NULL`.
        tied,
    }
}

/// `NULL` if there are none. The environment of a formula is not meant to be changed.
pub fn mutable_parts(value: Value) -> Result<Value> {
    let [mut has_reference, mut has_table, mut has_hash_table, mut has_connection] = [false; 4];
    let mut tied = Value::null();
    let mut walk = Walk::default();
    let mut pending = vec![value];
    while let Some(part) = pending.pop() {
        walk.step()?;
        match part.kind() {
            _ if Known::StatelessClass.has_class_of(part) => continue,
            _ if Known::TiedClass.has_class_of(part) => tied = part,
            Type::ENVSXP => has_reference |= callbacks::shared_name(part)?.is_null(),
            Type::INTSXP => has_connection |= part.inherits("connection"),
            Type::CLOSXP => has_reference |= keeps_state(part)?,
            Type::VECSXP => {
                has_hash_table |= part.inherits("hashtab");
                has_table |= Known::TableClass.has_class_of(part);
                for index in 0..part.len()? {
                    let element = part.at(index)?;
                    let is_leaf = element.kind().width().is_some() || element.kind() == Type::STRSXP;
                    pending.extend((!is_leaf || element.has_class()).then_some(element));
                }
            }
            _ => {}
        }
        if (part.kind().is_vector() || r::is_slots_only(part)) && r::any_other_attribute(&[part])? {
            let attributes = walk.attributes(part)?.into_iter();
            let is_state = |(name, _): &(Value, Value)| {
                !matches!(name.string_bytes(), b".Environment" | b"srcfile" | b"cache")
            };
            pending.extend(attributes.filter(is_state).map(|(_, attribute)| attribute));
        }
    }
    let flags = [has_reference, has_table, has_hash_table, has_connection];
    if !flags.contains(&true) && tied.is_null() {
        return Ok(Value::null());
    }
    let [has_reference, has_table, has_hash_table, has_connection] = flags.map(Value::logical);
    MutableParts { has_reference, has_table, has_hash_table, has_connection, tied }.to_r()
}

/// Whether the function assigns with `<<-`, or uses an environment that lies in its own.
fn keeps_state(function: Value) -> Result<bool> {
    let home = function.closure().expect("a closure").environment;
    if home == Value::global_environment() || !callbacks::shared_name(home)?.is_null() {
        return Ok(false);
    }
    for mention in scan(function)?.mentions {
        let is_state = match mention.how {
            Use::Assigned => true,
            Use::Value | Use::Field if r::binds(home, mention.name)? => {
                callbacks::is_own_environment(*r::character(std::iter::once(mention.name))?.keep(), home)?
            }
            _ => false,
        };
        if is_state {
            return Ok(true);
        }
    }
    Ok(false)
}

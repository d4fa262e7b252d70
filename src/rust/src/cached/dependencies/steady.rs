//! Whether a piece of code gives the same value whenever its variables are the same.
//!
//! Only then can an argument count by its code.

use crate::cached::dependencies::bindings::{Binding, Bindings, Place};
use crate::cached::syntax::mentions::Use;
use crate::cached::syntax::scanner::{Facts, scan};
use crate::cached::syntax::usage::Action;
use crate::failure::Result;
use crate::inspect::Known;
use crate::r::{self, Type, Value, callbacks};
use foldhash::HashSet;

/// The name of a function in the code that reads from outside or has an effect. Draws and the clock are seen to when
/// the call runs.
pub fn unsteady_call(code: Value, environment: Value, bindings: &mut Bindings) -> Result<Option<Value>> {
    find_call(code, environment, bindings, |name, has_effects| {
        has_effects || Known::Outside.has(name) || Known::OutsideStart.has_start_of(name)
    })
}

pub fn draws_random(code: Value, environment: Value) -> Result<bool> {
    let found = find_call(code, environment, &mut Bindings::default(), |name, _| Known::Random.has(name))?;
    Ok(found.is_some())
}

/// `code` may be a quosure or a list of quosures, and is otherwise evaluated in `environment`. `is_wanted` sees the
/// name of each package's function, and with `true`, of what assigns outside itself.
fn find_call(
    code: Value,
    environment: Value,
    bindings: &mut Bindings,
    is_wanted: fn(Value, bool) -> bool,
) -> Result<Option<Value>> {
    // A function that is only given as a value does not run.
    let mut pending = Vec::from_iter((!code.is_function()).then_some((code, environment)));
    let mut seen = HashSet::default();
    while let Some((code, environment)) = pending.pop() {
        bindings.walk.step()?;
        if code.kind() == Type::VECSXP && code.has_class() && !code.is_altrep() {
            let quosures = (0..code.len()?).map(|index| code.plain_at(index));
            pending.extend(quosures.filter(|it| it.kind() == Type::LANGSXP).map(|it| (it, environment)));
        }
        let facts = scan(code)?;
        pending.extend(facts.quosures);
        for call in facts.eager_calls {
            let Some(name) = call.name else { continue };
            let function = if call.is_export { None } else { function_named(name, environment, bindings)? };
            let closure = function.and_then(Value::closure);
            let maker = closure.map(|closure| bindings.maker_of(closure.environment)).transpose()?;
            let is_found = match (function.zip(closure), maker) {
                (Some((function, closure)), Some(None)) if seen.insert(function) => {
                    pending.push((function, closure.environment));
                    has_effects(function)? && is_wanted(name, true)
                }
                (_, Some(None)) => false,
                _ => is_wanted(name, name.string_bytes() == b"<<-"),
            };
            if is_found {
                return Ok(Some(name));
            }
        }
    }
    Ok(None)
}

/// As R finds it. For a cached function, it gives the plain one.
fn function_named(name: Value, environment: Value, bindings: &mut Bindings) -> Result<Option<Value>> {
    let mut start = Some(environment);
    while let Some(home) = start.map(|start| r::home_of(name, start)).transpose()?.flatten() {
        match bindings.peek(Place { home, name })? {
            Binding::Value(value) if value.is_function() && value.has_class() => {
                return bindings.walk.hold(callbacks::unwrapped(value)?).map(Some);
            }
            Binding::Value(value) if value.is_function() => return Ok(Some(value)),
            _ => start = home.parent_environment(),
        }
    }
    Ok(None)
}

/// Whether it assigns a variable or a field outside itself.
fn has_effects(function: Value) -> Result<bool> {
    let Facts { mentions, usage, .. } = scan(function)?;
    let is_outside = |root| !usage.locals.contains(&root);
    Ok(mentions.iter().any(|mention| mention.how == Use::Assigned)
        || usage.accesses.iter().any(|access| {
            matches!(access.action, Action::Assign | Action::AssignAnyField) && is_outside(access.root)
        }))
}

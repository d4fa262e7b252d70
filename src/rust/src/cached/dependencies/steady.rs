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

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Steadiness {
    Steady,
    /// The code calls a package other than R's own, which might draw random numbers.
    Likely,
    /// With the name of the function that is the cause.
    Random(Value),
    Unsteady(Value),
}

/// `code` may be a quosure or a list of quosures, and is otherwise evaluated in `environment`.
pub fn steadiness(code: Value, environment: Value, bindings: &mut Bindings) -> Result<Steadiness> {
    let mut verdict = Steadiness::Steady;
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
            match (function.zip(closure), maker) {
                _ if name.string_bytes() == b"<<-" => return Ok(Steadiness::Unsteady(name)),
                (Some((function, closure)), Some(None)) if seen.insert(function) => {
                    if has_effects(function)? {
                        return Ok(Steadiness::Unsteady(name));
                    }
                    pending.push((function, closure.environment));
                }
                (_, Some(None)) => {}
                _ if Known::Random.has(name) => return Ok(Steadiness::Random(name)),
                _ if Known::Outside.has(name) || Known::OutsideStart.has_start_of(name) => {
                    return Ok(Steadiness::Unsteady(name));
                }
                (_, Some(Some(package))) if matches!(package.string_bytes(), b"base" | b"stats") => {}
                (None, _) if function.is_some() => {}
                _ => verdict = Steadiness::Likely,
            }
        }
    }
    Ok(verdict)
}

pub fn draws_random(code: Value, environment: Value) -> Result<bool> {
    steadiness(code, environment, &mut Bindings::default())
        .map(|verdict| matches!(verdict, Steadiness::Random(_)))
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

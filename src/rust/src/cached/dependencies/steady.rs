//! Whether a piece of code gives the same value whenever its variables are the same.
//!
//! Only then can an argument count by its code.

use crate::cached::dependencies::bindings::{Binding, Bindings, Place, environment_of};
use crate::cached::syntax::mentions::{Use, elements, scan};
use crate::cached::syntax::role::callee;
use crate::cached::syntax::usage::{Action, usage_of};
use crate::cached::syntax::vocabulary as known;
use crate::failure::Result;
use crate::r::{self, Type, Value};
use foldhash::HashSet;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Steadiness {
    Steady,
    /// It calls a package other than R's own, which might draw random numbers.
    Likely,
    /// With the name of the function that is the cause.
    Random(Value),
    Unsteady(Value),
}

/// `code` may be a quosure or a list of quosures, and is otherwise evaluated in `environment`.
pub fn steadiness(code: Value, environment: Value, bindings: &mut Bindings) -> Result<Steadiness> {
    let mut verdict = Steadiness::Steady;
    let mut pending = vec![(code, environment)];
    let mut seen = HashSet::default();
    while let Some((code, environment)) = pending.pop() {
        bindings.walk.step()?;
        if code.kind() == Type::VECSXP && code.has_class() && !code.is_altrep() {
            let quosures = (0..code.len()?).map(|index| code.plain_at(index));
            pending.extend(quosures.filter(|it| it.kind() == Type::LANGSXP).map(|it| (it, environment)));
        }
        if code.kind() != Type::LANGSXP {
            continue;
        }
        let parts = elements(code);
        let name = callee(code);
        match (name.as_ref().map(Value::string_bytes), environment_of(code)?) {
            (Some(b"~"), Some(home)) if parts.len() == 2 => pending.push((parts[1], home)),
            // These only make code. Whatever it does when it runs is the cached function's doing.
            (Some(b"~" | b"function" | b"quote" | b"expression"), _) => {}
            (Some(b"<<-"), _) => return Ok(Steadiness::Unsteady(name.expect("a name"))),
            _ => {
                pending.extend(parts.iter().map(|&part| (part, environment)));
                let Some(name) = name else { continue };
                let function = match parts[0].kind() {
                    Type::SYMSXP => function_named(name, environment, bindings)?,
                    _ => None,
                };
                let closure = function.and_then(Value::closure);
                let maker = closure.map(|closure| bindings.maker_of(closure.environment)).transpose()?;
                match (function.zip(closure), maker) {
                    (Some((function, closure)), Some(None)) if seen.insert(function) => {
                        if has_effects(function)? {
                            return Ok(Steadiness::Unsteady(name));
                        }
                        pending.push((closure.body, closure.environment));
                        pending.extend(
                            elements(closure.formals).into_iter().map(|it| (it, closure.environment)),
                        );
                    }
                    (_, Some(None)) => {}
                    _ if known::RANDOM.has(name) => return Ok(Steadiness::Random(name)),
                    _ if known::OUTSIDE.has(name) || known::OUTSIDE_STARTS.has_start_of(name) => {
                        return Ok(Steadiness::Unsteady(name));
                    }
                    (_, Some(Some(package))) if matches!(package.string_bytes(), b"base" | b"stats") => {}
                    (None, _) if function.is_some() => {}
                    _ => verdict = Steadiness::Likely,
                }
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
                return bindings.walk.ask(c"unwrapped", &[value]).map(Some);
            }
            Binding::Value(value) if value.is_function() => return Ok(Some(value)),
            _ => start = home.parent_environment(),
        }
    }
    Ok(None)
}

/// Whether it assigns a variable or a field outside itself.
fn has_effects(function: Value) -> Result<bool> {
    let usage = usage_of(function)?;
    let is_outside = |root| !usage.locals.contains(&root);
    Ok(scan(function)?.iter().any(|mention| mention.how == Use::Assigned)
        || usage.accesses.iter().any(|access| {
            matches!(access.action, Action::Assign | Action::AssignAnyField) && is_outside(access.root)
        }))
}

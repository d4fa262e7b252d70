//! What R needs to know of a walk, to tell whether and how a call may come to read files.

use super::bindings::local_chain;
use super::clues::OrderedSet;
use super::parts::{Part, Source};
use super::reach::Reach;
use super::reader::Reader;
use crate::failure::Result;
use crate::r::record::record;
use crate::r::{self, Value};

record! {
    pub struct Uses {
        /// Of the functions of packages that the code names bare, and with `::`.
        names,
        exports,
        /// Functions of packages that a variable or an argument holds.
        held_functions,
        /// The outermost local environments of code that does not find functions through the search path first.
        enclosures,
        /// The local environments of all the code.
        scopes,
        /// Some of the user's code lies straight in a namespace, as under `load_all()`.
        has_package_code,
        /// The texts in the code, and all values that count.
        values,
    }
}

pub fn uses_of(reach: &Reach, parts: &[Part], reader: &mut Reader) -> Result<Value> {
    let own_maker = reader.bindings().maker_of(reach.clues.origin())?;
    let [mut names, mut exports, mut enclosures, mut scopes, mut texts] = <[OrderedSet; 5]>::default();
    let mut has_package_code = false;
    for code in reader.codes.iter().filter(|code| code.maker.is_none() || code.maker == own_maker) {
        let scope = &code.scope;
        let is_attaching = |name: &Value| matches!(name.string_bytes(), b"library" | b"require");
        if scope.called.iter().any(is_attaching) {
            names.add(scope.asked.iter().copied());
        }
        let of_packages = scope.variables.iter().filter(|it| it.package.is_some() && it.value.is_function());
        names.add(of_packages.map(|variable| variable.place.name));
        exports.add(scope.exports.iter().map(|export| export.name));
        texts.add(scope.texts.iter().copied());
        let (locals, top) = local_chain(code.environment)?;
        if top != Value::global_environment() {
            has_package_code |= locals.is_empty();
            enclosures.add(locals.last().copied());
        }
        scopes.add(locals);
    }
    let strings = |set: &OrderedSet| r::character(set.items().iter().copied()).map(Value::keep);
    let mut values = Vec::new();
    for &text in texts.items() {
        values.push(reader.hold(r::character(std::iter::once(text))?)?);
    }
    values.extend(parts.iter().filter_map(|part| match part.source {
        Source::Value(value) if !value.is_environment() && !value.is_function() => Some(value),
        _ => None,
    }));
    Uses {
        names: *strings(&names)?,
        exports: *strings(&exports)?,
        held_functions: *r::list(reach.clues.held_functions.items())?.keep(),
        enclosures: *r::list(enclosures.items())?.keep(),
        scopes: *r::list(scopes.items())?.keep(),
        has_package_code: Value::logical(has_package_code),
        values: *r::list(&values)?.keep(),
    }
    .to_r()
}

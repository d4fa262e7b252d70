//! What R needs to know of a walk, to tell whether and how a call may come to read files.

use crate::cached::dependencies::bindings::{as_string, user_chain};
use crate::cached::dependencies::indirect::OrderedSet;
use crate::cached::dependencies::parts::{Part, Source};
use crate::cached::dependencies::reach::Reach;
use crate::cached::dependencies::reader::Reader;
use crate::failure::Result;
use crate::r::record::{named_list, record};
use crate::r::{self, Value};
use foldhash::HashSet;

record! {
    pub struct Uses {
        /// By the name of each function that the code names: where it is looked up, or the name of its package.
        functions,
        /// Functions of packages that a variable or an argument holds.
        held_functions,
        /// The environments in which the code finds the user's variables.
        scopes,
        /// The texts in the code, and all values that count.
        values,
        /// The cached functions that a variable or a field holds.
        cached_functions,
    }
}

pub fn uses_of(reach: &Reach, parts: &[Part], reader: &mut Reader) -> Result<Value> {
    let own_maker = reader.bindings().maker_of(reach.indirect.origin())?;
    let [mut scopes, mut texts] = <[OrderedSet; 2]>::default();
    let (mut functions, mut seen) = (Vec::new(), HashSet::default());
    for code in reader.codes.iter().filter(|code| code.maker.is_none() || code.maker == own_maker) {
        let scope = &code.scope;
        let is_attaching = |name: &Value| matches!(name.string_bytes(), b"library" | b"require");
        let unattached = if scope.called.iter().any(is_attaching) { &scope.asked[..] } else { &[] };
        let found = scope.variables.iter().filter(|variable| variable.value.is_function());
        let named = (found.map(|variable| (variable.place.name, variable.place.home)))
            .chain(unattached.iter().map(|&name| (name, code.environment)))
            .chain(scope.exports.iter().map(|export| (export.name, export.detail)));
        functions.extend(named.filter(|&function| seen.insert(function)));
        texts.add(scope.texts.iter().copied());
        scopes.add(user_chain(code.environment)?);
    }
    let mut starts = Vec::new();
    for &(_, start) in &functions {
        starts.push(if start.is_environment() { start } else { reader.hold(*as_string(start)?)? });
    }
    let names = r::character(functions.iter().map(|&(name, _)| name))?.keep();
    let mut values = Vec::new();
    for &text in texts.items() {
        values.push(reader.hold(r::character(std::iter::once(text))?)?);
    }
    values.extend(parts.iter().filter_map(|part| match part.source {
        Source::Value(value) if !value.is_environment() && !value.is_function() => Some(value),
        _ => None,
    }));
    let cached_functions = parts.iter().filter_map(|part| match part.source {
        Source::Value(value) if value.is_function() && value.inherits("cachers_cached") => Some(value),
        _ => None,
    });
    Uses {
        cached_functions: *r::list(&cached_functions.collect::<Vec<_>>())?.keep(),
        functions: *named_list(&starts, *names)?.keep(),
        held_functions: *r::list(reach.indirect.held_functions.items())?.keep(),
        scopes: *r::list(scopes.items())?.keep(),
        values: *r::list(&values)?.keep(),
    }
    .to_r()
}

//! The variables that code names, or that a text may name.
//!
//! Recorded by a hash of the value. Checked by the snapshot, which holds the value and so sees any assignment.
//! Described as "variable `name`".

use crate::cached::dependencies::bindings::{Binding, Place};
use crate::cached::dependencies::reach::{Extra, Guesses, Mode, Reach, Route};
use crate::cached::dependencies::reader::{Code, Reader, label_of, spelt};
use crate::cached::dependencies::scope::Variable;
use crate::cached::syntax::usage::Access;
use crate::cached::syntax::words::{MOST_NAMES, Words, has_fragment, is_formula};
use crate::failure::Result;
use crate::r::{self, Value};
use foldhash::HashSet;

impl Reach {
    /// A variable that the code does not name.
    pub fn add_variable(&mut self, place: Place, mode: Mode, reader: &mut Reader) -> Result<()> {
        if self.counted.contains(&place) {
            return Ok(());
        }
        let variable = reader.variable(place)?;
        self.use_unnamed(&variable, &[], None, mode, reader)
    }

    pub fn use_unnamed(
        &mut self,
        variable: &Variable,
        accesses: &[&Access],
        code: Option<&Code>,
        mode: Mode,
        reader: &mut Reader,
    ) -> Result<()> {
        let Variable { place, value, .. } = *variable;
        if !reader.bindings().ignores(&spelt(place.name)) {
            self.unnamed.push((place, value));
            self.extras.extend((!self.is_left_out(place)).then_some(Extra::Variable(place, value)));
        }
        self.use_variable(variable, accesses, code, mode, reader)
    }

    /// `package::name` in code that has no link of its own.
    pub fn add_export(&mut self, package: Value, name: Value, reader: &mut Reader) -> Result<()> {
        if let Some(Variable { place, .. }) = reader.own_export(package, name)? {
            self.exports.push(place);
            self.add_variable(place, Mode::SURE, reader)?;
        }
        Ok(())
    }

    /// With no accesses, the variable is used whole.
    pub fn use_variable(
        &mut self,
        variable: &Variable,
        accesses: &[&Access],
        code: Option<&Code>,
        mode: Mode,
        reader: &mut Reader,
    ) -> Result<()> {
        let Variable { place, mut value, .. } = *variable;
        let environment = code.map_or(place.home, |code| code.environment);
        let route = Route { path: spelt(place.name), environment, mode };
        if self.leaves_out(place, if value.is_function() { "function" } else { "variable" }, &route, reader) {
            return Ok(());
        }
        self.counted.insert(place);
        self.read.insert(place);
        if r::active_function(place.name, place.home)?.is_some() {
            self.use_active(place, &route, reader)?;
            value = Value::null();
        }
        if reader.probe().is_changing(value) {
            let live = self.use_changing(value, accesses, &route, reader)?;
            self.live_variables
                .extend(code.zip(live).map(|(code, live)| ((code.identity, place.name), live)));
            return Ok(());
        }
        if value
            .plain_strings()
            .is_some_and(|all| all.len() <= MOST_NAMES && !all.iter().any(|&one| is_formula(one)))
        {
            // The search has looked for functions of these names.
            self.indirect.note_literals(value);
            if code.is_some() && !value.has_attributes() {
                return Ok(());
            }
        }
        let reading = reader.surface(value, &label_of(place.name, value))?;
        if accesses.is_empty() || !reading.references.has_references {
            return self.use_whole(value, &route, reader);
        }
        for access in accesses.iter().filter(|access| !access.is_assignment()) {
            self.use_path(value, access, Route { mode: mode.inside(access), ..route.clone() }, reader)?;
        }
        Ok(())
    }

    pub fn guess_variables(
        &mut self,
        listed: &[Place],
        words: &Words,
        guesses: &mut Guesses,
        reader: &mut Reader,
    ) -> Result<()> {
        let open_names = self.indirect.open_names();
        let fragments = if guesses.any_name_matters { words.fragments() } else { HashSet::default() };
        let is_any_word_a_variable = self.indirect.follows_words || self.indirect.setting_readers.is_empty();
        // The code's own mention of a counter is no sign that it is read from elsewhere.
        let is_open = |place: Place, reach: &Self| {
            (if reach.is_left_out(place) { &reach.indirect.formula_names } else { &open_names })
                .has(place.name)
        };
        for &place in listed {
            let is_built =
                guesses.any_name_matters && !is_hidden(place.name) && has_fragment(place.name, &fragments);
            let is_variable = (is_any_word_a_variable && words.variables.contains(&place.name))
                || words.embedded.contains(&place.name)
                || (self.indirect.open_scopes.has(place.home) && is_open(place, self))
                || (is_built && self.indirect.computes_variable_names);
            let may_be_function =
                is_built || words.functions.contains(&place.name) || words.variables.contains(&place.name);
            if is_variable || (may_be_function && is_function_at(place, reader)?) {
                self.add_variable(place, Mode::SURE, reader)?;
            }
            guesses.places.extend((is_variable || may_be_function).then_some(place));
        }
        Ok(())
    }
}

fn is_hidden(name: Value) -> bool {
    name.string_bytes().starts_with(b".")
}

pub fn is_function_at(place: Place, reader: &mut Reader) -> Result<bool> {
    let binding = reader.bindings().peek(place)?;
    Ok(matches!(binding, Binding::Value(value) if value.is_function()))
}

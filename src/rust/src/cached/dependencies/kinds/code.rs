//! The user's functions and formulas.
//!
//! Recorded by a hash of the code, and a link from each name in it to what that name finds. Checked as the variable
//! that holds the code is. Described as "function `name`".

use crate::cached::dependencies::bindings::{Place, environment_of};
use crate::cached::dependencies::reach::{Mode, Reach, Route};
use crate::cached::dependencies::reader::{Code, Reader, spelt};
use crate::cached::dependencies::scope::{Scope, Variable};
use crate::cached::syntax::usage::Access;
use crate::failure::Result;
use crate::inspect::Known;
use crate::r::{self, Value};
use foldhash::HashSet;

impl Reach {
    pub fn use_code(&mut self, object: Value, route: &Route, reader: &mut Reader) -> Result<()> {
        let environment = environment_of(object)?.expect("a closure or a formula");
        self.environments.push(environment);
        if let Some(package) = reader.bindings().package_of(environment)? {
            self.indirect.note_package(package);
            self.indirect.held_functions.add(object.is_function().then_some(object));
            return Ok(());
        }
        let Some(code) = reader.code(object, environment, &route.label())? else { return Ok(()) };
        if !self.visited_code.insert((code.identity, route.mode)) {
            return Ok(());
        }
        self.indirect.note_code(&code, !object.is_function())?;
        if code.maker.is_none() {
            self.note_calls(&code.scope, route.mode, reader)?;
        }
        // What the code does to a package's object goes by the name of that object.
        let object_name = Some(route.root()).filter(|root| code.maker.is_some() && !root.contains(' '));
        let spelling = |name| object_name.map_or_else(|| spelt(name), str::to_owned);
        let outer = code.scope.usages.iter().flat_map(|usage| &usage.assignments).filter(|it| it.is_outer);
        for name in outer.map(|assignment| assignment.root) {
            let home = r::home_of(name, environment)?;
            let place = Place { home: home.unwrap_or_else(Value::global_environment), name };
            let route = Route { path: spelling(name), ..route.clone() };
            if !self.leaves_out(place, "variable", &route, reader)
                && (home.is_none() || reader.bindings().is_inert(place)?)
            {
                self.fields.push(place);
                self.spellings.entry(place).or_insert(route.path);
            }
        }
        let variables = || code.scope.variables.iter().chain(code.own_exports.iter().flatten());
        for variable in variables().filter(|variable| variable.package.is_none()) {
            for access in accesses_of(&code, variable).filter(|access| access.is_assignment()) {
                self.note_reactive_write(variable, access, reader)?;
            }
        }
        for variable in variables() {
            if variable.package.is_some() {
                self.use_package_value(variable, &code, reader)?;
                continue;
            }
            let accesses: Vec<_> = accesses_of(&code, variable).collect();
            self.use_variable(variable, &accesses, Some(&code), route.mode, reader)?;
        }
        Ok(())
    }

    pub fn use_language(&mut self, object: Value, route: &Route, reader: &mut Reader) -> Result<()> {
        if reader.bindings().package_of(route.environment)?.is_some() {
            return Ok(());
        }
        let Some(code) = reader.code(object, route.environment, &route.label())? else { return Ok(()) };
        code.scope
            .exports
            .iter()
            .try_for_each(|export| self.add_export(export.detail, export.name, reader))?;
        for variable in code.scope.variables.iter().filter(|variable| variable.package.is_none()) {
            if !self.counted.contains(&variable.place) {
                let accesses: Vec<_> = accesses_of(&code, variable).collect();
                self.use_unnamed(variable, &accesses, Some(&code), route.mode, reader)?;
            }
        }
        Ok(())
    }

    /// Notes what the user's own code calls.
    pub fn note_calls(&mut self, scope: &Scope, mode: Mode, reader: &mut Reader) -> Result<()> {
        self.indirect.note_scope(scope);
        let literals = reader.hold(r::character(scope.texts.iter().copied())?)?;
        self.indirect.note_literals(literals);
        self.indirect.calls_generic |= !scope.exports.is_empty();
        for &name in &scope.called {
            let subject = || format!("`{}()`", spelt(name));
            if Known::Timer.has(name) {
                self.note_effect("timer", subject());
            } else if name.string_bytes() == b"dynGet" {
                reader.give_up("callers", subject());
            }
        }
        for usage in &scope.usages {
            if usage.lists_globals {
                reader.give_up("global", "What its code lists");
            }
            self.use_settings(&usage.settings, mode, reader)?;
        }
        Ok(())
    }
}

fn accesses_of<'a>(code: &'a Code, variable: &'a Variable) -> impl Iterator<Item = &'a Access> {
    let mut seen = HashSet::default();
    // How it goes on from there makes no difference to the walk.
    code.accesses_to(variable.place.name).filter(move |it| seen.insert((&it.path, it.action, it.is_isolated)))
}

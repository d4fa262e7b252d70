//! The fields of environments and R6 objects that code reads.

use super::bindings::{Binding, Place, is_shared};
use super::flow::any_field;
use super::live::Live;
use super::reach::{Extra, Reach, Route};
use super::reader::{Reader, spelt};
use super::scope::Variable;
use super::step::{Step, step};
use super::usage::{Access, Action};
use crate::failure::Result;
use crate::r::{self, Value};

/// An environment with more fields is hashed as one part.
pub const MOST_MEMBERS: usize = 1000;

impl Reach {
    pub fn use_path(
        &mut self,
        mut value: Value,
        access: &Access,
        mut route: Route,
        reader: &mut Reader,
    ) -> Result<()> {
        for (at, &name) in access.path.iter().enumerate() {
            if reader.probe().is_changing(value) {
                let rest = Access { path: access.path[at..].to_vec(), ..*access };
                return self.use_changing(value, &[&rest], &route, reader).map(drop);
            }
            self.clues.note_classes_of(value);
            let inner = route.to_field(name);
            value = match step(value, name, reader)? {
                Step::Element(element) => element,
                Step::Field(place) => match self.use_field(place, &inner, reader)? {
                    Some(field) => field,
                    None => return Ok(()),
                },
                Step::Unknown => break,
            };
            route = inner;
        }
        if reader.probe().is_changing(value) {
            let rest = Access { path: Vec::new(), ..*access };
            return self.use_changing(value, &[&rest], &route, reader).map(drop);
        }
        self.use_whole(value, &route, reader)
    }

    /// Gives the value, unless it is left out or read live.
    pub fn use_field(&mut self, place: Place, route: &Route, reader: &mut Reader) -> Result<Option<Value>> {
        if self.leaves_out(place, "field", route, reader) {
            return Ok(None);
        }
        let pin = reader.bindings().pinned.get(&place).copied();
        let is_there = r::binds(place.home, place.name)?;
        if is_there && r::active_function(place.name, place.home)?.is_some() {
            return self.use_active(place, route, reader).map(|()| None);
        }
        let value = match pin {
            Some(pinned) => pinned.unwrap_or_else(Value::null),
            None if is_there => reader.bindings().value(place)?,
            None => Value::null(),
        };
        if !self.hashed_whole.contains(&place.home) && self.read.insert(place) {
            let is_watchable = pin.is_none() && (!is_there || reader.bindings().is_watchable(place)?);
            self.fields.extend(is_watchable.then_some(place));
            self.spellings.insert(place, route.path.clone());
            self.add_field(place.home, value, route)?;
        }
        Ok(Some(value))
    }

    fn add_field(&mut self, home: Value, value: Value, route: &Route) -> Result<()> {
        let is_among_functions = (value.is_function() || value.is_environment())
            && !self.left_out.contains(&any_field(home))
            && !is_shared(home)?
            && r::call(c"lists_functions", &[home])?.is_true();
        self.extras.push(Extra::Field {
            label: format!("field {}", route.label()),
            value,
            is_among_functions,
        });
        Ok(())
    }

    pub fn use_active(&mut self, place: Place, route: &Route, reader: &mut Reader) -> Result<()> {
        if self.done.insert((place.home, place.name, route.mode)) {
            let name = reader.hold(r::character(std::iter::once(place.name))?)?;
            let arguments = vec![name, place.home, Value::logical(route.mode.is_isolated)];
            self.add_live(Live::new(format!("active binding {}", route.label()), c"read_active", arguments));
        }
        Ok(())
    }

    /// Every field counts, but for those that are left out.
    pub fn use_environment(&mut self, environment: Value, route: &Route, reader: &mut Reader) -> Result<()> {
        if self.hashed_whole.contains(&environment)
            || self.leaves_out(any_field(environment), "the fields of", route, reader)
        {
            return Ok(());
        }
        let Some(fields) = reader.fields(environment, &route.label())? else { return Ok(()) };
        let is_first = !self.whole_environments.contains(&environment);
        self.whole_environments.extend(is_first.then_some(environment));
        self.spellings.entry(any_field(environment)).or_insert_with(|| route.root().to_owned());
        self.clues.note_parent(environment)?;
        let mut members = Vec::new();
        for (index, (name, value)) in fields.values.named_elements()?.into_iter().enumerate() {
            let place = Place { home: environment, name };
            let pin = reader.bindings().pinned.get(&place).copied();
            let Some(value) = pin.unwrap_or(Some(value)) else { continue };
            if self.leaves_out(place, "field", &route.to_field(name), reader) {
                continue;
            }
            let is_new = self.read.insert(place);
            let is_watchable = pin.is_none() && fields.is_watchable.flag_at(index);
            self.fields.extend((is_new && is_watchable).then_some(place));
            members.push((name, value, is_new));
        }
        let names = reader.hold(r::character(members.iter().map(|&(name, ..)| name))?)?;
        let label = format!("the fields of {}", route.label());
        if members.len() > MOST_MEMBERS {
            let values: Vec<_> = members.iter().map(|&(_, value, _)| value).collect();
            let value = reader.hold(r::record::named_list(&values, names)?)?;
            self.extras.extend(is_first.then_some(Extra::Field { label, value, is_among_functions: false }));
            return self.use_whole(value, route, reader);
        }
        self.extras.extend(is_first.then_some(Extra::Field {
            label,
            value: names,
            is_among_functions: false,
        }));
        self.clues.note_literals(names);
        for (name, value, is_new) in members {
            let inner = route.to_field(name);
            if is_new {
                self.add_field(environment, value, &inner)?;
            }
            if value != Value::global_environment() {
                self.use_whole(value, &inner, reader)?;
            }
        }
        Ok(())
    }

    /// A hit would not write to a reactive value or to the session.
    pub fn note_reactive_write(
        &mut self,
        variable: &Variable,
        access: &Access,
        reader: &mut Reader,
    ) -> Result<()> {
        let (mut value, mut path) = (variable.value, spelt(variable.place.name));
        for name in access.path.iter().copied().map(Some).chain([None]) {
            if reader.bindings().ignores(&path) {
                break;
            }
            if reader.probe().is_changing(value)
                && (name.is_some() || access.action == Action::AssignAnyField)
            {
                let is_session = r::call(c"is_session", &[value])?.is_true();
                if !value.has_class_among(*r::text("hashtab")?.keep()) {
                    self.note_effect(
                        if is_session { "session_write" } else { "reactive_write" },
                        format!("`{path}`"),
                    );
                }
                break;
            }
            let Some(name) = name else { break };
            path = format!("{path}${}", spelt(name));
            value = match step(value, name, reader)? {
                Step::Element(element) => element,
                Step::Field(place) if r::binds(place.home, name)? => match reader.bindings().peek(place)? {
                    Binding::Value(field) => field,
                    _ => break,
                },
                _ => break,
            };
        }
        Ok(())
    }
}

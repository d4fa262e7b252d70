//! The fields that code reads in environments, and in the objects that are made of them.
//!
//! Recorded by a hash of each value. Checked by the snapshot, or as a live part if the field is an active binding.
//! Described as "field `owner$name`".

use crate::cached::dependencies::bindings::{Place, is_shared};
use crate::cached::dependencies::flow::any_field;
use crate::cached::dependencies::live::{Live, Source};
use crate::cached::dependencies::reach::{Extra, Reach, Route};
use crate::cached::dependencies::reader::Reader;
use crate::cached::dependencies::reader::{Step, step};
use crate::cached::syntax::usage::Access;
use crate::failure::Result;
use crate::r::{self, Value, callbacks};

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
            self.indirect.note_classes_of(value);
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
            let is_inert = pin.is_none() && (!is_there || reader.bindings().is_inert(place)?);
            self.fields.extend(is_inert.then_some(place));
            self.spellings.insert(place, route.path.clone());
            self.add_field(place.home, value, route)?;
        }
        Ok(Some(value))
    }

    fn add_field(&mut self, home: Value, value: Value, route: &Route) -> Result<()> {
        let is_among_functions = (value.is_function() || value.is_environment())
            && !self.left_out.contains(&any_field(home))
            && !is_shared(home)?
            && callbacks::lists_functions(home)?;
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
            self.add_live(Live::new(format!("active binding {}", route.label()), Source::Active, arguments));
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
        self.indirect.note_parent(environment)?;
        let mut members = Vec::new();
        for (index, (name, value)) in fields.values.named_elements()?.into_iter().enumerate() {
            let place = Place { home: environment, name };
            let pin = reader.bindings().pinned.get(&place).copied();
            let Some(value) = pin.unwrap_or(Some(value)) else { continue };
            if self.leaves_out(place, "field", &route.to_field(name), reader) {
                continue;
            }
            let is_new = self.read.insert(place);
            let is_inert = pin.is_none() && fields.is_inert.flag_at(index);
            self.fields.extend((is_new && is_inert).then_some(place));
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
        self.indirect.note_literals(names);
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
}

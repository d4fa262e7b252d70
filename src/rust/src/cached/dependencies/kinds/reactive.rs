//! Objects that change while no variable does: reactive values and sessions, and hash tables.
//!
//! Recorded and checked as live parts, by the fields that the code reads. Described as "reactive `name`".

use crate::cached::dependencies::bindings::Binding;
use crate::cached::dependencies::live::{Live, Source};
use crate::cached::dependencies::reach::{Reach, Route};
use crate::cached::dependencies::reader::Reader;
use crate::cached::dependencies::reader::{Step, spelt, step};
use crate::cached::dependencies::scope::Variable;
use crate::cached::syntax::usage::{Access, Action};
use crate::failure::Result;
use crate::r::{self, Value, callbacks};

impl Reach {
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
                let is_session = callbacks::is_session(value)?;
                if !value.inherits("hashtab") {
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

    /// Gives the live part for it. With no accesses, the object is used whole.
    pub fn use_changing(
        &mut self,
        object: Value,
        accesses: &[&Access],
        route: &Route,
        reader: &mut Reader,
    ) -> Result<Option<usize>> {
        let mut is_ignored = |access: &Access| {
            let mut route = route.clone();
            access.path.iter().any(|&name| {
                route = route.to_field(name);
                reader.bindings().ignores(&route.path)
            })
        };
        let counted: Vec<_> = accesses.iter().copied().filter(|access| !is_ignored(access)).collect();
        if counted.is_empty() && !accesses.is_empty() {
            return Ok(None);
        }
        let accesses = &counted[..];
        if accesses.iter().any(|access| access.path.is_empty() && access.action == Action::CallWithArguments)
        {
            self.note_effect("reactive_write", route.label());
        }
        let is_read = |access: &&&Access| {
            let is_setter = access.path.is_empty() && access.action == Action::CallWithArguments;
            !(access.is_assignment() || is_setter)
        };
        let mut first = None;
        for is_isolated in [false, true] {
            let group =
                accesses.iter().filter(is_read).filter(|it| route.mode.inside(it).is_isolated == is_isolated);
            let mut paths: Vec<_> = group.clone().map(|access| access.path.clone()).collect();
            paths.extend((accesses.is_empty() && route.mode.is_isolated == is_isolated).then(Vec::new));
            if paths.is_empty() {
                continue;
            }
            let is_handed_on = accesses.is_empty()
                || group.clone().any(|it| it.path.is_empty() && it.action == Action::Read);
            let identity = (object, paths, is_isolated);
            if let Some(&index) = self.live_indices.get(&identity) {
                first = first.or(Some(index));
                continue;
            }
            self.handed_on.extend((is_handed_on && !is_isolated).then(|| (object, route.label())));
            let paths = identity.1.iter().map(|path| reader.hold(r::character(path.iter().copied())?));
            let paths = reader.hold(r::list(&paths.collect::<Result<Vec<_>>>()?)?)?;
            let arguments = vec![object, paths, Value::logical(is_isolated)];
            let is_guarded = is_handed_on || callbacks::is_session(object)?;
            let live = Live::new(format!("reactive {}", route.label()), Source::Changing, arguments);
            let index = self.add_live(Live { is_guarded, ..live });
            self.live_indices.insert(identity, index);
            first = first.or(Some(index));
        }
        Ok(first)
    }
}

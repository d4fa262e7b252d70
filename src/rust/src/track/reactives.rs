//! Objects that change while no variable does: Shiny's reactives and sessions, and hash tables.

use super::live::Live;
use super::reach::{Reach, Route};
use super::reader::Reader;
use super::usage::{Access, Action};
use crate::failure::Result;
use crate::r::{self, Value};

impl Reach {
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
            let is_guarded = is_handed_on || r::call(c"is_session", &[object])?.is_true();
            let live = Live::new(format!("reactive {}", route.label()), c"read_changing", arguments);
            let index = self.add_live(Live { is_guarded, ..live });
            self.live_indices.insert(identity, index);
            first = first.or(Some(index));
        }
        Ok(first)
    }
}

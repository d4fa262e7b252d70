//! The variables in a result's environments that none of its code is known to want yet.
//!
//! Each variable waits under the names that would call for it, so a chain of functions is followed in linear time.

use crate::cached::dependencies::bindings::Place;
use crate::cached::syntax::words::strings_of;
use crate::failure::Result;
use crate::inspect::Walk;
use crate::r::{Value, callbacks};
use foldhash::{HashMap, HashSet};
use std::collections::hash_map::Entry;

/// How much of an environment the code may reach.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub enum Extent {
    #[default]
    Named,
    AndFunctions,
    Whole,
}

#[derive(Clone, Copy)]
struct Want {
    place: Place,
    only_if_function: bool,
}

#[derive(Default)]
pub struct Untaken {
    variables: HashMap<Value, HashSet<Value>>,
    extents: HashMap<Value, Extent>,
    functions: HashMap<Value, HashSet<Value>>,
    names: HashSet<Vec<u8>>,
    waiting: HashMap<Vec<u8>, Vec<Want>>,
    wanted: Vec<Want>,
}

impl Untaken {
    pub fn add_environment(&mut self, home: Value, names: &[Value]) {
        self.variables.insert(home, names.iter().copied().collect());
        for &name in names {
            let (place, bytes) = (Place { home, name }, name.string_bytes());
            self.wait_for(bytes, Want { place, only_if_function: false });
            // `print` may call a function `print.report`.
            for end in (1..bytes.len()).filter(|&at| bytes[at] == b'.') {
                self.wait_for(&bytes[..end], Want { place, only_if_function: true });
            }
        }
        self.want_extent(home);
    }

    pub fn has_environment(&self, environment: Value) -> bool {
        self.variables.contains_key(&environment)
    }

    pub fn is_wanted_whole(&self, environment: Value) -> bool {
        self.extents.get(&environment) == Some(&Extent::Whole)
    }

    /// The code has this name, which may mean a variable in any of the environments.
    pub fn note_name(&mut self, name: &[u8]) {
        self.names.insert(name.to_vec());
        self.wanted.extend(self.waiting.remove(name).unwrap_or_default());
    }

    pub fn widen(&mut self, environment: Value, extent: Extent) {
        let known = self.extents.entry(environment).or_default();
        if extent > *known {
            *known = extent;
            self.want_extent(environment);
        }
    }

    /// The names that have come to be wanted since the last call, by their environments.
    pub fn take_wanted(&mut self, walk: &mut Walk) -> Result<HashMap<Value, Vec<Value>>> {
        let mut taken = HashMap::<_, Vec<_>>::default();
        for Want { place, only_if_function } in std::mem::take(&mut self.wanted) {
            if (!only_if_function || self.is_function(place, walk)?)
                && self.variables.get_mut(&place.home).is_some_and(|names| names.remove(&place.name))
            {
                taken.entry(place.home).or_default().push(place.name);
            }
        }
        Ok(taken)
    }

    pub fn environments_with_leftovers(&self) -> impl Iterator<Item = Value> {
        self.variables.iter().filter(|(_, names)| !names.is_empty()).map(|(&environment, _)| environment)
    }

    fn wait_for(&mut self, name: &[u8], want: Want) {
        if self.names.contains(name) {
            self.wanted.push(want);
        } else {
            self.waiting.entry(name.to_vec()).or_default().push(want);
        }
    }

    fn want_extent(&mut self, home: Value) {
        let Some(&extent) = self.extents.get(&home).filter(|&&extent| extent > Extent::Named) else { return };
        let mut names: Vec<_> = self.variables.get(&home).into_iter().flatten().copied().collect();
        // So that equal results are stored alike.
        names.sort_by(|one, other| one.string_bytes().cmp(other.string_bytes()));
        let only_if_function = extent == Extent::AndFunctions;
        self.wanted
            .extend(names.into_iter().map(|name| Want { place: Place { home, name }, only_if_function }));
    }

    fn is_function(&mut self, place: Place, walk: &mut Walk) -> Result<bool> {
        let functions = match self.functions.entry(place.home) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(empty) => {
                let names = walk.hold(callbacks::function_names(place.home)?)?;
                empty.insert(strings_of(names)?.into_iter().collect())
            }
        };
        Ok(functions.contains(&place.name))
    }
}

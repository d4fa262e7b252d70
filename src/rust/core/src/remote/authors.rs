//! What a process has learned of who wrote the objects in a folder. A listing does not say, and asking takes a request.

use super::KEY_LIMIT;
use super::driver::{Listed, NewItem};
use crate::clock::Time;
use crate::entry::peek_stamp;
use crate::key::Key;
use std::collections::{HashMap, HashSet};

/// Some servers list no version.
type Identity = (String, String, u64);

fn identity(object: &Listed) -> Identity {
    (object.id.version.clone(), object.modified.clone(), object.size)
}

#[derive(Default)]
pub struct Authors {
    /// The objects whose first bytes were read, and whether those were our header.
    examined: HashMap<String, (Identity, bool)>,
    /// The size and the time of this object's own writes.
    written: HashMap<String, (u64, Time)>,
}

impl Authors {
    pub fn note_head(&mut self, object: &Listed, head: &[u8]) {
        self.examined.insert(object.id.name.clone(), (identity(object), peek_stamp(head).is_some()));
    }

    pub fn note_write(&mut self, item: &NewItem) {
        self.written.insert(item.name.clone(), (item.size, item.written));
    }

    /// Forgets the objects that are gone.
    pub fn keep_only(&mut self, objects: &[Listed]) {
        let names: HashSet<_> = objects.iter().map(|object| &object.id.name).collect();
        self.examined.retain(|name, _| names.contains(name));
        self.written.retain(|name, _| names.contains(name));
    }

    /// `None` unless that is certain.
    pub fn is_caches(&self, object: &Listed) -> Option<bool> {
        if Key::new(object.id.name.as_bytes(), KEY_LIMIT).is_some_and(Key::is_hash) {
            return Some(true);
        }
        if let Some(head) = &object.head {
            return Some(peek_stamp(head).is_some());
        }
        let (examined, has_header) = self.examined.get(&object.id.name)?;
        (*examined == identity(object)).then_some(*has_header)
    }

    /// When this cache object wrote it, if it seems to have. That is not sure enough for a removal.
    pub fn time_of_own_write(&self, object: &Listed) -> Option<Time> {
        self.written.get(&object.id.name).filter(|(size, _)| *size == object.size).map(|&(_, time)| time)
    }
}

//! What a layered cache is made of.

use super::copies::Copies;
use super::layer::{Layer, Link, Resolve, require};
use super::locks::Locks;
use crate::cache::leaf::{Kind, Parts};
use crate::failure::{Result, damaged};
use crate::r::{self, Value, callbacks};
use crate::store::{RKey, Settings};
use cachers_core::clock::Time;
use cachers_core::key::KEY_LIMIT;
use cachers_core::tally::{Counter, Tally};
use std::rc::Rc;
use std::time::Duration;

pub struct LayeredStore {
    pub(super) layers: Vec<Layer>,
    pub(super) key_limit: usize,
    /// The highest layer that other processes may see, or else the last.
    pub(super) first_shared: usize,
    /// The store that has the locks, if any are needed.
    pub(super) lock_store: Option<Link>,
    pub(super) learns_costs: bool,
    pub(super) max_idle: Time,
    /// Not every layer records reads, so under `max_idle` this memory cache has the keys that were read lately.
    pub(super) recent: Option<Link>,
    pub(super) logfile: Option<Value>,
    pub(super) copies: Copies,
    pub(super) tally: Rc<Tally>,
    pub(super) sets: Counter,
    pub(super) idle_entries: Counter,
}

impl LayeredStore {
    pub fn open(settings: &Settings, tally: Rc<Tally>, resolve: Resolve) -> Result<(Self, Parts)> {
        let (mut layers, mut parts, mut key_limit, mut first_shared) =
            (Vec::new(), Parts::default(), KEY_LIMIT, None);
        for (index, &description) in settings.get("layers").plain_elements().iter().enumerate() {
            let mut layer = Layer::new(description, index + 1, resolve)?;
            let cache = resolve(layer.link.handle)?;
            layer.has_versions = cache.parts.leaves.iter().any(|leaf| leaf.kind == Kind::Shared);
            let is_shared =
                cache.parts.leaves.iter().any(|leaf| matches!(leaf.kind, Kind::Shared | Kind::Foreign(_)));
            first_shared = first_shared.or(is_shared.then_some(index));
            key_limit = key_limit.min(cache.store.key_limit());
            parts.add_layer(&cache.parts);
            layers.push(layer);
        }
        let (lowest, upper) = parts.leaves.split_last().ok_or_else(damaged)?;
        let first_shared = first_shared.unwrap_or(layers.len() - 1);
        // Whoever shares a layer most likely shares those below it, but the last may be far away.
        let lock_leaf = upper.iter().rev().chain([lowest]).find(|leaf| leaf.kind == Kind::Shared);
        let store = Self {
            key_limit,
            first_shared,
            lock_store: lock_leaf
                .filter(|_| first_shared + 1 < layers.len())
                .map(|leaf| Link { handle: leaf.handle, resolve }),
            learns_costs: parts.learns_costs(),
            max_idle: settings.span("max_idle")?,
            recent: settings.optional("recent").map(|handle| Link { handle, resolve }),
            logfile: settings.optional("search_log"),
            copies: Copies::new(&parts.levels, resolve),
            tally,
            sets: Counter::default(),
            idle_entries: Counter::default(),
            layers,
        };
        if store.recent.is_some() {
            ["key_info", "entries", "remove"]
                .iter()
                .try_for_each(|need| require(&store.layers, need, "max_idle"))?;
            if let Some(layer) = store.layers.iter().find(|layer| layer.class == "cache_readonly") {
                return Err(layer.refuse("max_idle", "it is read-only"));
            }
        }
        Ok((store, parts))
    }

    pub(super) fn last(&self) -> &Layer {
        self.layers.last().expect("there is a layer")
    }

    /// At once, so that the lines stand in order among those of the layers.
    pub(super) fn log(&self, lines: impl FnOnce() -> Vec<String>) -> Result<()> {
        let Some(logfile) = self.logfile else { return Ok(()) };
        let lines = r::texts(lines().iter().map(String::as_str))?.keep();
        callbacks::write_log(logfile, "cache_layered", *lines)
    }

    pub(super) fn lock(&self, keys: Option<&[RKey]>, patience: Duration) -> Result<Locks> {
        self.lock_store.map_or_else(|| Ok(Locks::default()), |store| Locks::take(store, keys, patience))
    }
}

//! What a kind of server has to do.

use crate::clock::Time;
use crate::entry::{Ceiling, Payload, head_of};
use crate::{Result, Totals};

/// They may be the host's own, so that a large value is not copied.
pub type Bytes = Box<dyn AsRef<[u8]>>;

/// One write under one name.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ItemId {
    /// A key, or a key and [`super::LEASE_SUFFIX`].
    pub name: String,
    /// Differs between any two writes whose bytes differ.
    pub version: String,
}

/// By the server's own clock.
#[derive(Debug, Clone, Copy)]
pub struct Times {
    pub written: Time,
    pub used: Time,
    pub now: Time,
}

pub struct Item {
    pub id: ItemId,
    pub size: u64,
    /// The [`Part`] that was asked for.
    pub bytes: Bytes,
    /// `None` if the server keeps none. The times in the entry's stamp then count.
    pub times: Option<Times>,
}

impl Item {
    pub fn bytes(&self) -> &[u8] {
        (*self.bytes).as_ref()
    }

    pub fn head(&self) -> &[u8] {
        head_of(self.bytes())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Whole,
    /// At least the first [`crate::entry::HEAD_LEN`] bytes.
    Head,
}

pub struct NewItem {
    pub name: String,
    pub bytes: Payload,
    /// What it counts for in the limits. A marker or a record counts for nothing.
    pub size: u64,
    /// By our clock.
    pub written: Time,
    /// How long after that anybody has a use for it.
    pub life: Time,
}

pub trait Driver {
    /// Those that are there, in any order.
    fn read(&self, names: &[&str], part: Part) -> Result<Vec<Item>>;
    /// The heads of all items.
    fn list(&self) -> Result<Vec<Item>>;
    /// The names are sorted, and all differ.
    fn write(&self, items: &[NewItem]) -> Result<()>;
    /// Writes only over that version, or with `None`, only where nothing is. Gives the new version if it did.
    fn write_if(&self, item: &NewItem, expected: Option<&str>) -> Result<Option<String>>;
    fn remove(&self, name: &str) -> Result<()>;
    /// Removes these, and spares any that has been replaced, if the server can.
    fn discard(&self, items: &[ItemId]) -> Result<()>;
    fn ceiling(&self) -> Result<Ceiling>;
    fn overview(&self) -> Overview<'_>;

    /// Whether [`Self::write_if`] has to be tried before it is trusted.
    fn may_ignore_conditions(&self) -> bool {
        false
    }
}

/// How a server tells of all its items without reading them.
#[derive(Clone, Copy)]
pub enum Overview<'a> {
    Index(&'a dyn Index),
    Folder(&'a dyn Folder),
}

/// An item as a folder lists it.
pub struct Listed {
    pub id: ItemId,
    pub size: u64,
    /// Sorts as the times of writing do, which may be in whole seconds.
    pub modified: String,
    /// Its first bytes, if the driver has them at hand.
    pub head: Option<Vec<u8>>,
}

/// For a server that can only list its items, among which the user may have some.
pub trait Folder {
    /// All but the leases.
    fn contents(&self) -> Result<Vec<Listed>>;
    /// Removes these, whatever they hold by now.
    fn remove_all(&self, names: &[&str]) -> Result<()>;
    /// Frees the room of the cache's items that were replaced or removed, on a server that keeps them.
    fn forget_past(&self) -> Result<()> {
        Ok(())
    }
}

/// How long an entry lasts for one cache, whatever its writer allowed.
#[derive(Clone, Copy)]
pub struct Spans {
    pub since_write: Time,
    pub since_use: Time,
}

/// For a server that keeps items in their order of use, in a place that is the cache's alone.
pub trait Index {
    /// Removes all but the leases.
    fn clear(&self) -> Result<()>;
    /// The times are the server's, and none is moved back.
    fn note_uses(&self, uses: &[(String, Time)]) -> Result<()>;
    /// Of the entries, whether or not they have ended.
    fn totals(&self) -> Result<Totals>;
    /// Of the entries that a read would find.
    fn live_totals(&self, spans: Spans) -> Result<Totals>;
    /// Some items that are past their life, or entries that are past these spans.
    fn ended(&self, spans: Spans, count: usize) -> Result<Vec<(ItemId, u64)>>;
    /// Removes all such entries, and gives their number. Markers stay.
    fn remove_ended(&self, spans: Spans) -> Result<u64>;
    /// The least recently used entries first, with their sizes.
    fn least_used(&self, count: usize) -> Result<Vec<(ItemId, u64)>>;
}

//! The store behind `cache_mem()`.

use super::pages::Pages;
use super::recount::Recount;
use super::{Hit, RKey, Settings, Store, quiet_host};
use crate::cache::state::State;
use crate::cached::entry::mutable::mutable_parts;
use crate::failure::{Result, damaged};
use crate::inspect::{HeldSizer, Shallow, Support, object_size};
use crate::r::{self, Kept, Type, Value, callbacks, stream};
use cachers_core::clock::Time;
use cachers_core::key::OwnedKey;
use cachers_core::ledger::Slot;
use cachers_core::limits::{EntryInfo, Limits};
use cachers_core::memory::Memory;
use cachers_core::version::Version;
use cachers_core::write_options::WriteOptions;
use cachers_core::{Condition, Host, Totals};
use std::cell::{OnceCell, RefCell};

pub struct MemoryStore {
    /// Never borrowed while R runs code or allocates.
    memory: RefCell<Memory>,
    pages: Pages,
    size_fn: Option<Value>,
    /// The pages hold frozen values.
    copies: bool,
    recount: Recount,
    state: State,
    record_limits: Limits,
    records: OnceCell<Box<Self>>,
}

impl MemoryStore {
    pub fn open(state: State, settings: &Settings, host: Host) -> Result<Self> {
        let plain = Self::plain(state, settings.limits()?, host)?;
        Ok(Self { size_fn: settings.optional("size_fn"), copies: settings.flag("copy"), ..plain })
    }

    fn plain(state: State, limits: Limits, host: Host) -> Result<Self> {
        let (mut memory, pages) = (Memory::new(limits, host), Pages::open(state, limits.policy)?);
        pages.restore(&mut memory)?;
        Ok(Self {
            memory: memory.into(),
            pages,
            size_fn: None,
            copies: false,
            recount: Recount::default(),
            state,
            record_limits: limits.for_records(),
            records: OnceCell::new(),
        })
    }

    /// A copy that R cannot read back is a miss, as it would be on disk.
    #[inline]
    fn read(&self, slot: Slot) -> Result<Option<Hit>> {
        let (value, (notes, expires)) =
            (self.pages.value(slot).keep(), self.memory.borrow().notes_and_expiry(slot));
        let value = if self.copies {
            stream::thaw(*value)?.map(with_usable_tables).transpose()?
        } else {
            Some(value)
        };
        Ok(value.map(|value| Hit { value, notes, expires }))
    }

    fn is_live(&self, key: RKey) -> bool {
        self.memory.borrow_mut().find(key.key(), &self.pages).is_some()
    }

    /// Also tells what the size rests on.
    #[inline]
    fn size_of(&self, key: RKey, value: Value) -> Result<(u64, Vec<Support>)> {
        if let Some(size_fn) = self.size_fn {
            let size = callbacks::call_size_fn(size_fn, *key.to_r()?, *r::list(&[value])?.keep())?;
            return Ok((size.as_number().ok_or_else(damaged)?.ceil() as u64, Vec::new()));
        }
        let Shallow { size, holds_environment } = object_size(value)?;
        // A frozen copy keeps no environment alive.
        if !holds_environment || self.copies {
            if self.recount.is_due_after_plain_write() {
                self.update_sizes()?;
            }
            return Ok((size, Vec::new()));
        }
        let mut sizer = HeldSizer::new()?;
        self.update_sizes_with(&mut sizer)?;
        sizer.start_anew();
        sizer.measure(value).map(|(held, supports)| (size + held, supports))
    }

    /// Charges entries for what only they keep alive by now.
    fn update_sizes(&self) -> Result<()> {
        if self.recount.is_empty() { Ok(()) } else { self.update_sizes_with(&mut HeldSizer::new()?) }
    }

    /// Entries that come due together mostly share one frame, so they also share its bytes.
    fn update_sizes_with(&self, sizer: &mut HeldSizer) -> Result<()> {
        let (mut entries, mut growth) = (Vec::new(), 0);
        for slot in self.recount.take_due(&mut sizer.alive)? {
            let Some(old) = self.memory.borrow().size_in(slot) else { continue };
            let value = self.pages.value(slot).keep();
            let (held, supports) = sizer.measure(*value)?;
            growth += (object_size(*value)?.size + held).saturating_sub(old);
            self.recount.add(slot, supports);
            entries.push((slot, *value));
        }
        let (share, mut memory) = (growth / entries.len().max(1) as u64, self.memory.borrow_mut());
        if share > 0 {
            for (slot, value) in entries {
                // A finalizer may have changed the cache meanwhile.
                if let Some(old) = memory.size_in(slot).filter(|_| self.pages.value(slot) == value) {
                    memory.resize(slot, old + share, &self.pages);
                }
            }
            memory.prune(&self.pages);
        }
        Ok(())
    }
}

fn with_usable_tables(copy: Kept) -> Result<Kept> {
    if copy.kind() != Type::VECSXP || mutable_parts(*copy)?.is_null() {
        return Ok(copy);
    }
    callbacks::with_usable_tables(*copy).map(Value::keep)
}

impl Store for MemoryStore {
    fn get(&self, key: RKey, grace: Time) -> Result<Option<Hit>> {
        let slot = self.memory.borrow_mut().find_and_use(key.key(), grace, &self.pages);
        slot.map_or(Ok(None), |slot| self.read(slot))
    }

    fn take(&self, key: RKey) -> Result<Option<Hit>> {
        let slot = self.memory.borrow_mut().find(key.key(), &self.pages);
        let hit = slot.map_or(Ok(None), |slot| self.read(slot))?;
        if hit.is_some() {
            self.remove(key)?;
        }
        Ok(hit)
    }

    fn set(&self, key: RKey, value: Value, options: WriteOptions, condition: Condition) -> Result<bool> {
        let is_forbidden = || condition == Condition::IfAbsent && self.is_live(key);
        if is_forbidden() {
            return Ok(false);
        }
        let (mut size, supports) = self.size_of(key, value)?;
        let frozen = if self.copies { Some(stream::freeze(*key.to_r()?, value)?.keep()) } else { None };
        // A serialization has each string as often as it occurs, and all that is in environments.
        if let Some(frozen) = frozen.as_ref().filter(|_| self.size_fn.is_none()) {
            size = size.max(frozen.plain_at(0).len()? as u64);
        }
        // Sizing and copying run R code, which may have set the key.
        if is_forbidden() {
            return Ok(false);
        }
        let value = frozen.as_deref().copied().unwrap_or(value);
        let vacant = self.memory.borrow().vacant_slot();
        self.pages.make_room(vacant)?;
        self.memory.borrow_mut().insert(key.key(), size, options, &self.pages, |slot| {
            self.pages.put(slot, key.string(), value);
            self.recount.add(slot, supports);
        });
        Ok(true)
    }

    fn exists(&self, key: RKey) -> Result<bool> {
        if self.recount.waits_for_calls() {
            self.update_sizes()?;
        }
        Ok(self.is_live(key))
    }

    #[inline]
    fn source_in_memory(&self, key: RKey) -> Option<Version> {
        self.memory.borrow().source_of(key.key())
    }

    fn info(&self, key: RKey) -> Result<Option<EntryInfo>> {
        self.update_sizes()?;
        Ok(self.memory.borrow_mut().info(key.key(), &self.pages))
    }

    fn remove(&self, key: RKey) -> Result<()> {
        self.memory.borrow_mut().remove(key.key(), &self.pages);
        Ok(())
    }

    fn reset(&self) -> Result<()> {
        self.memory.borrow_mut().reset();
        self.pages.empty();
        self.recount.clear();
        match self.state.has_records()?.then(|| self.records()).transpose()?.flatten() {
            Some(records) => records.reset(),
            None => Ok(()),
        }
    }

    #[inline]
    fn records(&self) -> Result<Option<&dyn Store>> {
        if self.records.get().is_none() {
            let records = Self::plain(self.state.records()?, self.record_limits, quiet_host())?;
            self.records.get_or_init(|| Box::new(records));
        }
        Ok(self.records.get().map(|records| &**records as &dyn Store))
    }

    fn prune(&self) -> Result<()> {
        self.update_sizes()?;
        self.memory.borrow_mut().prune(&self.pages);
        Ok(())
    }

    fn keys(&self) -> Result<Vec<OwnedKey>> {
        self.update_sizes()?;
        Ok(self.memory.borrow_mut().keys(&self.pages))
    }

    fn entries(&self, grace: Time) -> Result<Vec<EntryInfo>> {
        self.update_sizes()?;
        Ok(self.memory.borrow_mut().entries(grace, &self.pages))
    }

    fn totals(&self, is_exact: bool) -> Result<Option<Totals>> {
        self.update_sizes()?;
        Ok(Some(self.memory.borrow_mut().totals(is_exact, &self.pages)))
    }
}

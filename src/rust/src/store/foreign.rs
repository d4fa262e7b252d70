//! A cache that is not ours, as a layer. `store-foreign.R` makes the calls.

use super::{Deliver, Hit, RKey, Store, UNKNOWN_SIZE, UNKNOWN_TIME, get_as_batch};
use crate::failure::Result;
use crate::r::record::record;
use crate::r::{self, Value, callbacks};
use cachers_core::clock::{Clock, NEVER, SystemClock, Time, from_seconds, to_seconds};
use cachers_core::key::{KEY_LIMIT, Key, OwnedKey};
use cachers_core::limits::EntryInfo;
use cachers_core::write_options::{Notes, WriteOptions, cost_from};
use cachers_core::{Condition, Totals};

record! {
    pub struct Columns { key, size, written, used, expires, cost }
}

pub struct ForeignStore {
    pub cache: Value,
}

impl ForeignStore {
    /// Calls the method of this name, with the key if there is one.
    fn call<T>(
        &self,
        callback: fn(Value, &str, Value) -> Result<T>,
        method: &str,
        key: Option<RKey>,
    ) -> Result<T> {
        let key = key.map(RKey::to_r).transpose()?;
        callback(self.cache, method, key.as_deref().copied().unwrap_or_else(Value::null))
    }

    fn describe(&self, method: &str, key: Option<RKey>) -> Result<Vec<EntryInfo>> {
        let list = self.call(callbacks::foreign_columns, method, key)?.keep();
        let columns = Columns::from_names(*list)?;
        let rows = valid_keys(columns.key)?.into_iter().map(|(row, key)| {
            let number = |column: Value| column.double_at(row).filter(|number| !number.is_nan());
            let time = |column| number(column).map_or(UNKNOWN_TIME, from_seconds);
            EntryInfo {
                key,
                size: number(columns.size).map_or(UNKNOWN_SIZE, |size| size as u64),
                written: time(columns.written),
                used: time(columns.used),
                expires: time(columns.expires),
                notes: Notes { cost: number(columns.cost).map_or(0, cost_from), ..Notes::NONE },
            }
        });
        Ok(rows.collect())
    }
}

/// With their rows. No other key could be asked for through us.
fn valid_keys(strings: Value) -> Result<Vec<(usize, OwnedKey)>> {
    let key_at =
        |row| Ok(Key::new(strings.at(row)?.string_bytes(), KEY_LIMIT).map(|key| (row, key.to_owned())));
    (0..strings.len()?).map(key_at).filter_map(Result::transpose).collect()
}

fn hit_from(found: Value) -> Result<Option<Hit>> {
    if found.is_null() {
        return Ok(None);
    }
    let expires = found.field("expires")?.as_number().map_or(NEVER, from_seconds);
    Ok(Some(Hit { value: found.field("value")?.keep(), notes: Notes::NONE, expires }))
}

impl Store for ForeignStore {
    fn get(&self, key: RKey, _grace: Time) -> Result<Option<Hit>> {
        get_as_batch(|deliver| self.get_many(&[key], deliver))
    }

    fn get_many(&self, keys: &[RKey], deliver: Deliver<'_>) -> Result<()> {
        let strings = r::character(keys.iter().map(|key| key.string()))?.keep();
        let found = callbacks::foreign_get_many(self.cache, *strings)?.keep();
        (0..keys.len()).try_for_each(|index| deliver(index, hit_from(found.at(index)?)?))
    }

    fn take(&self, key: RKey) -> Result<Option<Hit>> {
        hit_from(*self.call(callbacks::foreign_lookup, "take", Some(key))?.keep())
    }

    fn set(&self, key: RKey, value: Value, options: WriteOptions, condition: Condition) -> Result<bool> {
        let left = if options.deadline == NEVER {
            NEVER
        } else {
            options.deadline.saturating_sub(SystemClock.now())
        };
        let seconds = to_seconds(options.ttl.min(left).max(0));
        let method = if condition == Condition::Always { "set" } else { "set_if_absent" };
        let boxed = r::list(&[value])?.keep();
        callbacks::foreign_set(self.cache, method, *key.to_r()?, *boxed, seconds)
    }

    fn exists(&self, key: RKey) -> Result<bool> {
        callbacks::foreign_exists(self.cache, *key.to_r()?)
    }

    fn info(&self, key: RKey) -> Result<Option<EntryInfo>> {
        Ok(self.describe("key_info", Some(key))?.pop())
    }

    fn remove(&self, key: RKey) -> Result<()> {
        self.call(callbacks::foreign_call, "remove", Some(key))
    }

    fn reset(&self) -> Result<()> {
        self.call(callbacks::foreign_call, "reset", None)
    }

    fn prune(&self) -> Result<()> {
        self.call(callbacks::foreign_call, "prune", None)
    }

    fn keys(&self) -> Result<Vec<OwnedKey>> {
        let strings = callbacks::foreign_keys(self.cache)?.keep();
        Ok(valid_keys(*strings)?
            .into_iter()
            .map(|(_, key)| key)
            .filter(|key| !key.key().is_record())
            .collect())
    }

    fn entries(&self, _grace: Time) -> Result<Vec<EntryInfo>> {
        let entries = self.describe("entries", None)?;
        Ok(entries.into_iter().filter(|entry| !entry.key.key().is_record()).collect())
    }

    fn totals(&self, _is_exact: bool) -> Result<Option<Totals>> {
        Ok(None)
    }

    fn passes_writes_on(&self) -> bool {
        true
    }
}

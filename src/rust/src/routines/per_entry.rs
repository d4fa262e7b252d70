//! The routines that are called once for each entry.

use super::bare::methods;
use crate::cache::Cache;
use crate::cache::answers::{Batch, boxed, columns};
use crate::cache::computing::{self, Outcome, Patience};
use crate::cache::handle;
use crate::cache::leaf::Kind;
use crate::cache::pending::{self, Pending};
use crate::cache::write_options::{options_of, options_of_metadata};
use crate::failure::Result;
use crate::r::record::record;
use crate::r::{self, Type, Value, callbacks};
use crate::store::{Hit, Settings, Write};
use cachers_core::Condition;
use cachers_core::clock::{Time, from_seconds, to_seconds};
use cachers_core::stopwatch::work_time;
use extendr_api::metadata::Func;

record! {
    /// How a computation begins.
    pub struct Start {
        /// The same key is being computed around it.
        is_nested,
        /// Other processes share the lowest layer.
        is_shared,
        /// The lowest layer, if it is not ours.
        foreign,
        /// The clock of work in seconds, if the cache learns costs.
        time,
    }
}

#[inline]
fn write_entry(cache: &Cache, [key, value, ttl, cost]: [Value; 4], condition: Condition) -> Result<Value> {
    cache
        .set(Write { key: cache.key(key)?, value, options: options_of(ttl, cost)? }, condition)
        .map(Value::logical)
}

fn span_of(seconds: Value) -> Time {
    from_seconds(seconds.as_number().unwrap_or_default())
}

fn in_lowest<T>(cache: &Cache, method: impl FnOnce(&Cache) -> Result<T>) -> Result<T> {
    handle::resolve(cache.parts.lowest().handle)?.run(method)
}

pub fn all() -> Vec<Func> {
    [plain_methods(), for_get_or_set()].into_iter().flatten().collect()
}

fn plain_methods() -> Vec<Func> {
    methods! {
        fn get(cache, key) {
            boxed(cache.get(cache.key(key)?)?.as_ref())
        }

        /// The value itself, or `fallback`. R has nothing left to do.
        fn get_or(cache, key, fallback) {
            Ok(cache.get(cache.key(key)?)?.map_or(fallback, |hit| *hit.value))
        }

        fn peek(cache, key) {
            boxed(cache.peek(cache.key(key)?, 0)?.as_ref())
        }

        fn take(cache, key) {
            boxed(cache.take(cache.key(key)?)?.as_ref())
        }

        fn mget(cache, keys) {
            let (keys, mut missed) = (cache.keys(keys)?, Vec::new());
            let values = r::allocate(Type::VECSXP, keys.len())?.keep();
            cache.get_many(&keys, &mut |index, found| {
                match found {
                    Some(hit) => values.set(index, *hit.value),
                    None => missed.push(index as f64 + 1.0),
                }
                Ok(())
            })?;
            Batch { values: *values, missed: *r::doubles(missed.into_iter())?.keep() }.to_r()
        }

        fn set(cache, key, value, ttl) {
            write_entry(cache, [key, value, ttl, Value::null()], Condition::Always)
        }

        fn set_with_cost(cache, key, value, ttl, cost) {
            write_entry(cache, [key, value, ttl, cost], Condition::Always)
        }

        fn set_if_absent(cache, key, value, ttl) {
            write_entry(cache, [key, value, ttl, Value::null()], Condition::IfAbsent)
        }

        /// `values` is a list as long as `keys`.
        fn mset(cache, keys, values, ttl) {
            let (keys, options) = (cache.keys(keys)?, options_of(ttl, Value::null())?);
            let mut writes = Vec::with_capacity(keys.len());
            for (index, key) in keys.into_iter().enumerate() {
                writes.push(Write { key, value: values.at(index)?, options });
            }
            cache.set_many(writes).map(Value::logical)
        }

        fn exists(cache, key) {
            cache.exists(cache.key(key)?).map(Value::logical)
        }

        fn remove(cache, key) {
            cache.remove(cache.key(key)?).map(|()| Value::logical(true))
        }

        /// Columns of one row, or of none.
        fn key_info(cache, key) {
            columns(cache.store.info(cache.key(key)?)?.as_slice())
        }
    }
}

/// `store-get-or-set.R` describes the `request` and its `metadata`. The `frame` stands for one call.
fn for_get_or_set() -> Vec<Func> {
    methods! {
        fn get_before_set(cache, key, metadata) {
            let key = cache.key(key)?;
            cache.store.check_computing(options_of_metadata(metadata)?)?;
            boxed(cache.get(key)?.as_ref())
        }

        fn get_stale(cache, key, grace) {
            let key = cache.key(key)?;
            boxed(in_lowest(cache, |lowest| lowest.peek(key, span_of(grace)))?.as_ref())
        }

        fn begin_computing(cache, key, frame) {
            let lowest = cache.parts.lowest();
            let time = cache.learns_costs().then(|| r::double(to_seconds(work_time()))).transpose()?;
            Start {
                is_nested: Value::logical(computing::begin(&lowest.place, cache.key(key)?, frame)),
                is_shared: Value::logical(lowest.kind == Kind::Shared),
                foreign: if let Kind::Foreign(object) = lowest.kind { object } else { Value::null() },
                time: *time.unwrap_or_else(Value::null).keep(),
            }
            .to_r()
        }

        /// Gives another process's result, or the stale hit `old`, or `NULL` if the caller is to compute.
        fn await_claim(cache, key, frame, request, old) {
            let (key, fields) = (cache.key(key)?, Settings::new(request)?);
            let accepts = |hit: &Hit| callbacks::is_accepted(*boxed(Some(hit))?.keep(), request);
            let (timeout, stale) = (fields.span("timeout")?, fields.span("stale")?);
            let tell = || callbacks::tell_of_waiting(*key.to_r()?, request);
            let patience = Patience { timeout, stale, has_stale: !old.is_null(), accepts: &accepts, tell: &tell };
            match in_lowest(cache, |lowest| computing::claim(lowest, key, frame, &patience))? {
                Outcome::Compute => Ok(Value::null()),
                Outcome::TakeStale => Ok(old),
                Outcome::Found(hit) => {
                    cache.stop_timing(key);
                    boxed(Some(&hit))
                }
            }
        }

        fn offer(cache, key, value, metadata) {
            cache.offer(Write { key: cache.key(key)?, value, options: options_of_metadata(metadata)? }).map(Value::logical)
        }

        /// `is_stored` is `NULL` unless a value was computed for which others may be waiting.
        fn end_computing(cache, key, frame, is_stored) {
            if let Some(hold) = computing::end(frame).filter(|_| !is_stored.is_null()) {
                let key = cache.key(key)?;
                in_lowest(cache, |lowest| computing::release(lowest, key, hold, is_stored.is_true()))?;
            }
            Ok(Value::null())
        }

        fn note_change(cache, key) {
            cache.note_change(Some(cache.key(key)?));
            Ok(Value::null())
        }

        fn add_pending(cache, key, record, metadata) {
            let (key, owner) = (cache.key(key)?, options_of_metadata(metadata)?.notes.owner);
            pending::add(key.key(), Pending { record: record.into(), parts: cache.parts.clone(), owner, process: std::process::id() });
            Ok(record)
        }

        fn find_pending(cache, key) {
            Ok(pending::find(&cache.parts, cache.key(key)?.key()).unwrap_or_else(Value::null))
        }

        fn settle_pending(cache, key, record) {
            Ok(Value::logical(pending::settle(cache.key(key)?.key(), record)))
        }

        /// Keeps the promises of one cached function from being shared or stored.
        fn forget_pending(cache, owner) {
            pending::forget_owner(&cache.parts, owner.as_number().unwrap_or_default() as u32);
            Ok(Value::null())
        }
    }
}

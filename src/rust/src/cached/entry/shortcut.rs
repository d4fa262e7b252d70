//! The usual call of a cached function: a hit in a cache of ours, and the end of a miss in memory.
//! In R, the steps take three times as long.

use crate::cache::Cache;
use crate::cache::answers::{PlainHit, boxed};
use crate::cache::handle;
use crate::cache::sources::{freshness_for, verdicts};
use crate::cache::write_options::options_of_metadata;
use crate::cached::call::{Call, Key, Lookup, PreparedCall, effect_of_call};
use crate::cached::dependencies::plan::{Plan, refresh};
use crate::cached::dependencies::sample::may_change_in_place;
use crate::cached::dependencies::snapshot::Snapshot;
use crate::cached::entry::contents::{contents_of, has_environment};
use crate::cached::entry::mutable::mutable_parts;
use crate::cached::entry::switches;
use crate::failure::{Failure, Result};
use crate::r::{self, Value, callbacks, known_symbol};
use crate::store::{Hit, Write};
use cachers_core::Condition;
use cachers_core::throw_outs::Verdict;

/// In `state`, `memo` is a weak reference to an environment whose `prepared` is a [`PreparedCall`]. `frame` is that of
/// the call.
///
/// Gives `list(value)` if nothing is left to do. Otherwise it gives a [`Lookup`], or `NULL` if it did nothing.
pub fn take(state: Value, frame: Value) -> Result<Value> {
    let Some(memo) = r::look_up_field(known_symbol!("memo")?, state)?.weak_value() else {
        return Ok(Value::null());
    };
    let record = r::look_up_field(known_symbol!("prepared")?, memo)?.keep();
    if record.is_null() {
        return Ok(Value::null());
    }
    let prepared = PreparedCall::from_r(*record);
    let is_outdated = || Snapshot::from_r(Plan::from_r(prepared.code).snapshot).holds().map(|holds| !holds);
    if frame.parent_environment() != Some(prepared.home)
        || !switches::are_as_usual(prepared.session)?
        || (prepared.checks_code_first.is_true() && is_outdated()?)
    {
        return Ok(Value::null());
    }
    let inputs = match r::try_call(prepared.inputs, frame)? {
        Ok(inputs) => inputs,
        Err(error) => return Lookup { error: *error, ..Lookup::empty() }.to_r(),
    };
    // Evaluating the arguments may have changed what is watched.
    if !refresh(prepared.code)? {
        return Lookup { inputs: *inputs, ..Lookup::empty() }.to_r();
    }
    let call = Call::new(*record, *inputs, frame)?;
    if call.key.is_null() || prepared.store.is_null() {
        return call.into_lookup(*inputs, Value::null());
    }
    let key = Key::from_r(*call.key).key;
    // A call around this one inherits what it depends on.
    let is_inner = r::look_up_field(known_symbol!("depth")?, prepared.session)?.as_number() != Some(0.0);
    if is_inner {
        callbacks::note_inner_call(state, key)?;
    }
    let found = match handle::resolve(prepared.store)?.run(|cache| cache.get(cache.key(key)?)) {
        // R asks again, and goes on without the cache.
        Err(Failure::Error { .. }) => return call.into_lookup(*inputs, Value::null()),
        found => found?,
    };
    match found {
        Some(Hit { value: entry, notes, .. })
            if !notes.is_async && is_ready(*entry, prepared, state, *call.key, is_inner)? =>
        {
            prepared.hits.write_double(0, prepared.hits.as_number().unwrap_or_default() + 1.0);
            PreparedCall { last_hit: *call.key, ..PreparedCall::from_r(*record) }.write_to(*record);
            PlainHit { value: value_of(*entry) }.to_r()
        }
        None => call.into_lookup(*inputs, Value::logical(false)),
        found => call.into_lookup(*inputs, *boxed(found.as_ref())?.keep()),
    }
}

/// The usual end of a miss: stores an entry in memory, if there is nothing more to say about the call or its value.
/// Otherwise it gives `false`, and R does all the steps.
pub fn store_if_plain(handle: Value, lookup: Value, entry: Value, metadata: Value) -> Result<bool> {
    let (key, value) = (Key::from_r(Lookup::from_r(lookup).key), value_of(entry));
    let is_plain = !has_environment(value)?
        && contents_of(value)?.is_null()
        && mutable_parts(value)?.is_null()
        && Snapshot::from_r(Plan::from_r(key.code).snapshot).changed_fields()?.is_empty()
        && effect_of_call(lookup.field("prepared")?, lookup)?.is_null();
    if !is_plain {
        return Ok(false);
    }
    let entry = if may_change_in_place()? { callbacks::with_copied_value(entry)? } else { entry }.keep();
    let options = options_of_metadata(metadata)?;
    let set = |cache: &Cache| {
        let key = cache.key(key.key)?;
        // R says why an entry has not stayed.
        Ok(cache.set(Write { key, value: *entry, options }, Condition::Always)? && cache.store.exists(key)?)
    };
    match handle::resolve(handle)?.run(set) {
        Err(Failure::Error { .. }) => Ok(false),
        stored => stored,
    }
}

/// See `cached-5-store.R`.
fn value_of(entry: Value) -> Value {
    entry.plain_at(0)
}

/// Whether the entry holds, and giving its value is all that is left to do.
fn is_ready(entry: Value, prepared: PreparedCall, state: Value, key: Value, is_inner: bool) -> Result<bool> {
    let names = entry.labels()[0];
    let (&[_, is_visible, needs], Some([_, _, third])) = (entry.plain_elements(), names.plain_strings())
    else {
        return Ok(false);
    };
    if !is_visible.is_true() || third.string_bytes() != b"needs" {
        return Ok(false);
    }
    if !prepared.has_terms.is_true() {
        if needs.is_null() {
            return Ok(true);
        }
        if let Some(sources) = only_sources(needs) {
            if are_unchanged(sources, prepared.store)? {
                return if is_inner {
                    callbacks::inherit_sources(sources, state).map(|()| true)
                } else {
                    Ok(true)
                };
            }
        }
    }
    Ok(!is_inner && callbacks::is_quick_hit(entry, state, key)?)
}

/// The fact about tags and inner calls, if the entry has no other.
fn only_sources(needs: Value) -> Option<Value> {
    match (needs.plain_elements(), needs.labels()[0].plain_strings()?) {
        (&[sources], [name]) if name.string_bytes() == b"sources" => Some(sources),
        _ => None,
    }
}

fn are_unchanged(sources: Value, store: Value) -> Result<bool> {
    let cache = handle::resolve(store)?;
    let verdicts = verdicts(&cache, sources.plain_elements(), freshness_for(&cache))?;
    Ok(verdicts.into_iter().all(|verdict| verdict == Some(Verdict::Holds)))
}

//! The usual call of a cached function: a hit in a plain store or a top layer, and the end of a miss in memory.
//! In R, the steps take three times as long.

use crate::answers::boxed;
use crate::cache::Cache;
use crate::failure::{Failure, Result};
use crate::files::changed_files;
use crate::inspect::contents::contents_of;
use crate::inspect::mutable_parts;
use crate::r::{self, Type, Value, known_symbol};
use crate::store::Hit;
use crate::track::call::{Call, Key, Lookup, Routine, effect_of_call, has_data_table};
use crate::track::plan::{Plan, refresh};
use crate::track::watch::Watch;
use crate::{handle, top_hit};
use cachers_core::Condition;

/// In `state`, `memo` is a weak reference to an environment whose `routine` is a [`Routine`]. `frame` is that of
/// the call.
///
/// Gives `list(value)` if nothing is left to do. Otherwise it gives a [`Lookup`], or `NULL` if it did nothing.
pub fn take(state: Value, frame: Value) -> Result<Value> {
    let Some(memo) = r::look_up_field(known_symbol!("memo")?, state)?.weak_value() else {
        return Ok(Value::null());
    };
    let record = r::look_up_field(known_symbol!("routine")?, memo)?.keep();
    if record.is_null() {
        return Ok(Value::null());
    }
    let routine = Routine::from_r(*record);
    let is_outdated = || Watch::from_r(Plan::from_r(routine.code).watch).holds().map(|holds| !holds);
    if frame.parent_environment() != Some(routine.home)
        || (routine.checks_code_first.is_true() && is_outdated()?)
    {
        return Ok(Value::null());
    }
    let inputs = match r::try_call(routine.inputs, frame)? {
        Ok(inputs) => inputs,
        Err(error) => return Lookup { error: *error, ..Lookup::empty() }.to_r(),
    };
    // Evaluating the arguments may have changed what is watched.
    if !refresh(routine.code)? {
        return Lookup { inputs: *inputs, ..Lookup::empty() }.to_r();
    }
    let call = Call::new(*record, *inputs, frame, false)?;
    if call.key.is_null() || routine.store.is_null() {
        return call.into_lookup(*inputs, Value::null());
    }
    let found = match find(routine.store, Key::from_r(*call.key).key) {
        // R asks again, and goes on without the cache.
        Err(Failure::Error { .. }) => Value::null(),
        found => found?,
    }
    .keep();
    match found.plain_len(Type::VECSXP) {
        Some(1) if is_ready(found.plain_at(0), routine)? => {
            routine.hits.write_double(0, routine.hits.as_number().unwrap_or_default() + 1.0);
            Routine { last_hit: *call.key, ..Routine::from_r(*record) }.write_to(*record);
            r::list(&[found.plain_at(0).plain_at(0)])
        }
        _ if *found == Value::logical(false) => call.into_lookup(*inputs, *r::list(&[Value::null()])?.keep()),
        Some(_) => call.into_lookup(*inputs, *r::list(&[*found])?.keep()),
        None => call.into_lookup(*inputs, Value::null()),
    }
}

/// The usual end of a miss: stores an entry in memory, if there is nothing more to say about the call or its value.
/// Otherwise it gives `false`, and R does all the steps.
pub fn store_if_plain(handle: Value, lookup: Value, entry: Value, terms: Value) -> Result<bool> {
    let (key, value) = (Key::from_r(Lookup::from_r(lookup).key), entry.plain_at(0));
    let is_plain = !value.is_environment()
        && contents_of(value)?.is_null()
        && mutable_parts(value, false)?.is_null()
        && Watch::from_r(Plan::from_r(key.code).watch).changed_fields()?.len()? == 0
        && effect_of_call(lookup.field("routine")?, lookup)?.is_null();
    if !is_plain {
        return Ok(false);
    }
    let entry = if has_data_table()? { r::call(c"with_copied_value", &[entry])? } else { entry }.keep();
    let set = |cache: &Cache| cache.set(key.key, *entry, terms, Value::null(), Condition::Always);
    match handle::resolve(handle)?.run(set) {
        Err(Failure::Error { .. }) => Ok(false),
        stored => stored.map(|_| true),
    }
}

/// A boxed entry, `FALSE` for a miss, or `NULL` if lower layers may have it.
fn find(store: Value, key: Value) -> Result<Value> {
    if store.kind() == Type::VECSXP {
        return boxed(top_hit::find(store, key, Cache::read_counting_hits)?.flatten());
    }
    let or_false =
        |found: Option<Hit>| if found.is_some() { boxed(found) } else { Ok(Value::logical(false)) };
    handle::resolve(store)?.run(|cache| or_false(cache.get(key)?))
}

/// Whether the entry holds, and giving its value is all that is left to do.
fn is_ready(entry: Value, routine: Routine) -> Result<bool> {
    let names = entry.labels()[0];
    let (&[_, is_visible, needs], Some([_, _, third])) = (entry.plain_elements(), names.plain_strings())
    else {
        return Ok(false);
    };
    if !is_visible.is_true() || third.string_bytes() != b"needs" {
        return Ok(false);
    }
    if needs.is_null() && !routine.has_depends.is_true() {
        return Ok(true);
    }
    // A call around this one inherits what it depends on.
    if r::look_up_field(known_symbol!("in_progress")?, routine.session)?.len()? > 0 {
        return Ok(false);
    }
    for (name, need) in needs.named_elements()? {
        let is_met = match name.string_bytes() {
            b"deadline" => true,
            b"ignores_files" => routine.ignores_files.is_true(),
            b"files" => routine.ignores_files.is_true() || changed_files(need, 1)?.is_empty(),
            b"packages" => are_loaded(need)?,
            _ => false,
        };
        if !is_met {
            return Ok(false);
        }
    }
    Ok(true)
}

fn are_loaded(packages: Value) -> Result<bool> {
    for index in 0..packages.len()? {
        if !r::call(c"isNamespaceLoaded", &[r::symbol(packages.at(index)?)?])?.is_true() {
            return Ok(false);
        }
    }
    Ok(true)
}

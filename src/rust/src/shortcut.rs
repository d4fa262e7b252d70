//! The usual call of a cached function, up to a hit in a plain store or a top layer. In R, the steps take three times as long.

use crate::answers::boxed;
use crate::cache::Cache;
use crate::failure::{Failure, Result};
use crate::r::{self, Type, Value, known_symbol};
use crate::store::Hit;
use crate::track::call::{Call, Key, Lookup, Routine};
use crate::track::plan::{Plan, refresh};
use crate::track::watch::Watch;
use crate::{handle, top_hit};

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
        Some(1) if is_visible_and_no_more(found.plain_at(0)) => {
            routine.hits.write_double(0, routine.hits.as_number().unwrap_or_default() + 1.0);
            Routine { last_hit: *call.key, ..Routine::from_r(*record) }.write_to(*record);
            r::list(&[found.plain_at(0).plain_at(0)])
        }
        _ if *found == Value::logical(false) => call.into_lookup(*inputs, *r::list(&[Value::null()])?.keep()),
        Some(_) => call.into_lookup(*inputs, *r::list(&[*found])?.keep()),
        None => call.into_lookup(*inputs, Value::null()),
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

fn is_visible_and_no_more(entry: Value) -> bool {
    entry.plain_len(Type::VECSXP) == Some(2) && entry.plain_at(1).is_true()
}

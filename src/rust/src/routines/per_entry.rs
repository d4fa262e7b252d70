//! The routines that are called once for each entry.
//!
//! They are bare, not `#[extendr]`, whose wrapper enters each argument and the result in a locked
//! table. Measured on `size()`, that adds 0.6 µs, which is a quarter of a whole hit in memory.

use crate::answers::{boxed, boxed_with_terms, columns};
use crate::boundary::boundary;
use crate::cache::Cache;
use crate::inspect::contents;
use crate::r::record::record;
use crate::r::{self, Type, Value};
use crate::store::RKey;
use crate::terms::known_cost;
use crate::track::call::{self, Call, Lookup, Routine};
use crate::track::plan::{self, Plan};
use crate::track::watch::Watch;
use crate::{changes, files, handle, inspect};
use cachers_core::Condition;
use cachers_core::clock::{from_seconds, to_seconds};
use cachers_core::stopwatch;
use extendr_api::metadata::{Arg, Func};

record! {
    pub struct Outcome { value, error }
}

fn describe(name: &'static str, func_ptr: *const u8, arguments: &[&'static str]) -> Func {
    let args = arguments.iter().map(|name| Arg { name, arg_type: "Robj", default: None }).collect();
    let (rust_name, mod_name, r_name, c_name) = (name, name, name, name);
    Func {
        doc: "",
        rust_name,
        mod_name,
        r_name,
        c_name,
        args,
        return_type: "Robj",
        func_ptr,
        hidden: false,
        invisible: None,
    }
}

macro_rules! routines {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident),*) $body:block)*) => {
        vec![$({
            $(#[$doc])*
            extern "C" fn $name($($argument: Value),*) -> Value {
                boundary(|| $body)
            }
            describe(stringify!($name), $name as *const u8, &[$(stringify!($argument)),*])
        }),*]
    };
}

/// Routines whose first argument is a handle, which the body gets as its cache.
macro_rules! methods {
    ($($(#[$doc:meta])* fn $name:ident($cache:ident $(, $argument:ident)*) $body:block)*) => {
        routines! {$($(#[$doc])* fn $name(handle $(, $argument)*) { handle::resolve(handle)?.run(|$cache| $body) })*}
    };
}

pub fn all() -> impl Iterator<Item = Func> {
    let functions = routines! {
        fn check_keys(keys, limit) {
            RKey::many(keys, limit.as_number().unwrap_or_default() as usize).map(|_| Value::null())
        }

        fn cache_key(values, native_is_utf8) {
            r::text(&format!("{:032x}", inspect::cache_key(values, Some(native_is_utf8.is_true()))?))
        }

        fn shortcut(state, frame) {
            crate::shortcut::take(state, frame)
        }

        fn store_if_plain(handle, lookup, entry, terms) {
            crate::shortcut::store_if_plain(handle, lookup, entry, terms).map(Value::logical)
        }

        fn refresh_plan(plan) {
            plan::refresh(plan).map(Value::logical)
        }

        /// A lookup with the inputs, or with the error that an argument gave.
        fn gather_inputs(routine, frame) {
            match r::try_call(Routine::from_r(routine).inputs, frame)? {
                Ok(inputs) => Lookup { inputs: *inputs, ..Lookup::empty() }.to_r(),
                Err(error) => Lookup { error: *error, ..Lookup::empty() }.to_r(),
            }
        }

        fn call_key(routine, inputs, frame) {
            Call::new(routine, inputs, frame, true)?.into_lookup(inputs, Value::null())
        }

        fn effect_of_call(routine, lookup) {
            call::effect_of_call(routine, lookup)
        }

        fn forget_last_hit(routine) {
            Routine { last_hit: Value::null(), ..Routine::from_r(routine) }.write_to(routine);
            Ok(Value::null())
        }

        /// `frame` is that of the caller.
        fn try_in(code, frame) {
            match r::try_call(code, frame)? {
                Ok(value) => Outcome { value: *value, ..Outcome::empty() }.to_r(),
                Err(error) => Outcome { error: *error, ..Outcome::empty() }.to_r(),
            }
        }

        fn changed_fields(plan) {
            Watch::from_r(Plan::from_r(plan).watch).changed_fields()
        }

        fn mutable_parts(value, counts_frames) {
            inspect::mutable_parts(value, counts_frames.is_true())
        }

        fn contents_of(value) {
            contents::contents_of(value)
        }

        fn note_file_uses(role, strings, aspect) {
            r::double(files::note_uses(role, strings, aspect)? as f64)
        }

        fn note_file_facts(facts) {
            r::double(files::note_facts(facts)? as f64)
        }

        fn file_rows_since(count) {
            files::rows_since(count.as_number().unwrap_or_default() as usize)
        }

        fn places_of(strings, aspect) {
            files::places_of(strings, aspect)
        }

        fn forget_file_uses(with_rows) {
            files::forget_uses(with_rows.is_true());
            Ok(Value::null())
        }

        /// A boxed hit, or else whether the top layer was asked.
        fn top_hit(top, key) {
            match crate::top_hit::find(top, key, Cache::read)? {
                Some(Some(hit)) => boxed(Some(hit)),
                other => Ok(Value::logical(other.is_some())),
            }
        }

        /// Seconds on the clock of work, less those in `since`.
        fn work_time(since) {
            r::double(to_seconds(stopwatch::work_time()) - since.as_number().unwrap_or_default())
        }

        fn copy(key, boxed_value) {
            let frozen = r::stream::freeze(key, boxed_value)?.keep();
            Ok(r::stream::thaw(*frozen)?.map_or(boxed_value, |copy| *copy))
        }
    };
    functions.into_iter().chain(methods! {
        fn get(cache, key) {
            boxed(cache.get(key)?)
        }

        /// The value itself, or `fallback`. R has nothing left to do.
        fn get_or(cache, key, fallback) {
            Ok(cache.get(key)?.map_or(fallback, |hit| *hit.value))
        }

        /// For callers that wait for a value or take a stale one.
        fn peek(cache, key, grace) {
            boxed(cache.peek(cache.key(key)?, from_seconds(grace.as_number().unwrap_or_default()))?)
        }

        fn take(cache, key) {
            let key = cache.key(key)?;
            cache.tally.log(format_args!("take: key \"{key}\""));
            cache.note_change(Some(key));
            boxed(cache.count_read(key, cache.store.take(key)?))
        }

        fn mget(cache, keys, with_terms) {
            let (keys, mut missed) = (cache.keys(keys)?, Vec::new());
            keys.iter().for_each(|key| cache.tally.log(format_args!("get: key \"{key}\"")));
            let wrap = if with_terms.is_true() { boxed_with_terms } else { boxed };
            let results = r::allocate(Type::VECSXP, keys.len())?.keep();
            cache.store.get_many(&keys, &mut |index, found| {
                missed.extend(found.is_none().then_some(keys[index]));
                wrap(cache.count_read(keys[index], found)).map(|result| results.set(index, result))
            })?;
            cache.note_misses(&missed);
            Ok(*results)
        }

        fn set(cache, key, value, ttl) {
            cache.set(key, value, ttl, Value::null(), Condition::Always)
        }

        fn set_with_cost(cache, key, value, ttl, cost) {
            cache.set(key, value, ttl, cost, Condition::Always)
        }

        /// What a write of these keys would learn, for a caller that will pass it on.
        fn take_cost(cache, keys) {
            r::double(known_cost(cache.take_cost(&cache.keys(keys)?)))
        }

        fn set_if_absent(cache, key, value, ttl) {
            cache.set(key, value, ttl, Value::null(), Condition::IfAbsent)
        }

        fn mset(cache, keys, values, ttl) {
            cache.set_many(keys, values, ttl)
        }

        fn exists(cache, key) {
            let key = cache.key(key)?;
            let exists = cache.store.exists(key)?;
            if !exists {
                cache.note_misses(&[key]);
            }
            Ok(Value::logical(exists))
        }

        fn remove(cache, key) {
            let key = cache.key(key)?;
            cache.tally.log(format_args!("remove: key \"{key}\""));
            cache.note_change(Some(key));
            cache.store.remove(key).map(|()| Value::logical(true))
        }

        /// Columns of one row, or of none.
        fn key_info(cache, key) {
            columns(cache.store.info(cache.key(key)?)?.as_slice())
        }

        fn watch_changes(cache, key) {
            r::double(changes::watch(&cache.place, cache.key(key)?.key()).into())
        }

        fn count_changes(cache, key) {
            r::double(changes::count(&cache.place, cache.key(key)?.key()).map_or(f64::NAN, f64::from))
        }

        fn unwatch_changes(cache, key) {
            changes::unwatch(&cache.place, cache.key(key)?.key());
            Ok(Value::null())
        }

        fn claim(cache, key) {
            cache.claim(cache.key(key)?).map(Value::logical)
        }

        fn release(cache, key, is_stored) {
            let is_stored = (!is_stored.is_null()).then(|| is_stored.is_true());
            cache.release(cache.key(key)?, is_stored).map(|()| Value::null())
        }
    })
}

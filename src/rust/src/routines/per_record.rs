//! The routines for the records that cachers keeps in a cache. A `name` is a record's key.

use super::bare::{methods, routines};
use crate::cache::handle::resolve;
use crate::cache::leaf::Kind;
use crate::cache::records::Freshness;
use crate::cache::sources;
use crate::r::record::record;
use crate::r::{self, Value};
use crate::store::RKey;
use cachers_core::Condition;
use cachers_core::key::KEY_LIMIT;
use extendr_api::metadata::Func;

record! {
    /// Where a cache keeps its logs, and whether other processes see those of its functions.
    pub struct Home { place, is_shared }
}

pub fn all() -> Vec<Func> {
    [of_cache(), of_process()].into_iter().flatten().collect()
}

fn of_cache() -> Vec<Func> {
    methods! {
        fn home_of(cache) {
            let mut bottom_up = cache.parts.leaves.iter().rev().chain(cache.parts.viewed.iter().rev());
            let home = bottom_up.find(|leaf| leaf.kind != Kind::ReadOnly).unwrap_or(cache.parts.lowest());
            let is_shared = Value::logical(home.kind == Kind::Shared);
            Home { place: *r::text(&home.place)?.keep(), is_shared }.to_r()
        }

        /// `c(id, step)`, or `NULL`.
        fn position_in(cache, name) {
            let position = sources::position_in(cache, cache.key(name)?)?;
            position.map_or(Ok(Value::null()), |at| r::doubles([at.id as f64, at.step as f64].into_iter()))
        }

        fn ids_of_logs(cache, name) {
            let ids = sources::ids_of(cache, cache.key(name)?)?;
            ids.map_or(Ok(Value::null()), |ids| r::doubles(ids.into_iter().map(|id| id as f64)))
        }

        /// `NA` for a source in another cache.
        fn verdicts(cache, sources, is_fresh) {
            let freshness = if is_fresh.is_true() { Freshness::Now } else { sources::freshness_for(cache) };
            let verdicts = sources::verdicts(cache, sources.plain_elements(), freshness)?;
            r::doubles(verdicts.into_iter().map(|verdict| verdict.map_or(r::na_double(), |verdict| f64::from(verdict as u8))))
        }

        fn throw_out(cache, name, marks) {
            sources::throw_out(cache, cache.key(name)?, marks).map(|()| Value::null())
        }

        fn read_record(cache, name) {
            let name = cache.key(name)?;
            for leaf in sources::readable_leaves(cache, name) {
                if let Some(value) = resolve(leaf.handle)?.read_record(name)? {
                    return Ok(*value);
                }
            }
            Ok(Value::null())
        }

        fn write_record(cache, name, value) {
            let name = cache.key(name)?;
            if let Some(home) = sources::writable_leaves(cache, name).next() {
                resolve(home.handle)?.write_record(name, value, Condition::Always)?;
            }
            Ok(Value::null())
        }

        fn seconds_saved(cache) {
            r::double(cachers_core::clock::to_seconds(cache.counts()?.saved))
        }
    }
}

fn of_process() -> Vec<Func> {
    routines! {
        fn next_time(_nothing) {
            r::double(sources::next_time() as f64)
        }

        fn throw_out_in_process(name, marks) {
            sources::throw_out_in_process(RKey::one(name, KEY_LIMIT)?, marks);
            Ok(Value::null())
        }
    }
}

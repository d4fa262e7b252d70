//! The routines that are called once for each call of a cached function, or for each key that is made.

use super::bare::routines;
use crate::cached::call::{self, Call, Lookup, PreparedCall};
use crate::cached::dependencies::changes;
use crate::cached::dependencies::plan::{self, Plan};
use crate::cached::dependencies::snapshot::Snapshot;
use crate::cached::entry::contents;
use crate::cached::files;
use crate::inspect;
use crate::r::record::record;
use crate::r::{self, Value};
use extendr_api::metadata::Func;

record! {
    pub struct Outcome { value, error }
}

pub fn all() -> Vec<Func> {
    routines! {
        fn cache_key(values, native_is_utf8) {
            r::text(&format!("{:032x}", inspect::cache_key(values, Some(native_is_utf8.is_true()))?))
        }

        fn shortcut(state, frame) {
            crate::cached::entry::shortcut::take(state, frame)
        }

        fn store_if_plain(handle, lookup, entry, metadata) {
            crate::cached::entry::shortcut::store_if_plain(handle, lookup, entry, metadata).map(Value::logical)
        }

        /// As `rlang::wref_value()`, in a third of the time.
        fn weak_value(reference) {
            Ok(reference.weak_value().unwrap_or_else(Value::null))
        }

        fn package_of_frame(frame, scopes) {
            crate::cached::callers::package_of_frame(frame, scopes)
        }

        fn refresh_plan(plan) {
            plan::refresh(plan).map(Value::logical)
        }

        /// A lookup with the inputs, or with the error that an argument gave.
        fn gather_inputs(prepared, frame) {
            match r::try_call(PreparedCall::from_r(prepared).inputs, frame)? {
                Ok(inputs) => Lookup { inputs: *inputs, ..Lookup::empty() }.to_r(),
                Err(error) => Lookup { error: *error, ..Lookup::empty() }.to_r(),
            }
        }

        fn call_key(prepared, inputs, frame) {
            Call::new(prepared, inputs, frame)?.into_lookup(inputs, Value::null())
        }

        fn effect_of_call(prepared, lookup) {
            call::effect_of_call(prepared, lookup)
        }

        fn forget_last_hit(prepared) {
            PreparedCall { last_hit: Value::null(), ..PreparedCall::from_r(prepared) }.write_to(prepared);
            Ok(Value::null())
        }

        /// `frame` is that of the caller.
        fn try_in(code, frame) {
            match r::try_call(code, frame)? {
                Ok(value) => Outcome { value: *value, ..Outcome::empty() }.to_r(),
                Err(error) => Outcome { error: *error, ..Outcome::empty() }.to_r(),
            }
        }

        fn changes(plan) {
            let plan = Plan::from_r(plan);
            changes::changes(Snapshot::from_r(plan.snapshot), plan.flow)
        }

        fn standing_pins(pins) {
            changes::standing_pins(pins)
        }

        fn mutable_parts(value) {
            crate::cached::entry::mutable::mutable_parts(value)
        }

        fn contents_of(value) {
            contents::contents_of(value)
        }

        fn has_environment(value) {
            contents::has_environment(value).map(Value::logical)
        }

        fn detach(parts, surroundings) {
            crate::cached::entry::detach::detach(parts, surroundings)
        }

        fn rebind(parts, markers, are_formulas, objects) {
            crate::cached::entry::rewrite::rebind(parts, markers, are_formulas, objects)
        }

        fn note_file_uses(role, strings, aspect) {
            r::double(files::note_uses(role, strings, aspect)? as f64)
        }

        fn note_file_facts(facts) {
            r::double(files::note_facts(facts)? as f64)
        }

        fn text_in_file(path) {
            let text = files::text_in(&files::expanded(path.at(0)?)?);
            r::strings(std::iter::once(text.as_slice()), r::Encoding::CE_NATIVE)
        }

        fn note_file_rows(rows) {
            r::double(files::note_rows(rows)? as f64)
        }

        fn file_rows_since(count) {
            files::rows_since(count.as_number().unwrap_or_default() as usize)
        }

        fn places_of(strings, aspect, role) {
            files::places_of(strings, aspect, role)
        }

        fn forget_file_uses(with_rows) {
            files::forget_uses(with_rows.is_true());
            Ok(Value::null())
        }

        fn copy(key, boxed_value) {
            let frozen = r::stream::freeze(key, boxed_value)?.keep();
            Ok(r::stream::thaw(*frozen)?.map_or(boxed_value, |copy| *copy))
        }
    }
}

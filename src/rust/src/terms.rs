//! Reads the `ttl` and the `cost` of a write. See `terms.R`.

use crate::failure::{Result, damaged};
use crate::r::{self, Type, Value};
use crate::store::Settings;
use cachers_core::clock::{self, Time};
use cachers_core::terms::{Notes, Terms};

/// Seconds for R, with `NA` for a cost that is not known.
pub fn known_cost(cost: Time) -> f64 {
    match cost {
        0 => r::na_double(),
        1 => 0.0,
        _ => clock::to_seconds(cost),
    }
}

fn cost_from(seconds: f64) -> Time {
    if seconds.is_nan() { 0 } else { ((seconds * 1e9).round() as Time).max(1) }
}

#[inline]
fn plain_seconds(span: Value) -> Option<f64> {
    span.as_number().filter(|&seconds| seconds >= 0.0 && span.kind() != Type::LGLSXP)
}

#[inline]
pub fn terms_of(ttl: Value, cost: Value) -> Result<Terms> {
    let mut terms = if ttl.is_null() {
        Terms::PLAIN
    } else if let Some(seconds) = plain_seconds(ttl) {
        Terms::lasting(clock::from_seconds(seconds))
    } else {
        terms_for_each(ttl, 1)?[0]
    };
    if !cost.is_null() {
        let checked = || r::call(c"check_cost", &[cost])?.as_number().ok_or_else(damaged);
        terms.notes.cost = cost_from(plain_seconds(cost).map_or_else(checked, Ok)?);
    }
    Ok(terms)
}

fn is_class_of_terms(class: &[Value]) -> bool {
    class.iter().any(|name| name.string_bytes() == b"cachers_terms")
}

/// Each field of the terms may be one number for all the writes, or one for each.
pub fn terms_for_each(ttl: Value, count: usize) -> Result<Vec<Terms>> {
    let is_terms = ttl.has_class() && ttl.labels()[1].plain_strings().is_some_and(is_class_of_terms);
    let list = if is_terms { ttl } else { r::call(c"as_terms", &[ttl])? }.keep();
    let fields = Settings::new(*list)?;
    let fields = ["seconds", "deadline", "is_async", "stale", "owner", "cost", "full_cost"]
        .map(|name| fields.get(name));
    let terms_at = |index| {
        let [seconds, deadline, is_async, stale, owner, cost, full_cost] =
            fields.map(|field| field.as_number().or_else(|| field.double_at(index)).unwrap_or(f64::NAN));
        let notes = Notes {
            is_async: is_async == 1.0,
            stale: clock::from_seconds(stale),
            owner: owner as u32,
            cost: cost_from(cost),
            full_cost: cost_from(full_cost),
        };
        Terms { ttl: clock::from_seconds(seconds), deadline: clock::from_seconds(deadline), notes }
    };
    let are_same = fields.iter().all(|field| field.as_vector().is_none_or(|field| field.len() == 1));
    Ok(if are_same { vec![terms_at(0); count] } else { (0..count).map(terms_at).collect() })
}

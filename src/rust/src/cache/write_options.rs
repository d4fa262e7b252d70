//! Reads what R says of a write.

use crate::failure::{Result, damaged};
use crate::r::{Type, Value, callbacks};
use crate::store::Settings;
use cachers_core::clock::{self, NEVER};
use cachers_core::stopwatch::work_time;
use cachers_core::write_options::{WriteOptions, cost_from};

#[inline]
fn plain_seconds(span: Value) -> Option<f64> {
    span.as_number().filter(|&seconds| seconds >= 0.0 && span.kind() != Type::LGLSXP)
}

/// From the arguments of `set()`.
#[inline]
pub fn options_of(ttl: Value, cost: Value) -> Result<WriteOptions> {
    let mut options = WriteOptions::PLAIN;
    if !ttl.is_null() {
        let ttl = if plain_seconds(ttl).is_some() { ttl } else { callbacks::check_ttl(ttl)? };
        match ttl.as_number() {
            Some(seconds) => options.ttl = clock::from_seconds(seconds),
            None => options.deadline = clock::from_seconds(ttl.double_at(0).ok_or_else(damaged)?),
        }
    }
    if !cost.is_null() {
        let checked = || callbacks::check_cost(cost)?.ok_or_else(damaged);
        options.notes.cost = cost_from(plain_seconds(cost).map_or_else(checked, Ok)?);
    }
    Ok(options)
}

/// From the `metadata` of a request, which `store-get-or-set.R` describes.
pub fn options_of_metadata(metadata: Value) -> Result<WriteOptions> {
    if metadata.is_null() {
        return Ok(WriteOptions::PLAIN);
    }
    let fields = Settings::new(metadata)?;
    let number = |name| fields.get(name).as_number();
    let mut options = options_of(fields.get("ttl"), Value::null())?;
    options.deadline = options.deadline.min(number("deadline").map_or(NEVER, clock::from_seconds));
    options.notes.stale = number("stale").map_or(0, clock::from_seconds);
    options.notes.owner = number("owner").unwrap_or_default() as u32;
    options.notes.is_async = fields.flag("is_async");
    let measured = || number("started").map(|started| clock::to_seconds(work_time()) - started);
    options.notes.cost = number("cost").or_else(measured).map_or(0, cost_from);
    Ok(options)
}

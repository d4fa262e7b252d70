//! The forms in which hits, descriptions of entries and statistics go to R.

use crate::failure::Result;
use crate::r::record::record;
use crate::r::{self, Kept, Value};
use crate::store::foreign::Columns;
use crate::store::{Hit, UNKNOWN_SIZE, UNKNOWN_TIME};
use cachers_core::Totals;
use cachers_core::clock::{Time, to_seconds};
use cachers_core::limits::EntryInfo;
use cachers_core::tally::Counts;

record! {
    pub struct PlainHit { value }
}

record! {
    pub struct AsyncHit { value, is_async }
}

record! {
    /// The results of `mget()`, and the numbers of those that are misses.
    pub struct Batch { values, missed }
}

record! {
    /// For each entry, also the number of the cached function that wrote it or 0, and the seconds that computing took.
    pub struct Listing { columns, owner, seconds }
}

record! {
    pub struct Stats { hits, misses, sets, evictions, expirations, errors, n, bytes, seconds_saved }
}

/// A hit goes in a list, so that R can tell any stored value from a miss, which is `NULL`.
#[inline]
pub fn boxed(found: Option<&Hit>) -> Result<Value> {
    match found {
        None => Ok(Value::null()),
        Some(hit) if hit.notes.is_async => {
            AsyncHit { value: *hit.value, is_async: Value::logical(true) }.to_r()
        }
        Some(hit) => PlainHit { value: *hit.value }.to_r(),
    }
}

fn or_na(number: Option<f64>) -> f64 {
    number.unwrap_or_else(r::na_double)
}

pub fn columns(entries: &[EntryInfo]) -> Result<Value> {
    let column = |number: &dyn Fn(&EntryInfo) -> Option<f64>| -> Result<Kept> {
        r::doubles(entries.iter().map(number).map(or_na)).map(Value::keep)
    };
    let seconds = |time: Time| (time != UNKNOWN_TIME).then(|| to_seconds(time));
    // The least cost that can be stored stands for none at all.
    let cost = |cost: Time| (cost > 0).then(|| if cost == 1 { 0.0 } else { to_seconds(cost) });
    Columns {
        key: *r::texts(entries.iter().map(|entry| entry.key.key().as_str()))?.keep(),
        size: *column(&|entry| (entry.size != UNKNOWN_SIZE).then_some(entry.size as f64))?,
        written: *column(&|entry| seconds(entry.written))?,
        used: *column(&|entry| seconds(entry.used))?,
        expires: *column(&|entry| seconds(entry.expires))?,
        cost: *column(&|entry| cost(entry.notes.cost))?,
    }
    .to_r()
}

pub fn listing(entries: &[EntryInfo]) -> Result<Value> {
    let seconds =
        |entry: &EntryInfo| or_na(Some(entry.notes.saving()).filter(|&time| time > 0).map(to_seconds));
    Listing {
        columns: *columns(entries)?.keep(),
        owner: *r::doubles(entries.iter().map(|entry| entry.notes.owner.into()))?.keep(),
        seconds: *r::doubles(entries.iter().map(seconds))?.keep(),
    }
    .to_r()
}

pub fn stats(counts: Counts, totals: Option<Totals>) -> Result<Value> {
    let number = |number: Option<f64>| r::double(or_na(number)).map(Value::keep);
    let count = |count: u64| number(Some(count as f64));
    let bytes = totals.map(|totals| totals.bytes).filter(|&bytes| bytes != UNKNOWN_SIZE.into());
    Stats {
        hits: *count(counts.hits)?,
        misses: *count(counts.misses)?,
        sets: *count(counts.sets)?,
        evictions: *count(counts.evictions)?,
        expirations: *count(counts.expirations)?,
        errors: *count(counts.errors)?,
        n: *number(totals.map(|totals| totals.count as f64))?,
        bytes: *number(bytes.map(|bytes| bytes as f64))?,
        seconds_saved: *number(Some(to_seconds(counts.saved)))?,
    }
    .to_r()
}

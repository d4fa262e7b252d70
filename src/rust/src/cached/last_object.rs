//! An argument such as a plot takes long to look into, and the next call is often given the very same object.

use crate::cached::dependencies::reader::{Reader, Reading, elements_of};
use crate::cached::dependencies::references::{Depth, References};
use crate::cached::dependencies::sample::{may_change_in_place, sample};
use crate::cached::dependencies::snapshot;
use crate::failure::Result;
use crate::inspect::Known;
use crate::inspect::hash::Digest;
use crate::r::record::record;
use crate::r::{self, Value};

record! {
    /// `checks` is a [`snapshot::Bound`].
    pub struct LastObject { value, sample, checks, hash, holds_frame, code, language, texts, labels, classes }
}

pub fn is_worth_remembering(value: Value) -> bool {
    Known::CheckedClass.has_class_of(value)
}

/// `memory` is a list of one [`LastObject`] or `NULL`, which is brought up to date.
pub fn read(value: Value, memory: Value, reader: &mut Reader) -> Result<Reading> {
    let last = memory.plain_at(0);
    if let Some(reading) = (!last.is_null()).then(|| recall(value, *last.keep())).transpose()?.flatten() {
        reader.hold(last)?;
        return Ok(reading);
    }
    let reading = reader.try_read(value, Depth::Whole)?;
    memory.set(0, if can_last(&reading) { remember(value, &reading)? } else { Value::null() });
    Ok(reading)
}

fn can_last(Reading { digest, references, refusal }: &Reading) -> bool {
    refusal.is_none()
        && !digest.holds_table
        && !references.has_unchecked_view
        && references.whole_environments.is_empty()
}

fn remember(value: Value, Reading { digest, references, .. }: &Reading) -> Result<Value> {
    let list = |objects: &[Value]| r::list(objects).map(Value::keep);
    let checks: Vec<_> = references.checks.iter().map(|&check| (check, Value::base_environment())).collect();
    LastObject {
        value,
        sample: *r::raw(&sample(&[value]))?.keep(),
        checks: *snapshot::bind(&checks, true)?.keep(),
        hash: *r::raw(&digest.hash.to_le_bytes())?.keep(),
        holds_frame: Value::logical(digest.holds_frame),
        code: *list(&references.code)?,
        language: *list(&references.language)?,
        texts: *list(&references.texts)?,
        labels: *list(&references.labels)?,
        classes: *r::character(references.classes.iter().copied())?.keep(),
    }
    .to_r()
}

fn recall(value: Value, record: Value) -> Result<Option<Reading>> {
    let last = LastObject::from_r(record);
    let is_unchanged = last.value == value
        && last.sample.plain_bytes() == Some(&sample(&[value]))
        && !(last.holds_frame.is_true() && may_change_in_place()?)
        && snapshot::next_changed(last.checks, 0, true)?.is_none();
    let hash = last.hash.plain_bytes().and_then(|bytes| bytes.try_into().ok()).map(u128::from_le_bytes);
    Ok(hash.filter(|_| is_unchanged).map(|hash| Reading {
        digest: Digest { hash, holds_table: false, holds_frame: last.holds_frame.is_true(), is_long: true },
        references: References {
            code: elements_of(last.code),
            language: elements_of(last.language),
            texts: elements_of(last.texts),
            labels: elements_of(last.labels),
            classes: last.classes.plain_strings().unwrap_or_default().to_vec(),
            has_references: true,
            has_view: true,
            ..References::default()
        },
        refusal: None,
    }))
}

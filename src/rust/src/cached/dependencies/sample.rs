//! A quick hash of a few parts of some values, which shows most changes by reference.

use crate::cached::dependencies::references::new_fingerprint;
use crate::failure::Result;
use crate::inspect::Known;
use crate::r::{self, Type, Value, callbacks};
use std::hash::{Hash, Hasher};

/// A sample covers this many parts of a value, and this much of each end of a part.
const NODES: usize = 256;
const END_LEN: usize = 512;

fn ends<T>(items: &[T], len: usize) -> (&[T], &[T]) {
    let (start, rest) = items.split_at(len.min(items.len()));
    (start, &rest[rest.len().saturating_sub(len)..])
}

pub fn sample(values: &[Value]) -> [u8; 8] {
    let mut hasher = new_fingerprint();
    let mut parts = Vec::new();
    for &value in values {
        parts.clear();
        parts.push(value);
        for at in 0..NODES {
            let Some(&part) = parts.get(at) else { break };
            part.hash(&mut hasher);
            let Some(vector) = part.as_vector() else { continue };
            vector.len().hash(&mut hasher);
            part.plain_bytes().map(|bytes| ends(bytes, END_LEN)).hash(&mut hasher);
            part.plain_strings().map(|strings| ends(strings, END_LEN / 8)).hash(&mut hasher);
            parts.extend(part.labels().into_iter().filter(|label| !label.is_null()));
            if vector.kind() == Type::VECSXP {
                parts.extend(
                    (0..vector.len().min(NODES.saturating_sub(parts.len()))).map(|index| vector.at(index)),
                );
            }
        }
    }
    hasher.finish().to_le_bytes()
}

/// Whether a package is loaded that changes plain data frames and vectors in place.
pub fn may_change_in_place() -> Result<bool> {
    for &package in Known::InPlacePackage.names() {
        if callbacks::is_namespace_loaded(r::symbol(package)?)? {
            return Ok(true);
        }
    }
    Ok(false)
}

//! Exactly what `object.size()` gives.
//!
//! Through R's public API, listing a node's attributes costs several times what R's own walk
//! spends on the node. So this walk wins on values with few nodes, however large, and on strings.
//! It hands long lists to `object.size()`, and also code, whose byte code the API does not show.

use super::bytes;
use crate::failure::Result;
use crate::r::{self, Type, Value};
use foldhash::HashSet;

/// About as many nodes as can be walked in the time that calling `object.size()` takes.
const NODE_BUDGET: usize = 16;
/// Up to this many strings, comparing each pair is quicker than hashing.
const FEW_STRINGS: usize = 16;

pub fn object_size(value: Value) -> Result<u64> {
    let mut budget = NODE_BUDGET;
    match walk(value, &mut budget)? {
        Some(size) => Ok(size),
        None => {
            Ok(r::call(c"object_size", &[*r::list(&[value])?.keep()])?.as_number().unwrap_or_default() as u64)
        }
    }
}

/// `None` if R should do it.
fn walk(value: Value, budget: &mut usize) -> Result<Option<u64>> {
    let (kind, len) = (value.kind(), value.len()?);
    let mut size = match kind {
        Type::Null => return Ok(Some(0)),
        Type::Environment | Type::Symbol => bytes::NODE,
        Type::Character => bytes::vector(value, len) + distinct_strings(value, len)?,
        Type::List if len <= *budget => bytes::vector(value, len),
        _ if kind.width().is_some() => bytes::vector(value, len),
        _ => return Ok(None),
    };
    if kind == Type::List {
        *budget -= len;
        for index in 0..len {
            let Some(element) = walk(*value.at(index)?.keep(), budget)? else { return Ok(None) };
            size += element;
        }
    }
    let attributes = r::attributes_of(value)?.keep();
    for (name, shown) in attributes.named_elements()? {
        let Some(left) = budget.checked_sub(1) else { return Ok(None) };
        *budget = left;
        let Some(attribute) = walk(*bytes::stored_attribute(value, name, shown)?.keep(), budget)? else {
            return Ok(None);
        };
        size += bytes::ATTRIBUTE + attribute;
    }
    Ok(Some(size))
}

/// A string counts once in each vector. R keeps one copy of each, so addresses tell them apart.
fn distinct_strings(vector: Value, len: usize) -> Result<u64> {
    let expanded: Vec<Value>;
    let strings = match vector.plain_strings() {
        Some(strings) => strings,
        None => {
            expanded = (0..len).map(|index| vector.at(index)).collect::<Result<_>>()?;
            &expanded
        }
    };
    if len <= FEW_STRINGS {
        let firsts = strings.iter().enumerate().filter(|&(index, string)| !strings[..index].contains(string));
        return Ok(firsts.map(|(_, &string)| bytes::string(string)).sum());
    }
    let mut seen = HashSet::with_capacity_and_hasher(len.min(1 << 20), Default::default());
    Ok(strings.iter().filter(|&&string| seen.insert(string)).map(|&string| bytes::string(string)).sum())
}

//! What `object.size()` charges for each kind of node.

use crate::failure::Result;
use crate::r::{Kind, Type, Value, callbacks};

const WORD: u64 = size_of::<usize>() as u64;
/// Any node but a vector: a cell, a symbol, a closure, an environment.
pub const NODE: u64 = 8 + 6 * WORD;
const VECTOR_HEADER: u64 = if WORD == 8 { 48 } else { 32 };
/// An attribute's cell and the symbol of its name.
pub const ATTRIBUTE: u64 = 2 * NODE;

/// R allocates small vectors in a few fixed sizes.
fn vector_of(data_len: u64) -> u64 {
    VECTOR_HEADER
        + match data_len.next_multiple_of(8) {
            len @ (0 | 8 | 16 | 129..) => len,
            len @ ..=64 => len.next_multiple_of(16),
            _ => 128,
        }
}

/// A vector without its attributes, and without whatever its elements point to.
pub fn vector(kind: Type, len: usize) -> u64 {
    vector_of(kind.width().map_or(WORD, |width| width as u64) * len as u64)
}

pub fn string(string: Value) -> u64 {
    if string.is_na_string() { 0 } else { vector_of(string.string_bytes().len() as u64 + 1) }
}

/// `attributes()` expands automatic row names, which are stored as two integers.
pub fn stored_attribute(owner: Value, name: Value, shown: Value) -> Result<Value> {
    if name.string_bytes() == b"row.names" { callbacks::stored_row_names(owner) } else { Ok(shown) }
}

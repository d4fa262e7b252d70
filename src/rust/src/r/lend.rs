//! Hands R's bytes to the core.

use super::guarded::raw;
use super::value::{Kept, Type, Value};
use crate::failure::Result;
use cachers_core::entry::Payload;
use cachers_core::remote::Bytes;

/// Copying this much costs less than one of the places in `keep.c`, which a listing would use up.
const COPIED_LEN: usize = 16 << 10;
const LARGE_LEN: usize = 1 << 20;

struct Lent(Kept);

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        if self.0.kind() == Type::CHARSXP {
            self.0.string_bytes()
        } else {
            self.0.plain_bytes().unwrap_or_default()
        }
    }
}

/// Of a raw vector or of one string. The result must not outlive the routine.
pub fn lend(value: Value) -> Bytes {
    let lent = Lent(value.keep());
    if lent.as_ref().len() <= COPIED_LEN { Box::new(lent.as_ref().to_vec()) } else { Box::new(lent) }
}

/// For bytes that will go to R as a vector, so that a large value is not held twice. As [`lend`], it is short-lived.
pub fn move_to_r(bytes: Payload) -> Result<Payload> {
    Ok(if bytes.len() <= LARGE_LEN { bytes } else { Payload::new(Lent(raw(&bytes)?.keep())) })
}

pub fn raw_of(bytes: &Payload) -> Result<Value> {
    bytes.holder::<Lent>().map_or_else(|| raw(bytes), |lent| Ok(*lent.0))
}

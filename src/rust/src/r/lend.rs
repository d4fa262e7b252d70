//! Hands R's bytes to the core.

use super::value::{Kept, Type, Value};
use cachers_core::remote::Bytes;

/// Copying this much costs less than a place on R's protection stack, which a listing would overflow.
const COPIED_LEN: usize = 16 << 10;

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

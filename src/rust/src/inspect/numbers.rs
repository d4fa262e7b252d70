//! Numbers as `cache_key()` hashes them: little-endian, with one spelling each for `NA` and `NaN`.

use crate::r::Type;

/// Arithmetic changes the other bits of a missing value, in ways that depend on the processor.
const NA_MARK: u64 = 1954;
const NA_BITS: u64 = 0x7ff0_0000_0000_0000 | NA_MARK;
const NAN_BITS: u64 = 0x7ff8_0000_0000_0000;

/// Gives `region` itself if it needs no change.
pub fn canonical<'a>(kind: Type, region: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
    match kind {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: the processor has AVX2.
        Type::Double | Type::Complex if is_x86_feature_detected!("avx2") => unsafe {
            wide_doubles(region, scratch)
        },
        Type::Double | Type::Complex => doubles(region, scratch),
        Type::Logical | Type::Integer if cfg!(target_endian = "big") => {
            *scratch = region.chunks_exact(4).flat_map(|bytes| bytes.iter().rev().copied()).collect();
            scratch
        }
        _ => region,
    }
}

/// The same code with wider registers, without which it would not keep up with the hash.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn wide_doubles<'a>(region: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
    doubles(region, scratch)
}

#[inline(always)]
fn doubles<'a>(region: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
    let words = || region.chunks_exact(8).map(|bytes| u64::from_ne_bytes(bytes.try_into().expect("8 bytes")));
    if cfg!(target_endian = "little")
        && words().fold(0, |changes, bits| changes | (bits ^ canonical_bits(bits))) == 0
    {
        return region;
    }
    scratch.resize(region.len(), 0);
    for (out, bits) in scratch.chunks_exact_mut(8).zip(words()) {
        out.copy_from_slice(&canonical_bits(bits).to_le_bytes());
    }
    scratch
}

#[inline(always)]
fn canonical_bits(bits: u64) -> u64 {
    let missing = if bits & 0xffff_ffff == NA_MARK { NA_BITS } else { NAN_BITS };
    if f64::from_bits(bits).is_nan() { missing } else { bits }
}

//! Numbers as `cache_key()` hashes them: little-endian, with one spelling each for `NA` and `NaN`.

use crate::r::Type;
use twox_hash::XxHash3_128;

const NA_BITS: u64 = 0x7ff0_0000_0000_0000 | 1954;
const NAN_BITS: u64 = 0x7ff8_0000_0000_0000;
/// The two bits of a missing value that arithmetic changes, in ways that depend on the processor.
/// Any other bit was set on purpose, as in a tagged `NA`.
const SIGN: u64 = 1 << 63;
const QUIET: u64 = 1 << 51;

/// Long vectors are checked and hashed in steps of this many bytes, so that memory is read during both.
const STEP_LEN: usize = 2048;

pub fn write_in_steps(
    state: &mut XxHash3_128,
    kind: Type,
    is_raw_bits: bool,
    bytes: &[u8],
    scratch: &mut Vec<u8>,
) {
    let step_len = if matches!(kind, Type::REALSXP | Type::CPLXSXP) { STEP_LEN } else { 16 * STEP_LEN };
    bytes.chunks(step_len).for_each(|step| state.write(canonical(kind, is_raw_bits, step, scratch)));
}

/// Gives `region` itself if it needs no change.
pub fn canonical<'a>(kind: Type, is_raw_bits: bool, region: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
    match kind {
        Type::REALSXP | Type::CPLXSXP if is_raw_bits => little_endian(8, region, scratch),
        #[cfg(target_arch = "x86_64")]
        // SAFETY: the processor has AVX2.
        Type::REALSXP | Type::CPLXSXP if is_x86_feature_detected!("avx2") => unsafe {
            wide_doubles(region, scratch)
        },
        Type::REALSXP | Type::CPLXSXP => doubles(region, scratch),
        Type::LGLSXP | Type::INTSXP => little_endian(4, region, scratch),
        _ => region,
    }
}

fn little_endian<'a>(width: usize, region: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
    if cfg!(target_endian = "little") {
        return region;
    }
    *scratch = region.chunks_exact(width).flat_map(|bytes| bytes.iter().rev().copied()).collect();
    scratch
}

/// The same code with wider registers, without which it would not keep up with the hash.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
// Newer Rust knows that prefetching is safe.
#[allow(unused_unsafe)]
unsafe fn wide_doubles<'a>(region: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
    use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
    for line in region.chunks(64) {
        // SAFETY: a prefetch is only a hint, and may name any address.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(line.as_ptr().wrapping_add(4 * STEP_LEN).cast()) };
    }
    doubles(region, scratch)
}

#[inline(always)]
fn doubles<'a>(region: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
    let words = || region.chunks_exact(8).map(|bytes| u64::from_ne_bytes(bytes.try_into().expect("8 bytes")));
    // A quiet NaN carries into the sign. The one other value that may change is a negative `NA`.
    let suspect = |bits: u64| ((bits & !SIGN) + QUIET) | u64::from(bits == NA_BITS | SIGN).wrapping_neg();
    if cfg!(target_endian = "little") && words().fold(0, |signs, bits| signs | suspect(bits)) & SIGN == 0 {
        return region;
    }
    scratch.resize(region.len(), 0);
    for (out, bits) in scratch.chunks_exact_mut(8).zip(words()) {
        out.copy_from_slice(&canonical_bits(bits).to_le_bytes());
    }
    scratch
}

#[inline(always)]
pub fn canonical_bits(bits: u64) -> u64 {
    let bits = if bits & !SIGN == NAN_BITS { NAN_BITS } else { bits };
    if bits & !(SIGN | QUIET) == NA_BITS { NA_BITS } else { bits }
}

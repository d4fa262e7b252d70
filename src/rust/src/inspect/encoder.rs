//! The bytes that stand for numbers, strings and the head of a node, and their hash.

use super::numbers::{canonical, canonical_bits, write_in_steps};
use crate::failure::Result;
use crate::r::{self, Encoding, Type, Value, Vector, callbacks};
use twox_hash::XxHash3_128;

const BUFFER_LEN: usize = 8 << 10;
/// The most elements of a vector that is written in one go.
const LEAF_LEN: usize = 256;

/// A mark that no type number uses.
const S4_FLAG: u8 = 0x40;
// These stand where the length of a string would.
const NA_STRING: u32 = u32::MAX;
const BYTES_STRING: u32 = u32::MAX - 1;

pub struct Encoder {
    /// Asked of R when a string first needs it.
    native_is_utf8: Option<bool>,
    /// Started by a value that overflows the buffer.
    state: Option<XxHash3_128>,
    /// Gathers small writes, for which the hash's own call would cost more than the hashing.
    buffer: Vec<u8>,
    scratch: Vec<u8>,
}

impl Encoder {
    pub fn new(native_is_utf8: Option<bool>) -> Self {
        Self { native_is_utf8, state: None, buffer: Vec::with_capacity(256), scratch: Vec::new() }
    }

    /// Whether much has been written since the last hash.
    pub fn has_overflowed(&self) -> bool {
        self.state.is_some()
    }

    /// The hash of all that was written since the last call.
    pub fn finish(&mut self) -> u128 {
        let hash = match self.state.take() {
            Some(mut state) => {
                state.write(&self.buffer);
                state.finish_128()
            }
            None => XxHash3_128::oneshot(&self.buffer),
        };
        self.buffer.clear();
        hash
    }

    #[inline(always)]
    pub fn write(&mut self, bytes: &[u8]) {
        if self.buffer.len() + bytes.len() <= BUFFER_LEN {
            return self.buffer.extend_from_slice(bytes);
        }
        self.flush().write(bytes);
    }

    #[inline(never)]
    fn flush(&mut self) -> &mut XxHash3_128 {
        let state = self.state.get_or_insert_with(XxHash3_128::new);
        state.write(&self.buffer);
        self.buffer.clear();
        state
    }

    #[inline]
    pub fn write_count(&mut self, count: usize) {
        self.write(&(count as u64).to_le_bytes());
    }

    #[inline]
    pub fn write_head(&mut self, value: Value, kind: Type, len: usize) {
        let code = if kind == Type::SPECIALSXP { Type::BUILTINSXP } else { kind } as u8;
        let mut head = [code | if value.is_s4() { S4_FLAG } else { 0 }; 9];
        head[1..].copy_from_slice(&(len as u64).to_le_bytes());
        self.write(&head);
    }

    /// Long lists are mostly made of short vectors with no attributes, and this writes one the short
    /// way. False for anything else.
    #[inline]
    pub fn write_leaf(&mut self, value: Value) -> Result<bool> {
        let is_leaf = |vector: &Vector| {
            !matches!(vector.kind(), Type::VECSXP | Type::EXPRSXP) && vector.len() <= LEAF_LEN
        };
        let Some(vector) = value.as_vector().filter(is_leaf).filter(|_| !value.has_attributes()) else {
            return Ok(false);
        };
        self.write_head(value, vector.kind(), vector.len());
        match vector.bytes() {
            Some(bytes) if vector.kind() == Type::REALSXP && vector.len() == 1 => {
                let bits = u64::from_ne_bytes(bytes.try_into().expect("one double"));
                self.write(&canonical_bits(bits).to_le_bytes())
            }
            Some(bytes) => self.write_numbers(vector.kind(), false, bytes),
            None => (0..vector.len()).try_for_each(|index| self.write_string(vector.at(index)))?,
        }
        self.write_count(0);
        Ok(true)
    }

    #[inline]
    pub fn is_utf8(&mut self, string: Value) -> Result<bool> {
        Ok(match string.encoding() {
            Encoding::CE_UTF8 => true,
            Encoding::CE_NATIVE if self.native_is_utf8 == Some(true) || string.string_bytes().is_ascii() => {
                true
            }
            Encoding::CE_NATIVE => match self.native_is_utf8 {
                Some(known) => known,
                None => *self.native_is_utf8.insert(callbacks::native_is_utf8()?),
            },
            _ => false,
        })
    }

    #[inline]
    pub fn write_string(&mut self, mut string: Value) -> Result<()> {
        if string.is_na_string() {
            self.write(&NA_STRING.to_le_bytes());
            return Ok(());
        }
        if !self.is_utf8(string)? {
            match string.encoding() {
                Encoding::CE_BYTES => self.write(&BYTES_STRING.to_le_bytes()),
                _ => string = r::to_utf8(string)?,
            }
        }
        let bytes = string.string_bytes();
        self.write(&(bytes.len() as u32).to_le_bytes());
        self.write(bytes);
        Ok(())
    }

    pub fn write_numbers(&mut self, kind: Type, is_raw_bits: bool, region: &[u8]) {
        let mut scratch = std::mem::take(&mut self.scratch);
        if region.len() < BUFFER_LEN {
            self.write(canonical(kind, is_raw_bits, region, &mut scratch));
        } else {
            write_in_steps(self.flush(), kind, is_raw_bits, region, &mut scratch);
        }
        self.scratch = scratch;
    }
}

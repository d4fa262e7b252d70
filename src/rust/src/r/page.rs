//! One page of a memory cache. Its shape is checked once, so that a hit need not check it again.

use super::{Type, Value, allocate, ffi, raw};
use crate::failure::Result;

pub const PAGE_LEN: usize = 64;
/// The bytes of a record in version 1.
const NARROWEST: usize = 32;

/// The type and length of the values, the keys and the records, each of `width` bytes.
fn parts(width: usize) -> [(Type, usize); 3] {
    [(Type::VECSXP, PAGE_LEN), (Type::STRSXP, PAGE_LEN), (Type::RAWSXP, PAGE_LEN * width)]
}

/// Valid while the list that it was made from is alive. R code must never see that list, since it
/// is changed in place.
#[derive(Clone, Copy)]
pub struct Page {
    values: Value,
    keys: Value,
    records: *mut u8,
    width: usize,
}

impl Page {
    /// A list that [`Self::view`] accepts, with every place free.
    pub fn allocate(width: usize) -> Result<Value> {
        let list = allocate(Type::VECSXP, 3)?.keep();
        for (index, (kind, len)) in parts(width).into_iter().enumerate() {
            // R leaves raw memory as it finds it, and this will be serialized.
            list.set(index, if kind == Type::RAWSXP { raw(&vec![0; len]) } else { allocate(kind, len) }?);
        }
        Ok(*list)
    }

    /// Gives a page that an earlier release saved, with shorter records, the room of today's.
    pub fn widen(list: Value, width: usize) -> Result<()> {
        let Some(narrow) = (NARROWEST..width).find_map(|narrow| Self::view(list, narrow)) else {
            return Ok(());
        };
        let mut bytes = vec![0; PAGE_LEN * width];
        for (place, record) in bytes.chunks_mut(width).enumerate() {
            record[..narrow.width].copy_from_slice(&narrow.record(place));
        }
        raw(&bytes).map(|records| list.set(2, records))
    }

    pub fn view(list: Value, width: usize) -> Option<Self> {
        let has_shape = list.plain_len(Type::VECSXP) == Some(3)
            && (0..)
                .zip(parts(width))
                .all(|(index, (kind, len))| list.plain_at(index).plain_len(kind) == Some(len));
        let [values, keys, records] = has_shape.then(|| [0, 1, 2].map(|index| list.plain_at(index)))?;
        // SAFETY: an ordinary raw vector, which R never moves.
        let records = unsafe { ffi::RAW(records.0) };
        Some(Self { values, keys, records, width })
    }

    #[inline]
    pub fn value(self, place: usize) -> Value {
        assert!(place < PAGE_LEN);
        // SAFETY: `view` found a list of this length.
        Value(unsafe { ffi::VECTOR_ELT(self.values.0, place as isize) })
    }

    pub fn key(self, place: usize) -> Value {
        self.keys.plain_at(place)
    }

    #[inline]
    pub fn put(self, place: usize, key: Value, value: Value) {
        assert!(place < PAGE_LEN && key.kind() == Type::CHARSXP);
        // SAFETY: `view` found a character vector and a list of this length.
        unsafe {
            ffi::SET_STRING_ELT(self.keys.0, place as isize, key.0);
            ffi::SET_VECTOR_ELT(self.values.0, place as isize, value.0);
        }
    }

    /// The key and the value.
    #[inline]
    pub fn contents(self, place: usize) -> [Value; 2] {
        assert!(place < PAGE_LEN);
        // SAFETY: `view` found a character vector of this length.
        [Value(unsafe { ffi::STRING_ELT(self.keys.0, place as isize) }), self.value(place)]
    }

    pub fn record(self, place: usize) -> Vec<u8> {
        assert!(place < PAGE_LEN);
        // SAFETY: `view` found a raw vector with this many records of this width.
        unsafe { std::slice::from_raw_parts(self.records.add(place * self.width), self.width) }.to_vec()
    }

    /// Overwrites the record from `start` on.
    #[inline]
    pub fn write_record(self, place: usize, start: usize, bytes: &[u8]) {
        assert!(place < PAGE_LEN && start + bytes.len() <= self.width);
        // SAFETY: as in `record`, and only R's thread ever touches the vector.
        unsafe {
            self.records.add(place * self.width + start).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        }
    }
}

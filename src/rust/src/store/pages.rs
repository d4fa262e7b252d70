//! The entries of a memory cache, in R objects that its handle owns.
//!
//! R owns them so that the collector sees cycles through them, and so that they are serialized
//! with the cache. They come in pages so that a write makes the collector rescan one small list.
//!
//! Stored: a list of pages, then `NULL`s. A page is `list(values, keys, records)`. A free slot has
//! the key `""`. A record is four little-endian 64-bit numbers: size, written, used, deadline.

use super::RKey;
use crate::failure::Result;
use crate::handle::{State, damaged};
use crate::r::{self, Type, Value};
use cachers_core::key::KEY_LIMIT;
use cachers_core::ledger::Slot;
use cachers_core::limits::Record;
use cachers_core::memory::Shelf;

const PAGE_LEN: usize = 64;
const RECORD_LEN: usize = 32;
const VALUES: usize = 0;
const KEYS: usize = 1;
const RECORDS: usize = 2;
/// The type and length of each part of a page.
const PARTS: [(Type, usize); 3] =
    [(Type::List, PAGE_LEN), (Type::Character, PAGE_LEN), (Type::Raw, PAGE_LEN * RECORD_LEN)];

pub struct Pages(pub State);

impl Pages {
    /// One part of the slot's page, and the slot's place in it.
    #[inline]
    fn locate(&self, slot: Slot, part: usize) -> (Value, usize) {
        (self.0.contents().plain_at(slot as usize / PAGE_LEN).plain_at(part), slot as usize % PAGE_LEN)
    }

    #[inline]
    pub fn value(&self, slot: Slot) -> Value {
        let (values, place) = self.locate(slot, VALUES);
        values.plain_at(place)
    }

    pub fn put(&self, slot: Slot, key: Value, value: Value) {
        for (part, element) in [(KEYS, key), (VALUES, value)] {
            let (vector, place) = self.locate(slot, part);
            vector.set(place, element);
        }
    }

    /// Allocates, but runs no R code.
    pub fn make_room(&self, slot: Slot) -> Result<()> {
        let (number, pages) = (slot as usize / PAGE_LEN, self.0.contents());
        let len = pages.plain_len(Type::List).unwrap_or(0);
        if number >= len {
            let longer = r::allocate(Type::List, number * 2 + 1)?;
            (0..len).for_each(|index| longer.set(index, pages.plain_at(index)));
            self.0.set_contents(longer);
        }
        if self.0.contents().plain_at(number).is_null() {
            let page = r::allocate(Type::List, PARTS.len())?.keep();
            for (index, (kind, len)) in PARTS.into_iter().enumerate() {
                page.set(index, r::allocate(kind, len)?);
            }
            page.plain_at(RECORDS).write_bytes(0, &[0; PAGE_LEN * RECORD_LEN]);
            self.0.contents().set(number, *page);
        }
        Ok(())
    }

    pub fn empty(&self) {
        self.0.set_contents(Value::null());
    }

    /// What each slot holds. The pages come from a file, so their shape is checked.
    pub fn read_all(&self) -> Result<Vec<Option<(RKey, Record)>>> {
        let pages = self.0.contents();
        let len = if pages.is_null() { 0 } else { pages.plain_len(Type::List).ok_or_else(damaged)? };
        let mut slots = Vec::new();
        for (number, page) in
            (0..len).map(|number| (number, pages.plain_at(number))).filter(|(_, page)| !page.is_null())
        {
            let is_whole = page.plain_len(Type::List) == Some(PARTS.len())
                && PARTS
                    .iter()
                    .enumerate()
                    .all(|(index, &(kind, len))| page.plain_at(index).plain_len(kind) == Some(len));
            if !is_whole || slots.len() != number * PAGE_LEN {
                return Err(damaged());
            }
            let records = page.plain_at(RECORDS);
            for (place, bytes) in records.plain_bytes().ok_or_else(damaged)?.chunks(RECORD_LEN).enumerate() {
                let string = page.plain_at(KEYS).plain_at(place);
                let entry = || {
                    RKey::from_string(string, KEY_LIMIT).map(|key| (key, decode(bytes))).ok_or_else(damaged)
                };
                slots.push((string != Value::blank_string()).then(entry).transpose()?);
            }
        }
        Ok(slots)
    }
}

fn decode(bytes: &[u8]) -> Record {
    let [size, written, used, deadline] =
        [0, 8, 16, 24].map(|at| i64::from_le_bytes(bytes[at..at + 8].try_into().expect("8 bytes")));
    Record { size: size as u64, written, used, deadline }
}

impl Shelf for Pages {
    #[inline]
    fn write_record(&self, slot: Slot, record: &Record) {
        let (records, place) = self.locate(slot, RECORDS);
        let numbers =
            [record.size as i64, record.written, record.used, record.deadline].map(i64::to_le_bytes);
        records.write_bytes(place * RECORD_LEN, numbers.as_flattened());
    }

    fn clear(&self, slot: Slot) {
        self.put(slot, Value::blank_string(), Value::null());
    }
}

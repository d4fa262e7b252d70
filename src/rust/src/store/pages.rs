//! The entries of a memory cache, in R objects that its handle owns.
//!
//! R owns them so that the collector sees cycles through them, and so that they are serialized
//! with the cache. They come in pages so that a write makes the collector rescan one small list.
//!
//! Stored: a list of pages, then `NULL`s. A page is `list(values, keys, records)`. A free slot has
//! the key `""`. A record is four little-endian 64-bit numbers: size, written, used, deadline.
//! Its notes follow, and then zeros. A cache that evicts by cost adds the entry's standing, and two
//! places of a ring of ghosts that runs through all the records, each with its number from 1.

use super::RKey;
use crate::cache::state::State;
use crate::failure::{Result, damaged};
use crate::r::page::{PAGE_LEN, Page};
use crate::r::{self, Type, Value};
use cachers_core::clock::Time;
use cachers_core::key::KEY_LIMIT;
use cachers_core::ledger::{Ghost, Slot, Standing};
use cachers_core::limits::{Policy, Record};
use cachers_core::memory::{Memory, Shelf};
use cachers_core::write_options::Notes;
use std::cell::RefCell;

const USED_START: usize = 16;
const NOTES_START: usize = 32;
const STANDING_START: usize = 72;
const GHOSTS_START: usize = STANDING_START + Standing::LEN;
const GHOST_LEN: usize = 8 + Ghost::LEN;
const GHOSTS_PER_RECORD: usize = 2;
const _: () = assert!(NOTES_START + Notes::MAX_LEN <= STANDING_START);

pub struct Pages {
    state: State,
    /// The pages in the state's contents, in order.
    views: RefCell<Vec<Page>>,
    /// The bytes of a record.
    width: usize,
}

impl Pages {
    /// The contents may come from a file, so their shape is checked.
    pub fn open(state: State, policy: Policy) -> Result<Self> {
        let width = if policy == Policy::Cost {
            GHOSTS_START + GHOSTS_PER_RECORD * GHOST_LEN
        } else {
            STANDING_START
        };
        let pages = state.contents();
        let len = if pages.is_null() { 0 } else { pages.plain_len(Type::VECSXP).ok_or_else(damaged)? };
        let in_use = (0..len).map(|number| pages.plain_at(number)).take_while(|page| !page.is_null());
        in_use.clone().try_for_each(|page| Page::widen(page, width))?;
        let views =
            in_use.map(|page| Page::view(page, width)).collect::<Option<Vec<_>>>().ok_or_else(damaged)?;
        Ok(Self { state, views: views.into(), width })
    }

    /// The slot's page, and its place there.
    #[inline]
    fn locate(&self, slot: Slot) -> (Page, usize) {
        (self.views.borrow()[slot as usize / PAGE_LEN], slot as usize % PAGE_LEN)
    }

    #[inline]
    pub fn value(&self, slot: Slot) -> Value {
        let (page, place) = self.locate(slot);
        page.value(place)
    }

    #[inline]
    pub fn put(&self, slot: Slot, key: Value, value: Value) {
        let (page, place) = self.locate(slot);
        page.put(place, key, value);
    }

    /// Adds a page if the slot is past the last one. It allocates, but runs no R code.
    #[inline]
    pub fn make_room(&self, slot: Slot) -> Result<()> {
        let count = self.views.borrow().len();
        if (slot as usize) < count * PAGE_LEN {
            return Ok(());
        }
        let pages = self.state.contents();
        if count == pages.len()? {
            let longer = r::allocate(Type::VECSXP, count * 2 + 1)?;
            (0..count).for_each(|index| longer.set(index, pages.plain_at(index)));
            self.state.set_contents(longer);
        }
        let page = Page::allocate(self.width)?;
        self.state.contents().set(count, page);
        self.views.borrow_mut().extend(Page::view(page, self.width));
        Ok(())
    }

    pub fn empty(&self) {
        self.views.take();
        self.state.set_contents(Value::null());
    }

    /// Fills the ledger from the records.
    pub fn restore(&self, memory: &mut Memory) -> Result<()> {
        let (mut slots, mut ghosts) = (Vec::new(), Vec::new());
        for (page, place) in
            self.views.borrow().iter().flat_map(|&page| (0..PAGE_LEN).map(move |place| (page, place)))
        {
            let (string, bytes) = (page.key(place), page.record(place));
            let entry = || RKey::from_string(string, KEY_LIMIT).zip(decode(&bytes)).ok_or_else(damaged);
            let standing = bytes.get(STANDING_START..GHOSTS_START).and_then(Standing::from_bytes);
            slots.push(
                (string != Value::blank_string()).then(entry).transpose()?.map(|entry| (entry, standing)),
            );
            ghosts.extend(
                bytes
                    .get(GHOSTS_START..)
                    .unwrap_or_default()
                    .chunks(GHOST_LEN)
                    .filter_map(|bytes| Some((number_at(bytes, 0) as u64, Ghost::from_bytes(&bytes[8..])?))),
            );
        }
        let saved = slots
            .iter()
            .map(|slot| slot.as_ref().map(|((key, record), standing)| (key.key(), *record, *standing)));
        if memory.restore(saved, ghosts) { Ok(()) } else { Err(damaged()) }
    }
}

fn number_at(bytes: &[u8], start: usize) -> i64 {
    i64::from_le_bytes(bytes[start..start + 8].try_into().expect("8 bytes"))
}

fn decode(bytes: &[u8]) -> Option<Record> {
    let [size, written, used, deadline] = [0, 8, USED_START, 24].map(|start| number_at(bytes, start));
    let notes = Notes::decode(&bytes[NOTES_START..STANDING_START])?;
    Some(Record { size: size as u64, written, used, deadline, notes })
}

impl Shelf for Pages {
    #[inline]
    fn write_record(&self, slot: Slot, record: &Record) {
        let (page, place) = self.locate(slot);
        let numbers =
            [record.size as i64, record.written, record.used, record.deadline].map(i64::to_le_bytes);
        let mut bytes = [0; STANDING_START];
        bytes[..NOTES_START].copy_from_slice(numbers.as_flattened());
        record.notes.encode_into(&mut bytes[NOTES_START..]);
        page.write_record(place, 0, &bytes);
    }

    #[inline]
    fn write_use(&self, slot: Slot, used: Time) {
        let (page, place) = self.locate(slot);
        page.write_record(place, USED_START, &used.to_le_bytes());
    }

    #[inline]
    fn write_standing(&self, slot: Slot, standing: Standing) {
        let (page, place) = self.locate(slot);
        page.write_record(place, STANDING_START, &standing.to_bytes());
    }

    fn write_ghost(&self, number: u64, ghost: Ghost) {
        let at = number as usize % (self.views.borrow().len() * PAGE_LEN * GHOSTS_PER_RECORD);
        let (page, place) = self.locate((at / GHOSTS_PER_RECORD) as Slot);
        let start = GHOSTS_START + at % GHOSTS_PER_RECORD * GHOST_LEN;
        page.write_record(place, start, &number.to_le_bytes());
        page.write_record(place, start + 8, &ghost.to_bytes());
    }

    #[inline]
    fn touch(&self, slots: [Slot; 2]) {
        let [(first, first_place), (second, second_place)] = slots.map(|slot| self.locate(slot));
        std::hint::black_box((second.contents(second_place), first.contents(first_place).map(Value::kind)));
    }

    fn clear(&self, slot: Slot) {
        self.put(slot, Value::blank_string(), Value::null());
    }
}

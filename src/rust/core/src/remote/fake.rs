//! A server in memory, with a clock of its own, for the tests.

use super::driver::{Driver, Folder, Index, Item, ItemId, Listed, NewItem, Overview, Part, Spans, Times};
use super::lease::LEASE_SUFFIX;
use crate::clock::{Clock, SECOND, TestClock, Time};
use crate::entry::Ceiling;
use crate::{Error, Result, Totals};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

pub struct Row {
    pub bytes: Vec<u8>,
    version: String,
    size: u64,
    written: Time,
    used: Time,
    life: Time,
}

pub struct Server {
    pub(super) clock: TestClock,
    pub rows: RefCell<BTreeMap<String, Row>>,
    pub calls: RefCell<Vec<&'static str>>,
    pub failure: RefCell<Option<Error>>,
    /// The next conditional write lands, and is reported as lost, as one that was sent twice is.
    pub repeats_next: Cell<bool>,
    pub is_bucket: Cell<bool>,
}

impl Server {
    pub fn new() -> Rc<Self> {
        let (rows, calls, failure, repeats_next, is_bucket) = Default::default();
        Rc::new(Self { clock: TestClock::new(), rows, calls, failure, repeats_next, is_bucket })
    }

    pub fn count(&self, call: &str) -> usize {
        self.calls.borrow().iter().filter(|&&other| other == call).count()
    }

    fn enter(&self, call: &'static str) -> Result<()> {
        self.calls.borrow_mut().push(call);
        self.failure.borrow().clone().map_or(Ok(()), Err)
    }

    fn put(&self, item: &NewItem) -> String {
        let now = self.clock.now();
        let (bytes, version) = (item.bytes.to_vec(), now.to_string());
        let row = Row { bytes, version, size: item.size, written: now, used: now, life: item.life };
        self.rows.borrow_mut().insert(item.name.clone(), row);
        now.to_string()
    }

    /// The least recently used first.
    fn select(&self, is_wanted: impl Fn(&str, &Row) -> bool) -> Vec<Item> {
        let rows = self.rows.borrow();
        let mut rows: Vec<_> = rows.iter().filter(|(name, row)| is_wanted(name, row)).collect();
        rows.sort_by_key(|(_, row)| row.used);
        let item = |(name, row): (&String, &Row)| Item {
            id: ItemId { name: name.clone(), version: row.version.clone() },
            size: row.size,
            bytes: Box::new(row.bytes.clone()),
            times: Some(Times { written: row.written, used: row.used, now: self.clock.now() }),
        };
        rows.into_iter().map(item).collect()
    }

    fn has_ended(&self, row: &Row, spans: Spans) -> bool {
        let now = self.clock.now();
        now - row.written >= row.life
            || (row.size > 0 && (now - row.used >= spans.since_use || now - row.written >= spans.since_write))
    }

    fn first(&self, count: usize, is_wanted: impl Fn(&Row) -> bool) -> Vec<(ItemId, u64)> {
        self.select(|_, row| is_wanted(row))
            .into_iter()
            .take(count)
            .map(|item| (item.id, item.size))
            .collect()
    }
}

impl Driver for Rc<Server> {
    fn read(&self, names: &[&str], _part: Part) -> Result<Vec<Item>> {
        // A bucket takes a request for each.
        self.calls.borrow_mut().extend(names.iter().skip(1).filter(|_| self.is_bucket.get()).map(|_| "read"));
        self.enter("read").map(|()| self.select(|name, _| names.contains(&name)))
    }

    fn list(&self) -> Result<Vec<Item>> {
        self.enter("list").map(|()| self.select(|_, _| true))
    }

    fn write(&self, items: &[NewItem]) -> Result<()> {
        // It lands even if it fails, as a write does that is given up.
        items.iter().for_each(|item| drop(self.put(item)));
        self.enter("write")
    }

    fn write_if(&self, item: &NewItem, expected: Option<&str>) -> Result<Option<String>> {
        self.enter("write_if")?;
        let holds = self.rows.borrow().get(&item.name).map(|row| row.version.as_str()) == expected;
        Ok(holds.then(|| self.put(item)).filter(|_| !self.repeats_next.take()))
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.enter("remove").map(|()| drop(self.rows.borrow_mut().remove(name)))
    }

    fn discard(&self, items: &[ItemId]) -> Result<()> {
        self.enter("discard")?;
        self.rows.borrow_mut().retain(|_, row| items.iter().all(|id| id.version != row.version));
        Ok(())
    }

    fn ceiling(&self) -> Result<Ceiling> {
        Ok(Ceiling { len: 1 << 20, reason: "the server takes" })
    }

    fn overview(&self) -> Overview<'_> {
        if self.is_bucket.get() { Overview::Folder(&**self) } else { Overview::Index(&**self) }
    }
}

impl Folder for Server {
    fn contents(&self) -> Result<Vec<Listed>> {
        self.enter("contents")?;
        let listed = |item: Item| Listed {
            modified: item.times.map_or(0, |times| times.written / SECOND).to_string(),
            id: item.id,
            size: item.size,
            head: None,
        };
        let mut all: Vec<_> =
            self.select(|name, _| !name.ends_with(LEASE_SUFFIX)).into_iter().map(listed).collect();
        all.sort_by(|one, other| one.id.name.cmp(&other.id.name));
        Ok(all)
    }

    fn remove_all(&self, names: &[&str]) -> Result<()> {
        self.enter("remove_all")
            .map(|()| self.rows.borrow_mut().retain(|name, _| !names.contains(&name.as_str())))
    }
}

impl Index for Server {
    fn clear(&self) -> Result<()> {
        self.enter("clear").map(|()| self.rows.borrow_mut().retain(|name, _| name.ends_with(LEASE_SUFFIX)))
    }

    fn note_uses(&self, uses: &[(String, Time)]) -> Result<()> {
        self.enter("note_uses")?;
        for (name, time) in uses {
            self.rows.borrow_mut().entry(name.clone()).and_modify(|row| row.used = row.used.max(*time));
        }
        Ok(())
    }

    fn totals(&self) -> Result<Totals> {
        self.enter("totals")?;
        Ok(self.rows.borrow().values().map(|row| row.size).filter(|&size| size > 0).collect())
    }

    fn live_totals(&self, spans: Spans) -> Result<Totals> {
        self.enter("live_totals")?;
        let rows = self.rows.borrow();
        Ok(rows
            .values()
            .filter(|row| row.size > 0 && !self.has_ended(row, spans))
            .map(|row| row.size)
            .collect())
    }

    fn ended(&self, spans: Spans, count: usize) -> Result<Vec<(ItemId, u64)>> {
        self.enter("ended").map(|()| self.first(count, |row| self.has_ended(row, spans)))
    }

    fn remove_ended(&self, spans: Spans) -> Result<u64> {
        self.enter("remove_ended")?;
        let before = self.rows.borrow().len();
        self.rows.borrow_mut().retain(|_, row| row.size == 0 || !self.has_ended(row, spans));
        Ok((before - self.rows.borrow().len()) as u64)
    }

    fn least_used(&self, count: usize) -> Result<Vec<(ItemId, u64)>> {
        self.enter("least_used").map(|()| self.first(count, |row| row.size > 0))
    }
}

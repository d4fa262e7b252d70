//! The operations of a [`Driver`], as statements.

use super::connection::{Cell, Reply};
use super::session::Sql;
use super::table::{Table, command, is_among, plain, query, seconds};
use crate::clock::{Time, from_seconds};
use crate::entry::Ceiling;
use crate::random::random;
use crate::remote::{
    Bytes, Driver, Index, Item, ItemId, LEASE_SUFFIX, NewItem, Overview, Part, Spans, Times,
};
use crate::{Result, Totals};
use data_encoding::{BASE64, Encoding};
use std::sync::LazyLock;

/// PostgreSQL breaks it into lines.
static BASE64_LINES: LazyLock<Encoding> = LazyLock::new(|| {
    let mut specification = BASE64.specification();
    specification.ignore.push('\n');
    specification.encoding().expect("a newline is no digit of base64")
});

fn new_version() -> String {
    format!("{:016x}", random())
}

/// `None` for a row that somebody else has named.
fn id_of(name: Cell, version: Cell) -> Option<ItemId> {
    let text = |cell: Cell| plain((*cell.into_bytes()).as_ref());
    Some(ItemId { name: text(name)?, version: text(version)? })
}

fn item_of(row: Vec<Cell>, is_base64: bool) -> Option<Item> {
    let [name, version, size, written, used, now, bytes] = row.try_into().ok()?;
    let mut bytes: Bytes = bytes.into_bytes();
    if is_base64 {
        bytes = Box::new(BASE64_LINES.decode((*bytes).as_ref()).unwrap_or_default());
    }
    let [written, used, now] = [written, used, now].map(|time| from_seconds(time.number()));
    Some(Item {
        id: id_of(name, version)?,
        size: size.number() as u64,
        bytes,
        times: Some(Times { written, used, now }),
    })
}

fn sized_ids(reply: Reply) -> Vec<(ItemId, u64)> {
    let sized_id = |row: Vec<Cell>| {
        let [name, version, size] = row.try_into().ok()?;
        Some((id_of(name, version)?, size.number() as u64))
    };
    reply.rows.into_iter().filter_map(sized_id).collect()
}

impl Sql {
    fn select(&self, part: Part, condition: &str) -> Result<Vec<Item>> {
        let reply = self.run(|table, now| table.select(part, condition, now))?;
        let is_base64 = self.with_table(|table| Ok(table.dialect.selects_base64))?;
        Ok(reply.rows.into_iter().filter_map(|row| item_of(row, is_base64)).collect())
    }

    fn totals_where(&self, condition: impl Fn(&Table, Time) -> String) -> Result<Totals> {
        // As doubles, since drivers differ in what they make of large integers.
        let columns = "COUNT(*) * 1e0 AS entries, COALESCE(SUM(size), 0) * 1e0 AS bytes";
        let reply = self.run(|table, now| {
            query(format!("SELECT {columns} FROM {} WHERE {}", table.name, condition(table, now)))
        })?;
        Ok(match reply.rows.first().map(Vec::as_slice) {
            Some([count, bytes]) => Totals { count: count.number() as usize, bytes: bytes.number() as u128 },
            _ => Totals::default(),
        })
    }
}

impl Driver for Sql {
    fn read(&self, names: &[&str], part: Part) -> Result<Vec<Item>> {
        self.select(part, &is_among("cache_key", names.iter().copied()))
    }

    fn list(&self) -> Result<Vec<Item>> {
        self.select(Part::Head, "1 = 1")
    }

    fn write(&self, mut items: &[NewItem]) -> Result<()> {
        while !items.is_empty() {
            let batch;
            (batch, items) = items.split_at(self.with_table(|table| Ok(table.batch_len(items)))?);
            let versions: Vec<_> = batch.iter().map(|_| new_version()).collect();
            self.run(|table, now| table.upsert(batch, &versions, now))?;
        }
        Ok(())
    }

    fn write_if(&self, item: &NewItem, expected: Option<&str>) -> Result<Option<String>> {
        let version = new_version();
        let reply = self.run(|table, now| match expected {
            Some(old) => table.replace(item, old, &version, now),
            None => table.insert_if_absent(item, &version, now),
        })?;
        Ok((reply.changed_rows > 0).then_some(version))
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.run(|table, _| table.delete(&format!("cache_key = '{name}'"))).map(drop)
    }

    fn discard(&self, items: &[ItemId]) -> Result<()> {
        // No two rows share a version, so the two lists need not be paired.
        let names = is_among("cache_key", items.iter().map(|id| id.name.as_str()));
        let versions = is_among("version", items.iter().map(|id| id.version.as_str()));
        self.run(|table, _| table.delete(&table.in_lock_order(format!("{names} AND {versions}")))).map(drop)
    }

    fn ceiling(&self) -> Result<Ceiling> {
        self.with_table(|table| Ok(table.ceiling))
    }

    fn overview(&self) -> Overview<'_> {
        Overview::Index(self)
    }
}

impl Index for Sql {
    fn clear(&self) -> Result<()> {
        self.run(|table, _| {
            table.delete(&table.in_lock_order(format!("cache_key NOT LIKE '%{LEASE_SUFFIX}'")))
        })
        .map(drop)
    }

    fn note_uses(&self, uses: &[(String, Time)]) -> Result<()> {
        let case = |(name, time): &(String, Time)| {
            format!("WHEN cache_key = '{name}' AND used < {time} THEN {time}", time = seconds(*time))
        };
        let cases = uses.iter().map(case).collect::<Vec<_>>().join(" ");
        let names = is_among("cache_key", uses.iter().map(|(name, _)| name.as_str()));
        self.run(|table, _| {
            let condition = table.in_lock_order(names.clone());
            command(format!("UPDATE {} SET used = CASE {cases} ELSE used END WHERE {condition}", table.name))
        })
        .map(drop)
    }

    fn totals(&self) -> Result<Totals> {
        self.totals_where(|_, _| "size > 0".into())
    }

    fn live_totals(&self, spans: Spans) -> Result<Totals> {
        // Then the index is enough, and no row has to be read.
        let has_no_deadlines = self.run(|table, _| table.deadline_test())?.rows.is_empty();
        self.totals_where(|table, now| {
            let not_ended = format!("size > 0 AND NOT ({})", table.has_ended(spans, now));
            if has_no_deadlines {
                not_ended
            } else {
                format!("{not_ended} AND NOT ({})", table.is_stale(now))
            }
        })
    }

    fn ended(&self, spans: Spans, count: usize) -> Result<Vec<(ItemId, u64)>> {
        self.run(|table, now| table.select_some(&table.has_ended(spans, now), count)).map(sized_ids)
    }

    fn remove_ended(&self, spans: Spans) -> Result<u64> {
        self.run(|table, now| table.delete(&format!("size > 0 AND ({})", table.has_ended(spans, now))))
            .map(|reply| reply.changed_rows)
    }

    fn least_used(&self, count: usize) -> Result<Vec<(ItemId, u64)>> {
        self.run(|table, _| table.select_least_used("size > 0", count)).map(sized_ids)
    }
}

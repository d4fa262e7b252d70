//! The table, and the text of the statements on it. `vignette("storage")` describes the columns.
//!
//! Only its quoted name, texts that [`plain`] accepts, numbers and hexadecimal digits are written into a statement.

use super::connection::{Opened, Parameter, Statement};
use super::dialect::{Dialect, fill};
use crate::clock::{NEVER, Time, to_seconds};
use crate::entry::{Ceiling, DEADLINE_AT, WRITTEN_AT, head_of};
use crate::remote::{NewItem, Part, Spans};
use crate::write_options::STALE_NOTE_START;
use data_encoding::HEXLOWER;

/// Its name marks the table as ours, and gives the version of the schema.
const VALUE: &str = "cachers_v3";
const COLUMNS: [&str; 8] = ["cache_key", "version", "size", "written", "used", "expires", "head", VALUE];
/// In place of infinity, which not every database has.
const ENDLESS: &str = "1e18";
/// The most bytes of values that are spelt out in one statement. That saves a driver's round trips for parameters.
const SPELT_LEN: usize = 256 << 10;
/// Leaves room in a packet for the rest of a statement.
const PACKET_MARGIN: usize = 4096;

/// What a new row is made from, each as SQL.
struct Facts {
    key: String,
    version: String,
    size: String,
    age: String,
    life: String,
    head: String,
    value: String,
}

impl Facts {
    /// Each as the column that has it in a table of facts.
    fn as_columns() -> Self {
        Self {
            key: "cache_key".into(),
            version: "version".into(),
            size: "size".into(),
            age: "age".into(),
            life: "life".into(),
            head: "head".into(),
            value: "value".into(),
        }
    }

    fn into_row(self) -> [String; 7] {
        [self.key, self.version, self.size, self.age, self.life, self.head, self.value]
    }
}

pub struct Table {
    pub dialect: &'static Dialect,
    pub name: String,
    pub ceiling: Ceiling,
    passes_text: bool,
}

/// Whether this can stand between quotes in any dialect. Every key and version of ours can.
pub fn plain(text: &[u8]) -> Option<String> {
    let is_plain = text.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(byte));
    is_plain.then(|| String::from_utf8_lossy(text).into_owned())
}

pub fn quoted(parts: &[String], quote: &str) -> String {
    let quoted = |part: &String| format!("{quote}{}{quote}", part.replace(quote, &quote.repeat(2)));
    parts.iter().map(quoted).collect::<Vec<_>>().join(".")
}

pub fn seconds(time: Time) -> String {
    if time == NEVER { ENDLESS.into() } else { format!("{:.7}", to_seconds(time)) }
}

pub fn is_among<'a>(column: &str, texts: impl Iterator<Item = &'a str>) -> String {
    format!("{column} IN ('{}')", texts.collect::<Vec<_>>().join("', '"))
}

/// RPostgreSQL would send a query of its own about each column that is selected as it is.
fn computed(columns: &[&str]) -> String {
    columns
        .iter()
        .map(|column| format!("COALESCE({column}, NULL) AS its_{column}"))
        .collect::<Vec<_>>()
        .join(", ")
}

fn table_of<const WIDTH: usize>(rows: impl Iterator<Item = [String; WIDTH]>) -> String {
    format!("VALUES ({})", rows.map(|row| row.join(", ")).collect::<Vec<_>>().join("), ("))
}

pub fn query(text: String) -> Statement {
    Statement { text, gives_rows: true, ..Statement::default() }
}

pub fn command(text: String) -> Statement {
    Statement { text, ..Statement::default() }
}

impl Table {
    pub fn new(parts: &[String], opened: Opened) -> Self {
        let ceiling = Ceiling { len: opened.dialect.largest, reason: "the database takes" };
        Self {
            dialect: opened.dialect,
            name: quoted(parts, opened.dialect.quote),
            ceiling,
            passes_text: opened.passes_text,
        }
    }

    pub fn qualify(&mut self, schema: &str) {
        self.name = format!("{}.{}", quoted(&[schema.to_owned()], self.dialect.quote), self.name);
    }

    /// Gives the name of the table's schema, in hexadecimal digits.
    pub fn schema_query(&self) -> Option<String> {
        Some(fill(self.dialect.schema_query?, &HEXLOWER.encode(self.name.as_bytes())))
    }

    pub fn limit_packets(&mut self, len: usize) {
        let len = len.saturating_sub(PACKET_MARGIN).min(self.ceiling.len);
        self.ceiling = Ceiling { len, reason: "the server's `max_allowed_packet` allows" };
    }

    /// One statement, so that nobody sees the table without its index. The index holds all that counting needs.
    pub fn creation(&self) -> String {
        let Dialect { key_type, blob_type, index, table_options, .. } = self.dialect;
        format!(
            "CREATE TABLE {} (cache_key {key_type} NOT NULL PRIMARY KEY, version VARCHAR(32) NOT NULL, \
             size INTEGER NOT NULL, written DOUBLE PRECISION NOT NULL, used DOUBLE PRECISION NOT NULL, \
             expires DOUBLE PRECISION NOT NULL, head {blob_type} NOT NULL, {VALUE} {blob_type} NOT NULL, \
             {index} (used, cache_key, size, expires)){table_options}",
            self.name
        )
    }

    /// Works if there is a table of this name.
    pub fn presence_test(&self) -> Statement {
        query(format!("SELECT 1 FROM {} WHERE 1 = 0", self.name))
    }

    /// Works if it is ours.
    pub fn schema_test(&self) -> Statement {
        query(format!(
            "SELECT 1 FROM {} WHERE 1 = 0 AND {} IS NULL",
            self.name,
            COLUMNS.join(" IS NULL AND ")
        ))
    }

    /// Works if we may change it.
    pub fn write_test(&self) -> Statement {
        command(format!("UPDATE {} SET used = used WHERE 1 = 0", self.name))
    }

    /// The server's time. `now` is ours.
    pub fn now(&self, now: Time) -> String {
        self.dialect.now.map_or_else(|| seconds(now), str::to_owned)
    }

    /// A subquery is worked out only once, but would keep MySQL from testing a row by its index alone.
    fn now_for_all_rows(&self, now: Time) -> String {
        if self.dialect.has_slow_clock { format!("(SELECT {})", self.now(now)) } else { self.now(now) }
    }

    /// Gives a row if any entry has a deadline.
    pub fn deadline_test(&self) -> Statement {
        query(format!("SELECT 1 FROM {} WHERE expires < {ENDLESS} AND size > 0 LIMIT 1", self.name))
    }

    /// The condition for a row that nobody with these limits has any use for.
    pub fn has_ended(&self, spans: Spans, now: Time) -> String {
        let ago = |span: Time| format!("{} - {}", self.now_for_all_rows(now), seconds(span));
        let limits = [("written", spans.since_write), ("used", spans.since_use)];
        let finite = limits.into_iter().filter(|&(_, span)| span != NEVER);
        let others = finite.map(|(column, span)| format!(" OR ({column} <= {} AND size > 0)", ago(span)));
        others.fold(format!("expires <= {}", ago(0)), |all, other| all + &other)
    }

    /// The condition for an entry that is only kept for `stale`. No column has its deadline, so that is worked out
    /// from the bytes of its header, for the rows that seem to have such a note.
    pub fn is_stale(&self, now: Time) -> String {
        let bytes = HEXLOWER.encode(&(1..=u8::MAX).collect::<Vec<_>>());
        let byte_of_head = self.dialect.byte_of_head.replace("{bytes}", &bytes);
        let byte = |offset: usize| fill(&byte_of_head, &(offset + 1).to_string());
        let term = |place: usize| {
            let seconds = 256_f64.powi(place as i32) / 1e9;
            format!("({} - {}) * {seconds:e}", byte(DEADLINE_AT + place), byte(WRITTEN_AT + place))
        };
        // The two lowest bytes make less than a tenth of a millisecond.
        let life = (2..8).map(term).collect::<Vec<_>>().join(" + ");
        let note = fill(self.dialect.hex_literal, &HEXLOWER.encode(&STALE_NOTE_START));
        let (place, now) = (fill(self.dialect.place_in_head, &note), self.now_for_all_rows(now));
        format!("{place} > 0 AND written + {life} <= {now}")
    }

    pub fn select(&self, part: Part, condition: &str, now: Time) -> Statement {
        let bytes = fill(self.dialect.selected_blob, if part == Part::Whole { VALUE } else { "head" });
        query(format!(
            "SELECT {}, {} AS clock, {bytes} AS bytes FROM {} WHERE {condition}",
            computed(&["cache_key", "version", "size", "written", "used"]),
            self.now(now),
            self.name
        ))
    }

    /// The first rows in the order of use.
    pub fn select_least_used(&self, condition: &str, count: usize) -> Statement {
        let (name, columns) = (&self.name, computed(&["cache_key", "version", "size"]));
        query(format!("SELECT {columns} FROM {name} WHERE {condition} ORDER BY used LIMIT {count}"))
    }

    /// The inner query can search by the index alone. Otherwise MySQL would fetch each row before it tested it.
    pub fn select_some(&self, condition: &str, count: usize) -> Statement {
        let (name, columns) = (&self.name, computed(&["cache_key", "version", "size"]));
        let chosen = format!("SELECT cache_key AS chosen_key FROM {name} WHERE {condition} LIMIT {count}");
        query(format!(
            "SELECT {columns} FROM ({chosen}) AS chosen CROSS JOIN {name} WHERE cache_key = chosen_key AND ({condition})"
        ))
    }

    /// A condition that locks its rows in the order of their keys, as every writer of many rows does.
    pub fn in_lock_order(&self, condition: String) -> String {
        if !self.dialect.needs_lock_order {
            return condition;
        }
        let name = &self.name;
        format!(
            "cache_key = ANY(ARRAY(SELECT cache_key FROM {name} WHERE {condition} ORDER BY cache_key FOR UPDATE))"
        )
    }

    pub fn delete(&self, condition: &str) -> Statement {
        command(format!("DELETE FROM {} WHERE {condition}", self.name))
    }

    /// How many of the first items go into one statement.
    pub fn batch_len(&self, items: &[NewItem]) -> usize {
        let mut room = self.spelt_len();
        let fits =
            |item: &&NewItem| room.checked_sub(item.bytes.len() + 256).inspect(|&rest| room = rest).is_some();
        items.iter().take_while(fits).count().max(1)
    }

    fn spelt_len(&self) -> usize {
        SPELT_LEN.min(self.ceiling.len / 4)
    }

    /// A large value goes into `parameter`, if the statement can have one.
    fn facts(
        &self,
        item: &NewItem,
        version: &str,
        now: Time,
        parameter: Option<&mut Option<Parameter>>,
    ) -> Facts {
        let literal = |bytes| fill(self.dialect.hex_literal, &HEXLOWER.encode(bytes));
        let value = match parameter.filter(|_| item.bytes.len() > self.spelt_len() / 64) {
            None => literal(&item.bytes),
            Some(parameter) if self.passes_text => {
                *parameter = Some(Parameter::Base64(item.bytes.clone()));
                format!("decode({}, 'base64')", self.dialect.parameter)
            }
            Some(parameter) => {
                *parameter = Some(Parameter::Bytes(item.bytes.clone()));
                self.dialect.parameter.into()
            }
        };
        Facts {
            key: format!("'{}'", item.name),
            version: format!("'{version}'"),
            size: item.size.to_string(),
            // The time that serializing and waiting have taken is part of the entry's age.
            age: seconds(now.saturating_sub(item.written).max(0)),
            life: seconds(item.life),
            head: literal(head_of(&item.bytes)),
            value,
        }
    }

    /// In the order of [`COLUMNS`].
    fn values(&self, facts: Facts, now: Time) -> [String; 8] {
        let written = format!("{} - {}", self.now(now), facts.age);
        let expires = format!("{written} + {}", facts.life);
        [facts.key, facts.version, facts.size, written.clone(), written, expires, facts.head, facts.value]
    }

    fn insert(&self, items: &[NewItem], versions: &[String], now: Time, on_conflict: &str) -> Statement {
        let mut parameter = None;
        let rows = items.iter().zip(versions).map(|(item, version)| {
            self.facts(item, version, now, (items.len() == 1).then_some(&mut parameter))
        });
        let source = if self.dialect.has_slow_clock && items.len() > 1 {
            let values = self.values(Facts::as_columns(), now).join(", ");
            let columns = Facts::as_columns().into_row().join(", ");
            format!("SELECT {values} FROM ({}) AS offered ({columns})", table_of(rows.map(Facts::into_row)))
        } else {
            table_of(rows.map(|facts| self.values(facts, now)))
        };
        let text = format!("INSERT INTO {} ({}) {source} {on_conflict}", self.name, COLUMNS.join(", "));
        Statement { parameter, ..command(text) }
    }

    pub fn upsert(&self, items: &[NewItem], versions: &[String], now: Time) -> Statement {
        let change = |column: &&str| format!("{column} = {}", fill(self.dialect.offered_column, column));
        let changes = COLUMNS[1..].iter().map(change).collect::<Vec<_>>().join(", ");
        self.insert(items, versions, now, &format!("{} {changes}", self.dialect.on_conflict_update))
    }

    pub fn insert_if_absent(&self, item: &NewItem, version: &str, now: Time) -> Statement {
        let insert = self.insert(
            std::slice::from_ref(item),
            &[version.to_owned()],
            now,
            self.dialect.on_conflict_skip,
        );
        Statement { may_conflict: true, ..insert }
    }

    pub fn replace(&self, item: &NewItem, old_version: &str, version: &str, now: Time) -> Statement {
        let mut parameter = None;
        let values = self.values(self.facts(item, version, now, Some(&mut parameter)), now);
        let changes = COLUMNS.iter().zip(values).skip(1).map(|(column, value)| format!("{column} = {value}"));
        let (table, changes, key) = (&self.name, changes.collect::<Vec<_>>().join(", "), &item.name);
        let text =
            format!("UPDATE {table} SET {changes} WHERE cache_key = '{key}' AND version = '{old_version}'");
        Statement { parameter, ..command(text) }
    }
}

//! Gets one statement done: connects, makes the table, and tries again where that can help.

use super::connection::{Connection, Fault, Reply, Statement};
use super::refusal::{Cause, cause_of, is_refused_login, tidy};
use super::table::{Table, query, quoted};
use crate::clock::{Clock, Time};
use crate::outage::Backoff;
use crate::{Error, ErrorKind, Poll, Result};
use data_encoding::HEXLOWER_PERMISSIVE;
use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::time::Duration;

/// How long a statement is tried again while other writers are in its way.
const PATIENCE: Duration = Duration::from_secs(5);
/// The same where that is only likely.
const PATIENCE_IN_DOUBT: Duration = Duration::from_secs(1);

pub struct Sql {
    connection: Box<dyn Connection>,
    /// The table's name, after that of its schema if there is one.
    parts: Vec<String>,
    /// Where a table with a bare name was first found. Another session might look in another schema.
    schema: OnceCell<String>,
    /// The name for messages.
    label: String,
    /// Once it is known to be there, and ours.
    table: RefCell<Option<Rc<Table>>>,
    clock: Box<dyn Clock>,
    poll: Poll,
}

impl Sql {
    /// Opens no connection.
    pub fn new(
        connection: Box<dyn Connection>,
        parts: Vec<String>,
        clock: Box<dyn Clock>,
        poll: Poll,
    ) -> Self {
        let (schema, table) = Default::default();
        Self { connection, label: quoted(&parts, "\""), parts, schema, table, clock, poll }
    }

    /// The statement is written anew for each try, with the time of that try.
    pub(super) fn run(&self, write: impl Fn(&Table, Time) -> Statement) -> Result<Reply> {
        self.with_table(|table| {
            let mut backoff = Backoff::new(PATIENCE_IN_DOUBT, self.poll);
            loop {
                match self.run_when_free(|| write(table, self.clock.now())) {
                    Err(Fault::Refused(words))
                        if self.may_have_lost_race(table, &words)?
                            && backoff.wait().map_err(Fault::Other)? => {}
                    outcome => return outcome,
                }
            }
        })
    }

    /// The words of an error may be in any language. If the table takes a write of no rows, the trouble was with rows.
    fn may_have_lost_race(&self, table: &Table, words: &str) -> std::result::Result<bool, Fault> {
        if cause_of(words) != Cause::Unknown {
            return Ok(false);
        }
        match self.connection.run(&table.write_test()) {
            Err(Fault::Refused(_)) => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }

    pub(super) fn with_table<T>(&self, work: impl Fn(&Table) -> std::result::Result<T, Fault>) -> Result<T> {
        let (mut has_connected, mut has_reconnected, mut has_started_over) = (false, false, false);
        loop {
            let fault = match self.table().and_then(|table| work(&table)) {
                Ok(done) => return Ok(done),
                Err(fault) => fault,
            };
            match &fault {
                Fault::Closed if !has_connected => has_connected = true,
                // An old connection may just have been closed, as it is when the server restarts.
                Fault::Lost(_) if !has_reconnected => has_reconnected = true,
                Fault::Refused(words) if !has_started_over => match cause_of(words) {
                    // The table may have been dropped.
                    Cause::Unknown => has_started_over = true,
                    // The name may now lead to a new primary, or to a new file.
                    Cause::Protected | Cause::TakesNoWrites => {
                        self.connection.close()?;
                        has_started_over = true;
                    }
                    _ => return Err(self.error_of(fault)),
                },
                _ => return Err(self.error_of(fault)),
            }
            self.table.take();
        }
    }

    fn run_when_free(&self, write: impl Fn() -> Statement) -> std::result::Result<Reply, Fault> {
        let mut backoff = Backoff::new(PATIENCE, self.poll);
        loop {
            let statement = write();
            let words = match self.connection.run(&statement) {
                Err(Fault::Refused(words)) => words,
                outcome => return outcome,
            };
            match cause_of(&words) {
                Cause::Duplicate if statement.may_conflict => return Ok(Reply::default()),
                Cause::Busy | Cause::Duplicate if backoff.wait().map_err(Fault::Other)? => {}
                _ => return Err(Fault::Refused(words)),
            }
        }
    }

    fn table(&self) -> std::result::Result<Rc<Table>, Fault> {
        if let Some(table) = self.table.borrow().as_ref() {
            return Ok(Rc::clone(table));
        }
        let opened = self.connection.open()?;
        if let Some(greeting) = opened.dialect.greeting.filter(|_| !opened.is_borrowed) {
            self.run_when_free(|| Statement {
                gives_rows: greeting.starts_with("PRAGMA"),
                ..query(greeting.into())
            })?;
        }
        let parts: Vec<_> = self.schema.get().into_iter().chain(&self.parts).cloned().collect();
        let mut table = Table::new(&parts, opened);
        if let Some(setting) = table.dialect.packet_setting {
            let reply = self.run_when_free(|| query(format!("SELECT {setting} * 1e0")))?;
            reply.rows.iter().flatten().for_each(|len| table.limit_packets(len.number() as usize));
        }
        self.prepare(&table)?;
        if let Some(schema) = if parts.len() == 1 { self.schema_of(&table)? } else { None } {
            table.qualify(self.schema.get_or_init(|| schema));
        }
        Ok(Rc::clone(self.table.borrow_mut().insert(Rc::new(table))))
    }

    fn schema_of(&self, table: &Table) -> std::result::Result<Option<String>, Fault> {
        let Some(text) = table.schema_query() else { return Ok(None) };
        let cell = self.run_when_free(|| query(text.clone()))?.rows.into_iter().flatten().next();
        let bytes = cell.and_then(|cell| HEXLOWER_PERMISSIVE.decode((*cell.into_bytes()).as_ref()).ok());
        Ok(bytes.and_then(|bytes| String::from_utf8(bytes).ok()).filter(|schema| !schema.is_empty()))
    }

    /// Goes by what works and not by the words of errors, which may be in any language.
    fn prepare(&self, table: &Table) -> std::result::Result<(), Fault> {
        // Gives why the statement was refused.
        let refusal_of = |write: &dyn Fn() -> Statement| match self.run_when_free(write) {
            Ok(_) => Ok(None),
            Err(Fault::Refused(words)) if cause_of(&words).may_be_about_table() => Ok(Some(words)),
            Err(fault) => Err(fault),
        };
        if refusal_of(&|| table.schema_test())?.is_none() {
            return Ok(());
        }
        // If it fails, another process may just have made the table.
        let not_made = match refusal_of(&|| table.presence_test())? {
            Some(_) => refusal_of(&|| Statement {
                text: table.creation(),
                may_conflict: true,
                ..Statement::default()
            })?,
            None => None,
        };
        let Some(unfit) = refusal_of(&|| table.schema_test())? else { return Ok(()) };
        Err(match (refusal_of(&|| table.presence_test())?, not_made) {
            (None, _) if cause_of(&unfit) != Cause::Denied => Fault::Other(Error::invalid(format!(
                "The table {} is not a cache of this release of cachers, so it is left alone. Choose another `table`.",
                self.label
            ))),
            (_, Some(words)) => {
                // The next connection may lead to a new primary.
                self.connection.close().map_err(Fault::Other)?;
                Fault::Other(self.cannot_make(table, &words, &unfit))
            }
            _ => Fault::Refused(unfit),
        })
    }

    fn cannot_make(&self, table: &Table, words: &str, unreadable: &str) -> Error {
        let takes_no_writes = matches!(cause_of(words), Cause::TakesNoWrites | Cause::Protected);
        if takes_no_writes && cause_of(unreadable) != Cause::Denied {
            return self.error(ErrorKind::Unavailable, "takes no writes, so the table can't be made", words);
        }
        let reading =
            if cause_of(unreadable) == Cause::Denied { tidy(unreadable) + " " } else { String::new() };
        Error::new(
            ErrorKind::Denied,
            format!(
                "Can't read or make the table {}: {reading}{}\nAn administrator can grant you SELECT, INSERT, UPDATE \
                 and DELETE on it, after making it with:\n{};",
                self.label,
                tidy(words),
                table.creation()
            ),
        )
    }

    fn error_of(&self, fault: Fault) -> Error {
        let (kind, what, words) = match fault {
            Fault::Other(error) => return error,
            Fault::Closed => (ErrorKind::Unavailable, "is unavailable", "the connection was closed".into()),
            // Newer versions of SQLite fail on such a file even for a statement that needs nothing from it.
            Fault::NoConnection(words) | Fault::Lost(words)
                if matches!(cause_of(&words), Cause::NoDatabase | Cause::DamagedFile) =>
            {
                return self.error_of(Fault::Refused(words));
            }
            Fault::NoConnection(words) if is_refused_login(&words) => {
                (ErrorKind::Denied, "refused the login", words)
            }
            Fault::NoConnection(words) | Fault::Lost(words) => {
                (ErrorKind::Unavailable, "is unavailable", words)
            }
            Fault::Refused(words) => match cause_of(&words) {
                Cause::Busy => (ErrorKind::Unavailable, "stays busy", words),
                Cause::GivenUp => (ErrorKind::Unavailable, "gave up a statement", words),
                Cause::Denied | Cause::Protected => (ErrorKind::Denied, "refused a statement", words),
                Cause::TakesNoWrites => (ErrorKind::Full, "takes no writes", words),
                Cause::TooLarge => (ErrorKind::TooLarge, "finds a value too large", words),
                Cause::NoDatabase => (ErrorKind::Invalid, "can't be read", words),
                Cause::DamagedFile => (ErrorKind::Refused, "is damaged", words),
                Cause::Duplicate | Cause::Unknown => (ErrorKind::Refused, "refused a statement", words),
            },
        };
        self.error(kind, what, &words)
    }

    fn error(&self, kind: ErrorKind, what: &str, words: &str) -> Error {
        Error::new(kind, format!("The database of the table {} {what}: {}", self.label, tidy(words)))
    }
}

//! The connection of `cache_dbi()`. `store-dbi-connection.R` makes the calls to DBI.

use super::Settings;
use crate::failure::{Failure, Result, damaged};
use crate::r::record::record;
use crate::r::{self, Type, Value, callbacks};
use cachers_core::clock::SystemClock;
use cachers_core::random::random;
use cachers_core::sql::{Cell, Connection, Dialect, Fault, Opened, Parameter, Reply, Sql, Statement, base64};
use std::cell::Cell as Flag;

record! {
    /// What R says of a call. `fault` names a [`Fault`], and `words` are then the driver's.
    pub struct Answer { fault, words, rows, changed_rows, dialect, passes_text, is_borrowed }
}

struct DbiConnection {
    /// The cache's settings, which are alive during every call.
    settings: Value,
    is_original: bool,
    /// By this, R finds the connection. It is no part of the cache, so that it is never serialized.
    id: String,
    was_opened: Flag<bool>,
}

pub fn driver(list: Value, settings: &Settings, is_original: bool) -> Result<Sql> {
    let id = format!("{:016x}", random());
    let connection = DbiConnection { settings: list, is_original, id, was_opened: Flag::default() };
    Ok(Sql::new(Box::new(connection), settings.texts("table")?, Box::new(SystemClock), r::poll))
}

impl From<Failure> for Fault {
    fn from(failure: Failure) -> Self {
        Self::Other(failure.into())
    }
}

impl DbiConnection {
    /// A fork has another, so that it never finds its parent's connection.
    fn link_name(&self) -> String {
        format!("{} {}", std::process::id(), self.id)
    }

    fn call<T>(
        &self,
        callback: impl FnOnce(&str) -> Result<Value>,
        read: impl FnOnce(Answer) -> Result<T>,
    ) -> std::result::Result<T, Fault> {
        let list = callback(&self.link_name())?.keep();
        let answer = Answer::from_names(*list)?;
        match answer.fault.to_text().as_str() {
            "" => Ok(read(answer)?),
            "closed" => Err(Fault::Closed),
            "no connection" => Err(Fault::NoConnection(answer.words.to_text())),
            "lost" => Err(Fault::Lost(answer.words.to_text())),
            _ => Err(Fault::Refused(answer.words.to_text())),
        }
    }
}

impl Connection for DbiConnection {
    fn open(&self) -> std::result::Result<Opened, Fault> {
        self.was_opened.set(true);
        let open = |name: &str| callbacks::dbi_open(name, self.settings, self.is_original);
        self.call(open, |answer| {
            Ok(Opened {
                dialect: Dialect::named(&answer.dialect.to_text()).ok_or_else(damaged)?,
                passes_text: answer.passes_text.is_true(),
                is_borrowed: answer.is_borrowed.is_true(),
            })
        })
    }

    fn run(&self, statement: &Statement) -> std::result::Result<Reply, Fault> {
        let parameter = match &statement.parameter {
            Some(Parameter::Bytes(bytes)) => r::raw_of(bytes)?,
            Some(Parameter::Base64(bytes)) => r::texts(std::iter::once(base64(bytes).as_str()))?,
            None => Value::null(),
        }
        .keep();
        let run = |name: &str| callbacks::dbi_run(name, &statement.text, *parameter, statement.gives_rows);
        self.call(run, |answer| {
            let changed_rows = answer.changed_rows.as_number().unwrap_or_default() as u64;
            Ok(Reply { rows: rows_of(answer.rows)?, changed_rows })
        })
    }

    fn close(&self) -> cachers_core::Result<()> {
        Ok(callbacks::dbi_close(&self.link_name())?)
    }
}

impl Drop for DbiConnection {
    fn drop(&mut self) {
        if self.was_opened.get() {
            r::clean_up(|| Ok(self.close()?));
        }
    }
}

/// From a data frame, or from `NULL`.
fn rows_of(frame: Value) -> Result<Vec<Vec<Cell>>> {
    let columns = frame.plain_elements();
    let count = columns.first().map_or(Ok(0), |column| column.len())?;
    (0..count).map(|row| columns.iter().map(|&column| cell_at(column, row)).collect()).collect()
}

fn cell_at(column: Value, row: usize) -> Result<Cell> {
    Ok(match column.kind() {
        Type::STRSXP | Type::VECSXP => Cell::Bytes(r::lend(column.at(row)?)),
        _ => column.number_at(row).map_or(Cell::Null, Cell::Number),
    })
}

//! What the host does for us: connect, and run statements.

use super::dialect::Dialect;
use crate::Error;
use crate::entry::Payload;
use crate::remote::Bytes;
use data_encoding::BASE64;

pub struct Opened {
    pub dialect: &'static Dialect,
    /// The host's driver passes bytes badly, or not at all.
    pub passes_text: bool,
    /// Others use the connection too, so its settings are not ours to change.
    pub is_borrowed: bool,
}

pub enum Parameter {
    Bytes(Payload),
    /// To be passed as the text that [`base64`] gives. The host makes that, so that only its own copy stays.
    Base64(Payload),
}

pub fn base64(bytes: &[u8]) -> String {
    BASE64.encode(bytes)
}

#[derive(Default)]
pub struct Statement {
    pub text: String,
    pub parameter: Option<Parameter>,
    pub gives_rows: bool,
    /// If a row with the key is there, that is no failure, and nothing has changed.
    pub may_conflict: bool,
}

pub enum Cell {
    Null,
    Number(f64),
    /// Text too.
    Bytes(Bytes),
}

#[derive(Default)]
pub struct Reply {
    pub rows: Vec<Vec<Cell>>,
    pub changed_rows: u64,
}

/// The texts are the driver's own words.
pub enum Fault {
    /// There is no connection in this process, and nothing was tried.
    Closed,
    NoConnection(String),
    /// The connection no longer answers, and has been closed.
    Lost(String),
    Refused(String),
    Other(Error),
}

pub trait Connection {
    fn open(&self) -> Result<Opened, Fault>;
    fn run(&self, statement: &Statement) -> Result<Reply, Fault>;
    fn close(&self) -> crate::Result<()>;
}

impl Cell {
    /// 0 for anything else, which only a damaged row has.
    pub fn number(&self) -> f64 {
        if let Self::Number(number) = self { *number } else { 0.0 }
    }

    pub fn into_bytes(self) -> Bytes {
        if let Self::Bytes(bytes) = self { bytes } else { Box::new([]) }
    }
}

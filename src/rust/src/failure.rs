//! How a routine fails. Rust never raises an R error itself: it hands the facts to R's `raise()`.

use cachers_core::{Error, ErrorKind};

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// R is leaving by an error, an interrupt or a restart. No call into R works until the
    /// routine has returned.
    Jump,
    /// Becomes a condition of class `cachers_error_<kind>`.
    Error { kind: &'static str, message: String },
}

impl Failure {
    pub fn new(kind: &'static str, message: impl Into<String>) -> Self {
        Self::Error { kind, message: message.into() }
    }
}

pub fn damaged() -> Failure {
    Failure::new("format", "This cache object is damaged.")
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let kind = match error.kind {
            ErrorKind::Interrupted => return Self::Jump,
            ErrorKind::Io | ErrorKind::Damaged | ErrorKind::Unsupported => "io",
            ErrorKind::Destroyed => "destroyed",
            ErrorKind::Invalid => "argument",
            ErrorKind::Unavailable | ErrorKind::Full | ErrorKind::Refused => "unavailable",
            ErrorKind::Denied => "denied",
            ErrorKind::Incapable => "unsupported",
            ErrorKind::TooLarge => "value",
        };
        Self::new(kind, error.message)
    }
}

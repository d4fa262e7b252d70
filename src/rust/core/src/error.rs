//! The one error type.

use std::{fmt, io, path::Path};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorKind {
    /// The system refused a file operation.
    Io,
    /// The cache's directory is gone or marked as destroyed.
    Destroyed,
    /// Stored bytes are not what was written.
    Damaged,
    /// Stored bytes are whole, but this release cannot read them.
    Unsupported,
    /// A setting cannot work.
    Invalid,
    /// A server cannot be reached, or cannot serve for now.
    Unavailable,
    /// A server serves reads and refuses writes.
    Full,
    /// A server is up, and refused a command for a reason of its own, such as a host's quota.
    Refused,
    /// A server refused the password, or the permission for a command.
    Denied,
    /// A server lacks what the call needs.
    Incapable,
    /// The store cannot take a value this large.
    TooLarge,
    /// A [`crate::Poll`] asked to stop.
    Interrupted,
}

#[derive(Debug, Clone)]
pub struct Error {
    pub kind: ErrorKind,
    pub message: String,
}

impl Error {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// `action` completes "Can't ...".
    pub fn io(action: &str, path: &Path, cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Io, format!("Can't {action} '{}': {cause}.", path.display()))
    }

    pub fn damaged(why: impl Into<String>) -> Self {
        Self::new(ErrorKind::Damaged, why)
    }

    pub fn invalid(why: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, why)
    }

    /// Whether an app can go on without what a server failed to do.
    pub fn is_passing(&self) -> bool {
        matches!(
            self.kind,
            ErrorKind::Unavailable | ErrorKind::Full | ErrorKind::Refused | ErrorKind::TooLarge
        )
    }
}

impl From<io::Error> for Error {
    /// Undoes the conversion below, so that a kind survives a trip through `Read`.
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|other: io::Error| Self::new(ErrorKind::Io, other.to_string()))
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::other(error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

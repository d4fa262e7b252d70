//! An entry that is whole in memory, on its way to a server.

use super::{Payload, Stamp};
use crate::key::Key;
use crate::version::Version;
use crate::{Error, ErrorKind};
use std::fmt::Display;

/// Holds a whole header, whose time and checksum tell one write from another.
pub const HEAD_LEN: usize = 96;

pub struct Packed<'a> {
    pub key: Key<'a>,
    pub stamp: Stamp,
    pub bytes: Payload,
}

impl Packed<'_> {
    pub fn version(&self) -> Version {
        Version::of(self.key, self.stamp)
    }
}

pub fn head_of(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.len().min(HEAD_LEN)]
}

/// `why` is a sentence.
pub fn too_large(key: Key<'_>, why: impl Display) -> Error {
    let key: String = key.as_str().chars().take(80).collect();
    Error::new(ErrorKind::TooLarge, format!("The value for key \"{key}\" is too large: {why}"))
}

/// The most bytes that an entry may have.
#[derive(Clone, Copy)]
pub struct Ceiling {
    pub len: usize,
    /// Completes "... at most 100 bytes".
    pub reason: &'static str,
}

impl Ceiling {
    pub fn refusal(self, key: Key<'_>) -> Error {
        too_large(key, format_args!("{} at most {} bytes.", self.reason, self.len))
    }
}

//! Keys. A [`Key`] is always safe to use as a file name or inside a Redis key.

use std::borrow::Borrow;
use std::fmt;

/// The longest key of a disk cache.
pub const DISK_KEY_LIMIT: usize = 80;
/// The longest key of any other cache.
pub const KEY_LIMIT: usize = 1 << 20;

/// Starts the key of a *record*: what cachers keeps for itself, which is not listed and counts towards no limit.
const RECORD_PREFIX: &str = "_cachers-record-";

pub fn names_record(name: &str) -> bool {
    name.starts_with(RECORD_PREFIX)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Key<'a>(&'a str);

impl<'a> Key<'a> {
    /// Accepts 1 to `limit` characters of `a-z`, `0-9`, `_` and `-`.
    #[inline]
    pub fn new(bytes: &'a [u8], limit: usize) -> Option<Self> {
        if bytes.is_empty() || bytes.len() > limit {
            return None;
        }
        // No early exit: hash keys mix letters and digits, which defeats branch prediction.
        let valid = bytes.iter().fold(true, |valid, &byte| {
            valid & (byte.is_ascii_lowercase() | byte.is_ascii_digit() | (byte == b'_') | (byte == b'-'))
        });
        if valid { std::str::from_utf8(bytes).ok().map(Self) } else { None }
    }

    /// For text that [`Self::new`] has accepted.
    #[inline]
    pub fn already_checked(text: &'a str) -> Self {
        debug_assert!(Self::new(text.as_bytes(), KEY_LIMIT).is_some());
        Self(text)
    }

    pub fn as_str(self) -> &'a str {
        self.0
    }

    /// Whether it looks like the keys of Shiny and memoise. Nobody names a file of their own so.
    pub fn is_hash(self) -> bool {
        self.0.len() >= 32 && self.0.bytes().all(|byte| byte.is_ascii_hexdigit())
    }

    pub fn is_record(self) -> bool {
        names_record(self.0)
    }

    pub fn to_owned(self) -> OwnedKey {
        OwnedKey(self.0.into())
    }
}

impl fmt::Display for Key<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OwnedKey(Box<str>);

impl OwnedKey {
    pub fn key(&self) -> Key<'_> {
        Key(&self.0)
    }
}

impl Borrow<str> for OwnedKey {
    fn borrow(&self) -> &str {
        &self.0
    }
}

#[cfg(test)]
pub(crate) fn key(text: &str) -> Key<'_> {
    Key::new(text.as_bytes(), KEY_LIMIT).unwrap()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn accepts_exactly_the_documented_bytes() {
        let accepted: Vec<u8> = (0..=255).filter(|&byte| Key::new(&[byte], 1).is_some()).collect();
        assert_eq!(accepted, b"-0123456789_abcdefghijklmnopqrstuvwxyz");
    }

    #[test]
    fn checks_the_length() {
        assert!(Key::new(b"", 3).is_none());
        assert!(Key::new(b"abc", 3).is_some());
        assert!(Key::new(b"abcd", 3).is_none());
    }
}

//! Keys that come from R.

use crate::failure::{Failure, Result};
use crate::r::{self, Type, Value, callbacks};
use cachers_core::key::Key;
use std::fmt;

/// A valid key, and the R string that it is. A routine's argument keeps the string alive.
#[derive(Clone, Copy)]
pub struct RKey {
    string: Value,
}

impl RKey {
    #[inline]
    pub fn from_string(string: Value, limit: usize) -> Option<Self> {
        // `NA` is spelt in capitals, so it fails like any other bad key.
        Key::new(string.string_bytes(), limit).map(|_| Self { string })
    }

    #[inline]
    pub fn one(vector: Value, limit: usize) -> Result<Self> {
        let string = match vector.plain_strings() {
            Some(&[string]) => Some(string),
            None if vector.kind() == Type::STRSXP && vector.len()? == 1 => Some(vector.at(0)?),
            _ => None,
        };
        let key = string.and_then(|string| Self::from_string(string, limit));
        key.ok_or_else(|| refuse(vector, limit))
    }

    /// R has checked that `vector` is a character vector.
    pub fn many(vector: Value, limit: usize) -> Result<Vec<Self>> {
        let check = |string| {
            Self::from_string(string, limit)
                .map_or_else(|| Err(refuse(*as_vector(string)?.keep(), limit)), Ok)
        };
        (0..vector.len()?).map(|index| check(vector.at(index)?)).collect()
    }

    #[inline]
    pub fn key(&self) -> Key<'_> {
        // SAFETY: `from_string` has found the string to be ASCII, and R never changes a string.
        Key::already_checked(unsafe { std::str::from_utf8_unchecked(self.string.string_bytes()) })
    }

    #[inline]
    pub fn string(self) -> Value {
        self.string
    }

    /// For a key that goes on to a cache with a lower limit.
    pub fn check_len(self, limit: usize) -> Result<()> {
        if self.key().as_str().len() <= limit { Ok(()) } else { Err(refuse(*self.to_r()?, limit)) }
    }

    /// For R functions that put the key into a message.
    pub fn to_r(self) -> Result<r::Kept> {
        as_vector(self.string).map(Value::keep)
    }
}

fn as_vector(string: Value) -> Result<Value> {
    r::character(std::iter::once(string))
}

#[cold]
fn refuse(key: Value, limit: usize) -> Failure {
    Failure::raised(callbacks::stop_invalid_key(key, limit as f64))
}

impl fmt::Display for RKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.key().fmt(formatter)
    }
}

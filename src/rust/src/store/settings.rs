//! Reads the settings that a constructor checked. Their names are part of the stored format.

use crate::failure::{Result, damaged};
use crate::r::{self, Encoding, Value, callbacks};
use cachers_core::clock::{self, Time};
use cachers_core::entry;
use cachers_core::ledger::Policy;
use cachers_core::limits::Limits;
use std::ffi::{OsStr, OsString};
use std::time::Duration;

/// Longer than anyone waits, and short enough for every system's sockets.
const LONGEST_TIMEOUT: f64 = 1e6;

/// Names and values, after the length of the name, which spares most comparisons.
pub struct Settings(Vec<(usize, Value, Value)>);

impl Settings {
    pub fn new(list: Value) -> Result<Self> {
        let with_len = |(name, value): (Value, Value)| (name.string_bytes().len(), name, value);
        Ok(Self(list.named_elements()?.into_iter().map(with_len).collect()))
    }

    /// `NULL` if there is no such setting.
    pub fn get(&self, name: &str) -> Value {
        self.0
            .iter()
            .find(|(len, other, _)| *len == name.len() && other.string_bytes() == name.as_bytes())
            .map_or_else(Value::null, |&(_, _, value)| value)
    }

    pub fn optional(&self, name: &str) -> Option<Value> {
        Some(self.get(name)).filter(|value| !value.is_null())
    }

    pub fn flag(&self, name: &str) -> bool {
        self.get(name).is_true()
    }

    pub fn number(&self, name: &str) -> Result<f64> {
        self.get(name).as_number().ok_or_else(damaged)
    }

    pub fn span(&self, name: &str) -> Result<Time> {
        self.number(name).map(clock::from_seconds)
    }

    pub fn timeout(&self) -> Result<Duration> {
        Ok(Duration::from_secs_f64(self.number("timeout")?.clamp(0.001, LONGEST_TIMEOUT)))
    }

    /// Text is kept as raw bytes, which no change of locale can translate.
    pub fn bytes(&self, name: &str) -> Result<Vec<u8>> {
        self.get(name).plain_bytes().map(<[u8]>::to_vec).ok_or_else(damaged)
    }

    /// Several of them have a zero between each two.
    pub fn texts(&self, name: &str) -> Result<Vec<String>> {
        Ok(String::from_utf8_lossy(&self.bytes(name)?).split('\0').map(str::to_owned).collect())
    }

    pub fn path(&self, name: &str) -> Result<OsString> {
        let bytes = self.bytes(name)?;
        #[cfg(unix)]
        return Ok(std::os::unix::ffi::OsStringExt::from_vec(bytes));
        #[cfg(windows)]
        return Ok(String::from_utf8_lossy(&bytes).replace('/', "\\").into());
    }

    /// Infinity becomes the largest count.
    pub fn limits(&self) -> Result<Limits> {
        Ok(Limits {
            max_size: self.number("max_size")? as u64,
            max_n: self.number("max_n")? as u64,
            max_age: self.span("max_age")?,
            max_idle: self.span("max_idle")?,
            policy: self.policy(),
        })
    }

    pub fn policy(&self) -> Policy {
        match self.get("evict").to_text().as_str() {
            "fifo" => Policy::Fifo,
            "cost" => Policy::Cost,
            _ => Policy::Lru,
        }
    }
}

pub fn paths_to_r<'a>(paths: impl ExactSizeIterator<Item = &'a OsStr>) -> Result<Value> {
    r::strings(
        paths.map(OsStr::as_encoded_bytes),
        if cfg!(windows) { Encoding::CE_UTF8 } else { Encoding::CE_NATIVE },
    )
}

/// The most threads that may work on one value.
pub fn threads() -> Result<usize> {
    Ok(callbacks::thread_limit()?.map_or(1, |threads| threads as usize))
}

/// A small entry needs no thread, and is spared the look at the option.
pub fn threads_to_read(entry_len: u64) -> Result<usize> {
    if entry::may_use_threads(entry_len) { threads() } else { Ok(1) }
}

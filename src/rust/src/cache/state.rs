//! All of a cache that must survive serialization.

use crate::failure::{Failure, Result, damaged};
use crate::r::{self, Type, Value, known_symbol};

const VERSION: f64 = 2.0;

/// Stored: `list(version, kind, settings, contents)`. A memory cache may have the attribute `records`.
#[derive(Clone, Copy)]
pub struct State(Value);

impl State {
    const LEN: usize = 4;

    /// The list for a new cache.
    pub fn create(kind: &str, settings: Value) -> Result<Value> {
        r::list(&[*r::double(VERSION)?.keep(), *r::text(kind)?.keep(), settings, Value::null()])
    }

    pub fn check(state: Value) -> Result<Self> {
        let len = state.plain_len(Type::VECSXP).filter(|&len| len > 0).ok_or_else(damaged)?;
        match state.plain_at(0).as_number() {
            Some(VERSION) if len == Self::LEN => Ok(Self(state)),
            // Version 1 differs only in its pages, which are widened when they are opened.
            Some(1.0) if len == Self::LEN => {
                r::double(VERSION).map(|version| state.set(0, version)).map(|()| Self(state))
            }
            Some(version) if version > VERSION => Err(Failure::new(
                "format",
                format!(
                    "This cache was saved in format version {version}, which needs a newer release of cachers."
                ),
            )),
            _ => Err(damaged()),
        }
    }

    pub fn kind(self) -> String {
        self.0.plain_at(1).to_text()
    }

    /// The constructor's checked arguments, as a named list.
    pub fn settings(self) -> Value {
        self.0.plain_at(2)
    }

    /// The entries of a memory cache.
    #[inline]
    pub fn contents(self) -> Value {
        self.0.plain_at(3)
    }

    pub fn has_records(self) -> Result<bool> {
        Ok(!self.0.attribute(known_symbol!("records")?).is_null())
    }

    /// The state of the memory cache that holds this one's records, which is made on first use.
    pub fn records(self) -> Result<Self> {
        if !self.has_records()? {
            let records = Self::create("cache_mem", Value::null())?.keep();
            r::set_slot(self.0, r::name("records")?, *records)?;
        }
        Self::check(self.0.attribute(known_symbol!("records")?))
    }

    pub fn set_contents(self, contents: Value) {
        self.0.set(3, contents);
    }
}

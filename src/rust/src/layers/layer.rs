//! One cache inside another.

use crate::cache::Cache;
use crate::failure::{Failure, Result};
use crate::r::{Value, callbacks};
use crate::store::{Settings, Write};
use cachers_core::Condition;
use cachers_core::clock::NEVER;
use cachers_core::write_options::WriteOptions;
use std::rc::Rc;

pub type Resolve = fn(Value) -> Result<Rc<Cache>>;

/// The cache is found anew for each call, since a finalizer may close it and another reopen it.
#[derive(Clone, Copy)]
pub struct Link {
    pub handle: Value,
    pub resolve: Resolve,
}

impl Link {
    /// The call counts and is logged there, as one from R would be.
    #[inline]
    pub fn with<T>(self, method: impl FnOnce(&Cache) -> Result<T>) -> Result<T> {
        (self.resolve)(self.handle)?.run(method)
    }
}

pub struct Layer {
    pub link: Link,
    pub class: String,
    /// It gives a receipt for what it stores.
    pub has_versions: bool,
    /// Counted from 1.
    number: usize,
    is_foreign: bool,
    /// It is a `memoryCache()` or a `diskCache()` that cannot store `key_missing()`.
    refuses_sentinel: bool,
    /// Names of methods, and "ttl" if its `set` has no such argument.
    lacks: Vec<Value>,
}

pub fn expires(options: WriteOptions) -> bool {
    options.ttl.min(options.deadline) != NEVER
}

impl Layer {
    /// From what `describe_layer()` in R gives.
    pub fn new(description: Value, number: usize, resolve: Resolve) -> Result<Self> {
        let fields = Settings::new(description)?;
        Ok(Self {
            link: Link { handle: fields.get("handle"), resolve },
            class: fields.get("class").to_text(),
            has_versions: false,
            number,
            is_foreign: fields.flag("is_foreign"),
            refuses_sentinel: fields.flag("refuses_sentinel"),
            lacks: fields.get("lacks").plain_strings().unwrap_or_default().to_vec(),
        })
    }

    pub fn has(&self, need: &str) -> bool {
        !self.lacks.iter().any(|name| name.string_bytes() == need.as_bytes())
    }

    /// A copy must keep the entry's deadline, and that it came from a promise.
    pub fn can_hold(&self, options: WriteOptions) -> bool {
        !self.is_foreign || (!options.notes.is_async && (!expires(options) || self.has("ttl")))
    }

    pub fn check_value(&self, value: Value) -> Result<()> {
        if self.refuses_sentinel && value.has_class() {
            callbacks::storable(value, true)?;
        }
        Ok(())
    }

    #[inline]
    pub fn set(&self, writes: &[Write]) -> Result<bool> {
        self.link.with(|cache| match writes {
            &[write] => cache.set(write, Condition::Always),
            _ => cache.set_many(writes.to_vec()),
        })
    }

    pub fn refuse(&self, call: &str, why: &str) -> Failure {
        Failure::new("layer", format!("Layer {} ({}) can't honour `{call}`: {why}.", self.number, self.class))
    }

    pub fn require_ours(&self, call: &str) -> Result<()> {
        if self.is_foreign { Err(self.refuse(call, "it is not a store of cachers")) } else { Ok(()) }
    }
}

/// To be checked before any layer is changed.
pub fn require(layers: &[Layer], need: &str, call: &str) -> Result<()> {
    match layers.iter().find(|layer| !layer.has(need)) {
        None => Ok(()),
        Some(layer) if need == "ttl" => Err(layer.refuse(call, "its `set` method has no `ttl` argument")),
        Some(layer) => Err(layer.refuse(call, &format!("it has no `{need}` method"))),
    }
}

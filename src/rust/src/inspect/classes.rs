//! The classes that the walks treat apart. R names them when the package is loaded.

use crate::r::Value;
use std::cell::Cell;

/// Character vectors that the package's namespace keeps alive.
#[derive(Clone, Copy)]
pub struct Classes {
    /// `cache_key()` asks `key_proxy()` in R about these.
    pub proxy: Value,
    /// `cached()` asks `tracked_view()` in R about these.
    pub viewed: Value,
    /// Those among them that can change while no variable does.
    pub changing: Value,
    /// `deep_size()` stops at these.
    pub shared: Value,
}

thread_local! {
    static CLASSES: Cell<Classes> = Classes { proxy: Value::null(), viewed: Value::null(), changing: Value::null(), shared: Value::null() }.into();
}

impl Classes {
    pub fn install(self) {
        CLASSES.set(self);
    }

    pub fn current() -> Self {
        CLASSES.get()
    }
}

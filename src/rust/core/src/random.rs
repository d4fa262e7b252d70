//! Random numbers for names, tokens and phases. They leave R's generator alone.

use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

/// A fork inherits the keys of `RandomState`, so the process and the time are mixed in.
pub fn random() -> u64 {
    RandomState::new().hash_one((std::process::id(), SystemTime::now()))
}

//! Where every call from R ends.

use super::value::Value;
use crate::failure::{Failure, Result};
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Turns a failure or a panic into an R error, which `init.c` lets go once Rust has returned.
/// Left to extendr, the error would jump over Rust's frames, with its text as a format string.
#[inline]
pub fn boundary(routine: impl FnOnce() -> Result<Value>) -> Value {
    catch_unwind(AssertUnwindSafe(routine)).unwrap_or_else(failure_of).unwrap_or_else(raise)
}

// These two stand apart, since every routine gets a copy of `boundary`.

#[cold]
fn failure_of(panic: Box<dyn Any + Send>) -> Result<Value> {
    let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    Err(Failure::new("internal", format!("This is a bug in cachers: {}", cause.unwrap_or("a panic"))))
}

#[cold]
fn raise(failure: Failure) -> Value {
    failure.raise();
    Value::null()
}

//! Going on after R has raised an error inside some Rust work.

use super::boundary::boundary;
use super::ffi;
use super::guarded::allocate;
use super::value::{Kept, Type, Value};
use crate::failure::{Failure, Result};
use std::ffi::c_void;

type Work<'a> = &'a mut dyn FnMut();

/// # Safety
/// `data` must point to a [`Work`].
unsafe extern "C" fn run_work(data: *mut c_void) {
    // SAFETY: as the caller promises.
    unsafe { (*data.cast::<Work<'_>>())() }
}

/// As `tryCatch()`: the inner error is R's condition, which no handler of the caller has seen. An interrupt goes on.
pub fn catching<T>(work: impl FnOnce() -> Result<T>) -> Result<std::result::Result<T, Kept>> {
    let (mut work, mut result, mut error) = (Some(work), None, Value::null());
    let mut run = || {
        boundary(|| {
            result = work.take().map(|work| work()).transpose()?;
            Ok(Value::null())
        });
    };
    let mut run: Work<'_> = &mut run;
    // SAFETY: the work outlives the call, no panic leaves `boundary`, and no jump leaves `cachers_catch`.
    if unsafe { ffi::cachers_catch(run_work, (&raw mut run).cast(), &raw mut error.0) } == 0 {
        return Err(Failure::Jump);
    }
    Ok(result.ok_or_else(|| error.keep()))
}

/// The same for a call, which is evaluated in the frame of a running function.
pub fn try_call(call: Value, frame: Value) -> Result<std::result::Result<Kept, Kept>> {
    assert!(frame.is_environment());
    let (error_box, mut value) = (allocate(Type::VECSXP, 1)?.keep(), Value::null());
    // SAFETY: live objects of the types that it takes, and no jump leaves `cachers_try`.
    if unsafe { ffi::cachers_try(call.0, frame.0, error_box.0, &raw mut value.0) } == 0 {
        return Err(Failure::Jump);
    }
    let error = error_box.plain_at(0);
    Ok(if error.is_null() { Ok(value.keep()) } else { Err(error.keep()) })
}

/// Runs even while a jump is held, which then goes on. Its own failure is dropped.
pub fn clean_up(work: impl FnOnce() -> Result<()>) {
    let mut work = Some(work);
    let mut run = || drop(work.take().map(catching));
    let mut run: Work<'_> = &mut run;
    // SAFETY: the work outlives the call and does not panic, and no jump leaves `cachers_clean_up`.
    unsafe { ffi::cachers_clean_up(run_work, (&raw mut run).cast()) }
}

//! Calls `read_fn` and `write_fn` through extendr.
//!
//! extendr evaluates at top level, where the caller's handlers are hidden and an error loses its
//! condition. So it is given a closure that returns all that happened as data (see `callbacks.R`).

use super::{Kept, Value, call};
use crate::failure::{Failure, Result};
use extendr_api::{Function, GetSexp, Pairlist, Robj};

/// Calls `function` with the elements of the list `arguments`, and gives the outcome as data.
pub fn call_back(function: Value, arguments: Value) -> Result<Kept> {
    let catcher = call(c"as_catcher", &[function])?.keep();
    // SAFETY: both objects are alive, and an `Robj` only adds protection until it is dropped.
    let (catcher, arguments) =
        unsafe { (Robj::from_sexp(catcher.0.cast()), Robj::from_sexp(arguments.0.cast())) };
    let outcome =
        Function::try_from(catcher).and_then(|catcher| catcher.call(Pairlist::from_pairs([("", arguments)])));
    let outcome = outcome
        .map_err(|_| Failure::new("callback", "`read_fn` or `write_fn` left by a jump to the top level."))?;
    // SAFETY: the object is protected again before the `Robj` lets go of it.
    Ok(Value(unsafe { outcome.get() }.cast()).keep())
}

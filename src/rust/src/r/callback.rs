//! Calls `read_fn` and `write_fn` through extendr.
//!
//! extendr evaluates at top level, where the caller's handlers are hidden and an error loses its
//! condition. So it is given a closure that returns all that happened as data (see `store-callbacks.R`).

use super::{Kept, Value, call};
use crate::failure::{Failure, Result};
use extendr_api::{Eval, GetSexp, Language, Robj};

/// Calls `function` with the elements of the list `arguments`, and gives the outcome as data.
pub fn call_back(function: Value, arguments: Value) -> Result<Kept> {
    let catcher = call(c"as_catcher", &[function])?.keep();
    let call = Language::from_values([Robj::from(*catcher), Robj::from(arguments)]);
    let outcome = call
        .as_robj()
        .eval()
        .map_err(|_| Failure::new("callback", "`read_fn` or `write_fn` left by a jump to the top level."))?;
    Ok(Value::of(&outcome).keep())
}

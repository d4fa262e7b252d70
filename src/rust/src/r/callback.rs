//! Calls `read_fn` and `write_fn` through extendr.
//!
//! extendr evaluates at top level, where the caller's handlers are hidden and an error loses its
//! condition. So it is given a closure that returns all that happened as data (see `callbacks.R`).

use super::{Kept, Value, call, ffi};
use crate::failure::{Failure, Result};
use extendr_api::{Environment, Eval, GetSexp, Language, Robj};

/// Calls `function` with the elements of the list `arguments`, and gives the outcome as data.
pub fn call_back(function: Value, arguments: Value) -> Result<Kept> {
    let catcher = call(c"as_catcher", &[function])?.keep();
    // SAFETY: the objects are alive, and an `Robj` only adds protection until it is dropped.
    let [catcher, arguments, base] =
        [catcher.0, arguments.0, ffi::R_BaseEnv].map(|object| unsafe { Robj::from_sexp(object.cast()) });
    // Not `Function::call`, which links in extendr's printing of R objects, and a non-API symbol with it.
    let outcome = Environment::try_from(base)
        .and_then(|base| Language::from_values([catcher, arguments]).as_robj().eval_with_env(&base));
    let outcome = outcome
        .map_err(|_| Failure::new("callback", "`read_fn` or `write_fn` left by a jump to the top level."))?;
    // SAFETY: the object is protected again before the `Robj` lets go of it.
    Ok(Value(unsafe { outcome.get() }.cast()).keep())
}

//! Whether caching is on, and nobody is to be told of each call. In any doubt it says no, and `cached-switches.R` decides.

use crate::failure::Result;
use crate::r::{self, Value, known_symbol};

pub fn are_as_usual(session: Value) -> Result<bool> {
    let enabled = r::option(known_symbol!("cachers.enabled")?);
    let is_enabled = if enabled.is_null() {
        std::env::var_os("CACHERS_ENABLED")
            .is_none_or(|text| text.is_empty() || text.eq_ignore_ascii_case("true"))
    } else {
        enabled.is_true()
    };
    let verbose = r::option(known_symbol!("cachers.verbose")?);
    Ok(is_enabled && (verbose.is_null() || verbose.as_number() == Some(0.0)) && is_untraced(session)?)
}

/// `untraced_while` is `NULL`, or a list of variables that would change if tracing began: each a home, a symbol and a value.
fn is_untraced(session: Value) -> Result<bool> {
    let variables = r::look_up_field(known_symbol!("untraced_while")?, session)?;
    for variable in variables.plain_elements().chunks_exact(3) {
        if r::look_up_field(variable[1], variable[0])? != variable[2] {
            return Ok(false);
        }
    }
    Ok(!variables.is_null())
}

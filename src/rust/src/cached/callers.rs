//! Whose code runs in a frame. Watchers ask that many times in a call.

use crate::cached::dependencies::bindings::is_namespace;
use crate::failure::Result;
use crate::r::{self, Value, known_symbol};

/// The name of the package, or `NULL` for a script. `scopes` is a list of environments that count as a script's.
pub fn package_of_frame(frame: Value, scopes: Value) -> Result<Value> {
    for environment in frame.environment_chain() {
        if environment == Value::base_namespace() {
            return r::text("base");
        }
        if is_namespace(environment)? {
            let about = r::look_up_field(known_symbol!(".__NAMESPACE__.")?, environment)?;
            let spec =
                if about.is_environment() { r::look_up_field(known_symbol!("spec")?, about)? } else { about };
            if let Some(&[name, ..]) = spec.plain_strings() {
                return r::character(std::iter::once(name));
            }
        }
        if environment == Value::global_environment() || scopes.plain_elements().contains(&environment) {
            break;
        }
    }
    Ok(Value::null())
}

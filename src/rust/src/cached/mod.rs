//! `cached()`: what a function depends on, the key of a call, and its entry.
//!
//! | Part | Job |
//! | --- | --- |
//! | `syntax` | reads a piece of code, and gives its facts |
//! | `dependencies` | follows those facts to all that a function depends on, and makes its plan |
//! | `arguments`, `call` | make the key of one call |
//! | `files` | notes the files that a call uses, and checks them |
//! | `entry` | takes the usual hit, and readies a result for storing |

pub mod arguments;
pub mod call;
pub mod callers;
pub mod dependencies;
pub mod entry;
pub mod files;
mod last_object;
pub mod syntax;

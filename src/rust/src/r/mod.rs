//! R, as the rest of the crate sees it. Whatever can make R jump returns a `Result`.

pub mod callback;
mod ffi;
mod guarded;
pub mod page;
pub mod signals;
pub mod stream;
mod value;
mod vector;

pub use guarded::*;
pub use value::{Encoding, Kept, Type, Value};

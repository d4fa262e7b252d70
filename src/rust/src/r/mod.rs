//! R, as the rest of the crate sees it. Whatever can make R jump returns a `Result`.

mod boundary;
pub mod callbacks;
mod environment;
pub mod ffi;
mod guarded;
mod lend;
pub mod mapping;
mod mapping_memory;
pub mod page;
mod parts;
pub mod record;
mod recovery;
pub mod signals;
pub mod stream;
mod value;

pub use boundary::boundary;
pub use environment::*;
pub use guarded::*;
pub use lend::{lend, move_to_r, raw_of};
pub use parts::*;
pub use recovery::{catching, clean_up, try_call};
pub use value::{Encoding, Kept, Kind, Type, Value, Vector, na_double};

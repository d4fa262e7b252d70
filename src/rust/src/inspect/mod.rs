//! Walks over R values: their size, their deep size, their hash, and the names in code.

mod alive;
mod bytes;
mod cache_key;
mod classes;
pub mod contents;
mod deep_size;
mod encoder;
mod halves;
pub mod hash;
mod held_size;
mod incidental;
pub mod mentions;
mod mutable;
mod numbers;
mod object_size;
mod walk;

pub use alive::{Alive, Support};
pub use cache_key::cache_key;
pub use classes::Classes;
pub use deep_size::deep_size;
pub use held_size::HeldSizer;
pub use mutable::mutable_parts;
pub use object_size::{Shallow, object_size};
pub use walk::Walk;

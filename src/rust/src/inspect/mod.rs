//! Walks over R values: their size, their deep size and their hash.

mod bytes;
mod deep_size;
mod hash;
mod numbers;
mod object_size;
mod walk;

pub use deep_size::deep_size;
pub use hash::hash;
pub use object_size::object_size;

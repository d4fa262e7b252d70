//! Walks over R values: their size, their deep size, and their hash.

mod alive;
mod bytes;
mod cache_key;
mod deep_size;
mod encoder;
mod halves;
pub mod hash;
mod held_size;
mod incidental;
mod known;
mod numbers;
mod object_size;
mod proxy;
mod walk;

pub use alive::{Alive, Support};
pub use cache_key::cache_key;
pub use deep_size::deep_size;
pub use held_size::HeldSizer;
pub use known::Known;
pub use object_size::{Shallow, object_size};
pub use proxy::ProxyMethods;
pub use walk::Walk;

//! The stores that are made of other caches.

mod copies;
mod layer;
mod layered;
mod listing;
mod locks;
mod read;
mod readonly;
mod stack;
mod write;

pub use layer::{Link, Resolve};
pub use readonly::ReadOnlyStore;
pub use stack::LayeredStore;

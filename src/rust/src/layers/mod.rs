//! The stores that are made of other caches.

mod layer;
mod listing;
mod locks;
mod readonly;
mod stack;

pub use layer::{Link, Resolve};
pub use readonly::ReadOnlyStore;
pub use stack::LayeredStore;

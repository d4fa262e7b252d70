//! A cache, whatever its store: the handle that R holds, the methods, and who computes a value.

pub mod answers;
pub mod computing;
pub mod handle;
mod kinds;
pub mod leaf;
mod log_copies;
mod methods;
pub mod pending;
pub mod records;
pub mod sources;
pub mod state;
pub mod write_options;

pub use methods::Cache;

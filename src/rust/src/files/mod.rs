//! The state of files, as `cached()` records it on a miss and checks it on a hit.

mod events;
mod facts;
mod paths;
mod state;

pub use events::{file_event, forget_events};
pub use facts::changed_files;

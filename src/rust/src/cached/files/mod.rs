//! The state of files, as `cached()` records it on a miss and checks it on a hit.

mod facts;
mod notes;
mod paths;
mod state;
#[cfg(windows)]
mod windows;

pub use facts::changed_files;
pub use notes::{forget_uses, note_facts, note_uses, places_of, rows_since};
pub use state::change_time;

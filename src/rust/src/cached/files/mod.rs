//! The state of files, as `cached()` records it on a miss and checks it on a hit.

mod facts;
mod folders;
mod notes;
mod open;
mod paths;
mod state;
#[cfg(windows)]
mod windows;

pub use facts::changed_files;
pub use notes::{forget_uses, note_facts, note_rows, note_uses, places_of, rows_since};
pub use open::text_in;
pub use paths::expanded;
pub use state::change_time;

//! A cache directory that many processes share.
//!
//! The entry files are the truth. A journal lets each process follow the others' writes without a
//! scan, and a slow sweep catches whatever the journal does not know.

mod claim;
mod directory;
mod entry_file;
mod index;
mod journal;
pub mod journal_format;
mod layout;
mod lock_file;
mod lookup;
mod mapped_file;
mod mount;
mod picture;
mod prune;
mod records;
mod removal;
mod spelling;
mod staging;
mod state;
mod survey;
mod sweep;
mod sys;
#[cfg(test)]
mod tests;
mod throttle;
mod transaction;
mod watch;

pub use directory::prepare;
pub use layout::Privacy;
pub use lock_file::LockFile;
pub use lookup::Found;
pub use mapped_file::MappedFile;
pub use removal::Destruction;
pub use state::{Disk, Options};

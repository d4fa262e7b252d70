//! The entry format: a stream of bytes cut into blocks, each one a gzip member with a header field
//! of ours. Any gzip reader sees the plain stream. `vignette("storage")` gives the layout.

mod block;
mod estimate;
mod header;
mod packed;
mod payload;
mod pipeline;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

pub use header::{DEADLINE_AT, MAX_HEADER_LEN, Stamp, WRITTEN_AT, peek_stamp};
pub(crate) use header::{encode_stamp, read_stamp};
pub use packed::{Ceiling, HEAD_LEN, Packed, head_of, too_large};
pub use payload::Payload;
pub(crate) use pipeline::Pipeline;
pub use reader::EntryReader;
pub use writer::{EntryWriter, Packing};

/// The most bytes that a block holds. Readers refuse larger ones, which bounds their memory.
const BLOCK_LEN: usize = 512 * 1024;
/// The most that deflate can make of a block, with room to spare.
const MAX_PACKED_LEN: usize = BLOCK_LEN + BLOCK_LEN / 64;

/// False for an entry too short to have a second block, however well its first one deflated.
pub fn may_use_threads(entry_len: u64) -> bool {
    const DEFLATES_BEST_RATIO: usize = 1032;
    entry_len > (BLOCK_LEN / DEFLATES_BEST_RATIO) as u64
}

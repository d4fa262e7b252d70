//! Hashes a long vector as two halves, on two threads. One thread is bound by how fast it can read memory.

use super::numbers::write_in_steps;
use crate::failure::Result;
use crate::r::{self, Kind, Value, callbacks, signals};
use std::thread::{self, Builder};
use twox_hash::XxHash3_128;

/// From this many bytes on, a thread pays for itself.
pub const LONG_LEN: usize = 2 << 20;

/// The result is the same for an ALTREP vector, and with only one thread.
pub fn hash_halves(vector: Value, is_raw_bits: bool) -> Result<[[u8; 16]; 2]> {
    let kind = vector.kind();
    let middle = vector.len()? / 2 * kind.width().expect("an atomic vector");
    let [mut first, mut second] = [XxHash3_128::new(), XxHash3_128::new()];
    let write = |state: &mut XxHash3_128, bytes: &[u8]| {
        write_in_steps(state, kind, is_raw_bits, bytes, &mut Vec::new())
    };
    let may_use_thread = callbacks::thread_limit()?.is_some_and(|limit| limit >= 2.0);
    let mut has_used_thread = false;
    if let Some((start, end)) =
        vector.plain_bytes().filter(|_| may_use_thread).map(|bytes| bytes.split_at(middle))
    {
        thread::scope(|scope| {
            let mut work = Some(|| write(&mut second, end));
            signals::shield(&mut || {
                has_used_thread =
                    work.take().is_some_and(|work| Builder::new().spawn_scoped(scope, work).is_ok());
            });
            if has_used_thread {
                write(&mut first, start);
            }
        });
    }
    if !has_used_thread {
        let mut done = 0;
        r::for_each_region(vector, |region| {
            let (start, end) = region.split_at(middle.saturating_sub(done).min(region.len()));
            write(&mut first, start);
            write(&mut second, end);
            done += region.len();
        })?;
    }
    Ok([first, second].map(|state| state.finish_128().to_le_bytes()))
}

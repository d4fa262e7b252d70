//! Waiting for another process.

use crate::failure::Result;
use crate::r::callbacks;
use cachers_core::clock::{Time, to_seconds};
use cachers_core::stopwatch::{note_wait, work_time};

/// The time does not count in the cost of any value, not even of one that needs this one. R does the sleeping,
/// so that it can be interrupted.
pub fn wait_for_others(span: Time) -> Result<()> {
    let started = work_time();
    let slept = callbacks::sleep(to_seconds(span));
    note_wait(work_time() - started);
    slept.map(drop)
}

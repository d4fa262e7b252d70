//! Claims on keys, and waiving one.
//!
//! A claim's file is empty. Its holder waives it by leaving it behind with a length, which a full
//! disk can still give it. The mtime tells when that was.

use super::entry_file::{self, file_time};
use super::layout::CLAIM_SUFFIX;
use super::lock_file::{self, LockFile};
use super::state::Disk;
use super::sys;
use crate::Claim;
use crate::clock::{self, SECOND, Time};
use crate::key::Key;
use std::fs;
use std::hash::BuildHasher;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

/// Long enough for every waiter to ask again.
const WAIVER_SPAN: Time = SECOND;

fn now() -> Time {
    clock::from_system(SystemTime::now())
}

fn is_waived(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok_and(|metadata| {
        let since = entry_file::mtime(&metadata);
        metadata.len() > 0 && (now() - since).abs() < WAIVER_SPAN + entry_file::resolution(since)
    })
}

impl Disk {
    pub fn claim(&self, key: Key<'_>) -> Claim<LockFile> {
        let path = self.layout.claim(key);
        let acquired =
            LockFile::acquire(&self.layout, path.clone(), |path| self.layout.open_for_locking(path));
        // Looked at afterwards, since the holder may have waived just before it let go.
        match (acquired, is_waived(&path)) {
            (Ok(Some(file)), true) => {
                file.leave();
                Claim::Granted(None)
            }
            (Ok(None), false) => Claim::Busy,
            (acquired, _) => Claim::Granted(acquired.ok().flatten()),
        }
    }
}

/// Removes the claims in the hidden folder whose holder has died or whose waiver has run out.
pub fn clear_stale(hidden: &Path) {
    for item in fs::read_dir(hidden).into_iter().flatten().flatten() {
        let path = item.path();
        if item.file_name().as_encoded_bytes().ends_with(CLAIM_SUFFIX.as_bytes()) && !is_waived(&path) {
            lock_file::remove_if_abandoned(&path, &path);
        }
    }
}

/// False if the last call was for the same folder, in the same second.
fn is_clearing_due(hidden: &Path) -> bool {
    static LAST: AtomicU64 = AtomicU64::new(0);
    let this = foldhash::fast::FixedState::default().hash_one((hidden, now() / WAIVER_SPAN));
    LAST.swap(this, Ordering::Relaxed) != this
}

impl LockFile {
    /// Ends a claim whose value could not be kept. For about a second, everybody who asks for the
    /// key is granted it, so that those who waited compute side by side and not in turn.
    pub fn waive(self) {
        if !self.is_ours() || self.file.set_len(1).is_err() {
            return;
        }
        sys::set_mtime(&self.file, &self.path, file_time(now()));
        let path = self.path.clone();
        self.leave();
        // Where no write succeeds, no sweep comes to do this.
        path.parent().into_iter().filter(|hidden| is_clearing_due(hidden)).for_each(clear_stale);
    }
}

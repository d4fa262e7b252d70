//! How this process reaches a directory, which decides how far its locks and its view of files can be trusted.

use super::sys;
use std::fs;
use std::path::Path;
use std::sync::OnceLock;

#[derive(Debug, Clone, Copy)]
pub struct Mount {
    /// On a file system that machines share, what the system says of a file may be out of date.
    pub is_local: bool,
    /// The same for processes that are sure to see each other's locks: those on one machine and one mount.
    pub id: u32,
}

impl Mount {
    pub const UNKNOWN: Self = Self { is_local: false, id: 0 };

    /// `None` if the directory is not there.
    pub fn of(dir: &Path) -> Option<Self> {
        static MACHINE: OnceLock<Vec<u8>> = OnceLock::new();
        let [device, _] = sys::number_of(&fs::metadata(dir).ok()?);
        let id =
            libdeflater::crc32(&[MACHINE.get_or_init(sys::machine_id), &device.to_le_bytes()[..]].concat());
        Some(Self { is_local: sys::is_local(dir), id })
    }
}

//! The time of a file's last change on Windows, which neither R nor Rust's stable library gives.

use std::ffi::c_void;
use std::fs::OpenOptions;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsRawHandle, RawHandle};
use std::path::Path;

const FILE_READ_ATTRIBUTES: u32 = 0x80;
const FILE_BASIC_INFO_CLASS: i32 = 0;
/// Windows counts ticks from 1601.
const TICKS_BEFORE_1970: i64 = 116_444_736_000_000_000;
const NANOSECONDS_PER_TICK: i64 = 100;

/// `FILE_BASIC_INFO`.
#[repr(C)]
#[derive(Default)]
struct BasicInfo {
    created: i64,
    accessed: i64,
    written: i64,
    changed: i64,
    attributes: u32,
}

#[link(name = "kernel32")]
unsafe extern "system" {
    fn GetFileInformationByHandleEx(file: RawHandle, class: i32, info: *mut c_void, len: u32) -> i32;
}

/// In nanoseconds since 1970. `None` where the file system keeps no such time, as FAT does not.
pub fn change_time(path: &Path) -> Option<i64> {
    // A handle that asks for so little is refused by no other, and holds none up.
    let file = OpenOptions::new().access_mode(FILE_READ_ATTRIBUTES).open(path).ok()?;
    let mut info = BasicInfo::default();
    // SAFETY: the handle is open, and the buffer has the layout of that class and the length given.
    let succeeded = unsafe {
        GetFileInformationByHandleEx(
            file.as_raw_handle(),
            FILE_BASIC_INFO_CLASS,
            (&raw mut info).cast(),
            size_of::<BasicInfo>() as u32,
        )
    };
    (succeeded != 0 && info.changed > 0)
        .then(|| (info.changed - TICKS_BEFORE_1970).wrapping_mul(NANOSECONDS_PER_TICK))
}

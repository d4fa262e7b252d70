//! From R's strings to paths, and back.

use crate::failure::Result;
use crate::r::{self, Encoding, Value};
use std::path::{Path, PathBuf};

const LONGEST_PATH: usize = 4096;

const FILE_SCHEME: &[u8] = b"file://";

pub fn path_from(bytes: &[u8]) -> PathBuf {
    #[cfg(unix)]
    return <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into();
    #[cfg(windows)]
    return String::from_utf8_lossy(bytes).into_owned().into();
}

pub fn bytes_from(path: &Path) -> Vec<u8> {
    #[cfg(unix)]
    return path.as_os_str().as_encoded_bytes().to_vec();
    #[cfg(windows)]
    return path.to_string_lossy().replace('\\', "/").into_bytes();
}

pub fn expanded(string: Value) -> Result<PathBuf> {
    let bytes = string.string_bytes();
    if !bytes.starts_with(b"~") && (bytes.is_ascii() || string.encoding() == Encoding::CE_NATIVE) {
        return Ok(path_from(bytes.strip_prefix(FILE_SCHEME).unwrap_or(bytes)));
    }
    let path = r::call(c"native_path", &[*r::character(std::iter::once(string))?.keep()])?;
    Ok(path_from(path.at(0)?.string_bytes()))
}

/// Readers take data and URLs where they take a path. A look at another host's path may take long.
pub fn may_be_path(string: Value, is_guess: bool) -> bool {
    let bytes = string.string_bytes();
    let is_remote = || {
        (bytes.windows(3).any(|part| part == b"://") && !bytes.starts_with(FILE_SCHEME))
            || (is_guess && (bytes.starts_with(b"//") || bytes.starts_with(b"\\\\")))
    };
    !string.is_na_string()
        && (1..=LONGEST_PATH).contains(&bytes.len())
        && !bytes.contains(&b'\n')
        && !matches!((bytes[0], bytes[bytes.len() - 1]), (b'{', b'}') | (b'[', b']') | (b'<', b'>'))
        && !is_remote()
}

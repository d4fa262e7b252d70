//! From R's strings to paths, and back.

use crate::failure::Result;
use crate::r::{self, Encoding, Value, callbacks};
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

fn through_r(callback: fn(Value) -> Result<Value>, string: Value) -> Result<Vec<u8>> {
    let text = callback(*r::character(std::iter::once(string))?.keep())?;
    Ok(text.at(0)?.string_bytes().to_vec())
}

pub fn native_bytes(string: Value) -> Result<Vec<u8>> {
    let is_native = string.string_bytes().is_ascii() || string.encoding() == Encoding::CE_NATIVE;
    if is_native { Ok(string.string_bytes().to_vec()) } else { through_r(callbacks::native_text, string) }
}

pub fn expanded(string: Value) -> Result<PathBuf> {
    let has_tilde = string.string_bytes().starts_with(b"~");
    let bytes = if has_tilde { through_r(callbacks::native_path, string) } else { native_bytes(string) }?;
    Ok(path_from(bytes.strip_prefix(FILE_SCHEME).unwrap_or(&bytes)))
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

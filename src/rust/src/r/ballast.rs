//! What mappings hold beyond R's sight: pages that have been changed, and files that have been deleted.

use foldhash::HashMap;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

/// A collection is due when about so many bytes have been changed since the last.
const MOST_CHANGED: usize = 128 << 20;
const LENT_PER_LOOK: usize = 16 << 20;
const SAMPLE_COUNT: usize = 64;

/// Tells one file from another well enough for counting.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FileMark {
    pub len: u64,
    pub seal: u32,
}

#[derive(Default)]
pub struct Ballast {
    /// How many mappings each file has, and the bytes of all those files.
    files: HashMap<FileMark, usize>,
    file_bytes: u64,
    /// The rest is since the last collection.
    added_file_bytes: u64,
    /// By address, the lengths of the vectors whose memory was asked for in order to write. Few are written to.
    lent: BTreeMap<usize, usize>,
    lent_since_look: usize,
}

/// Threads of other packages ask for a vector's memory too.
pub fn ballast() -> MutexGuard<'static, Ballast> {
    static BALLAST: LazyLock<Mutex<Ballast>> = LazyLock::new(Mutex::default);
    BALLAST.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Ballast {
    pub fn note_mapped(&mut self, file: FileMark) {
        let count = self.files.entry(file).or_default();
        *count += 1;
        if *count == 1 {
            self.file_bytes += file.len;
            self.added_file_bytes += file.len;
        }
    }

    pub fn note_unmapped(&mut self, file: FileMark, memory: Range<usize>) {
        if let Some(count) = self.files.remove(&file) {
            self.files.extend((count > 1).then_some((file, count - 1)));
            self.file_bytes -= if count == 1 { file.len } else { 0 };
        }
        while let Some((&address, _)) = self.lent.range(memory.clone()).next() {
            self.lent.remove(&address);
        }
    }

    pub fn note_lent(&mut self, address: usize, len: usize) {
        self.lent.insert(address, len);
        self.lent_since_look += len;
    }

    pub fn note_collection(&mut self) {
        self.lent.clear();
        (self.lent_since_look, self.added_file_bytes) = (0, 0);
    }

    /// Whether to collect before this file is mapped, for a cache of `max_size`.
    pub fn is_heavy(&mut self, file: FileMark, max_size: u64) -> bool {
        // What the cache has no room for has been deleted. Values in use must not cause a collection at each read.
        let has_deleted_files = !self.files.contains_key(&file)
            && self.file_bytes + file.len > max_size
            && self.added_file_bytes > max_size / 4;
        has_deleted_files || self.has_changed_pages()
    }

    fn has_changed_pages(&mut self) -> bool {
        if self.lent_since_look < LENT_PER_LOOK {
            return false;
        }
        self.lent_since_look = 0;
        let total: usize = self.lent.values().sum();
        if total < MOST_CHANGED {
            return false;
        }
        let step = total / SAMPLE_COUNT;
        let (mut addresses, mut offset) = (Vec::new(), step / 2);
        for (&address, &len) in &self.lent {
            while offset < len {
                addresses.push(address + offset);
                offset += step;
            }
            offset -= len;
        }
        count_changed(&addresses).unwrap_or(addresses.len()) * step >= MOST_CHANGED
    }
}

/// How many of these lie in a page that is the process's own copy. `None` where the system does not tell.
#[cfg(target_os = "linux")]
fn count_changed(addresses: &[usize]) -> Option<usize> {
    use std::os::unix::fs::FileExt;
    const IS_PRESENT_OR_SWAPPED: u64 = 0b11 << 62;
    const IS_OF_A_FILE: u64 = 1 << 61;
    // SAFETY: it only reads a setting.
    let page_len = usize::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).ok()?;
    let pages = std::fs::File::open("/proc/self/pagemap").ok()?;
    addresses.iter().try_fold(0, |count, address| {
        let mut entry = [0; 8];
        pages.read_exact_at(&mut entry, (address / page_len * 8) as u64).ok()?;
        let flags = u64::from_ne_bytes(entry);
        Some(count + usize::from(flags & IS_PRESENT_OR_SWAPPED != 0 && flags & IS_OF_A_FILE == 0))
    })
}

#[cfg(not(target_os = "linux"))]
fn count_changed(_addresses: &[usize]) -> Option<usize> {
    None
}

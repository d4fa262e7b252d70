//! What mappings hold beyond R's sight: changed pages, deleted files, and the system's page tables.

use foldhash::HashMap;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

/// A collection is due when about so many bytes have been changed since the last.
const MOST_CHANGED: usize = 128 << 20;
const LENT_PER_LOOK: usize = 16 << 20;
const SAMPLE_COUNT: usize = 64;
/// In a cache of any size, each new file may have replaced one that is still mapped.
const MOST_NEW_FILE_BYTES: u64 = 4 << 30;
const MOST_PAGE_TABLE_BYTES: u64 = 64 << 20;
/// Page tables take a 512th of what has been read through a mapping.
const MAPPED_PER_PAGE_TABLE_BYTE: u64 = 512;
const MAPPED_PER_LOOK: u64 = 4 << 30;

/// Tells one file from another well enough for counting.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FileMark {
    pub len: u64,
    pub seal: u32,
}

#[derive(Default)]
pub struct MappingMemoryUse {
    /// How many mappings each file has, and the bytes of all those files.
    files: HashMap<FileMark, usize>,
    file_bytes: u64,
    /// The rest is since the last collection.
    added_file_bytes: u64,
    new_file_bytes: u64,
    mapped_bytes: u64,
    mapped_since_look: u64,
    least_page_table_bytes: Option<u64>,
    /// By address, the lengths of the vectors whose memory was asked for in order to write. Few are written to.
    lent: BTreeMap<usize, usize>,
    lent_since_look: usize,
}

/// Threads of other packages ask for a vector's memory too.
pub fn memory_use() -> MutexGuard<'static, MappingMemoryUse> {
    static MEMORY_USE: LazyLock<Mutex<MappingMemoryUse>> = LazyLock::new(Mutex::default);
    MEMORY_USE.lock().unwrap_or_else(PoisonError::into_inner)
}

impl MappingMemoryUse {
    pub fn note_mapped(&mut self, file: FileMark, is_new: bool) {
        self.new_file_bytes += if is_new { file.len } else { 0 };
        self.mapped_bytes += file.len;
        self.mapped_since_look += file.len;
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
        *self =
            Self { files: std::mem::take(&mut self.files), file_bytes: self.file_bytes, ..Self::default() };
    }

    /// Whether to collect before this file is mapped, for a cache of `max_size`.
    pub fn is_heavy(&mut self, file: FileMark, max_size: u64) -> bool {
        // What the cache has no room for has been deleted. Values in use must not cause a collection at each read.
        let has_deleted_files = !self.files.contains_key(&file)
            && self.file_bytes + file.len > max_size
            && self.added_file_bytes > max_size / 4;
        has_deleted_files
            || self.new_file_bytes >= MOST_NEW_FILE_BYTES
            || self.has_changed_pages()
            || self.has_large_page_tables()
    }

    fn has_large_page_tables(&mut self) -> bool {
        if self.mapped_since_look < MAPPED_PER_LOOK {
            return false;
        }
        self.mapped_since_look = 0;
        let bytes = page_table_bytes().unwrap_or(self.mapped_bytes / MAPPED_PER_PAGE_TABLE_BYTE);
        let least = self.least_page_table_bytes.map_or(bytes, |least| least.min(bytes));
        self.least_page_table_bytes = Some(least);
        bytes - least >= MOST_PAGE_TABLE_BYTES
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

/// Of the whole process. Only Linux tells.
fn page_table_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmPTE:"))?;
    Some(1024 * line.trim().strip_suffix(" kB")?.parse::<u64>().ok()?)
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

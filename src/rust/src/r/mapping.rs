//! Private mappings of files, which R's collector ends.
//!
//! R cannot see what they weigh, and the system allows only so many. So it is told when to look.

use super::callbacks;
use super::mapping_memory::{FileMark, memory_use};
use super::{Kept, Kind, Type, Value, make_lease, make_view};
use crate::failure::Result;
use cachers_core::disk::MappedFile;
use memmap2::{MmapMut, MmapOptions};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Mapped text is a dictionary of strings, and for each element its place there. `view.c` has the same type.
pub type TextCode = u16;

/// The bytes of one element of a mapped vector.
pub fn element_width(kind: Type) -> usize {
    kind.width().unwrap_or(size_of::<TextCode>())
}

/// A quarter of what Linux allows a process by default. While so many are in use, values are copied.
const MOST_MAPPINGS: u64 = 16_384;
const MAPPINGS_PER_COLLECTION: u64 = 4096;
/// Addresses run out too. R goes deep enough to unmap in about one quick collection out of twenty.
const BYTES_PER_QUICK_COLLECTION: u64 = 64 << 30;
/// Less than this is quicker to copy.
const SMALLEST_LEN: u64 = 64 << 10;

static ALIVE: AtomicU64 = AtomicU64::new(0);
/// Since the last full collection that we asked for.
static REQUESTS: AtomicU64 = AtomicU64::new(0);
/// Since the last of any kind.
static REQUESTED_BYTES: AtomicU64 = AtomicU64::new(0);

/// What an owner points to.
struct Owned {
    map: MmapMut,
    mark: FileMark,
}

pub struct Mapping {
    lease: Kept,
    memory: Range<*mut u8>,
}

impl Mapping {
    /// `None` if the vectors have to be copied. `max_size` is that of the cache. R code may run.
    pub fn of(file: &MappedFile, max_size: u64) -> Result<Option<Self>> {
        let len = file.contents.body_len;
        if len < SMALLEST_LEN || !file.is_safe_to_map() || !stays_loaded() {
            return Ok(None);
        }
        let is_crowded = REQUESTS.fetch_add(1, Relaxed) >= MAPPINGS_PER_COLLECTION
            && ALIVE.load(Relaxed) >= MAPPINGS_PER_COLLECTION;
        let mark = FileMark { len, seal: file.contents.seal };
        let is_heavy = memory_use().is_heavy(mark, max_size);
        if is_heavy {
            unmap_unreachable()?;
        } else if is_crowded {
            collect(Depth::Full)?;
        } else if REQUESTED_BYTES.load(Relaxed) >= BYTES_PER_QUICK_COLLECTION {
            collect(Depth::Quick)?;
        }
        REQUESTED_BYTES.fetch_add(len, Relaxed);
        if ALIVE.load(Relaxed) >= MOST_MAPPINGS {
            return Ok(None);
        }
        let lease = make_lease()?.keep();
        let [owner, _] = lease.pointer_parts().expect("an external pointer");
        let mut map = map(file);
        if map.is_none() && ALIVE.load(Relaxed) > 0 {
            unmap_unreachable()?;
            map = self::map(file);
        }
        Ok(map.map(|mut map| {
            let memory = map.as_mut_ptr_range();
            ALIVE.fetch_add(1, Relaxed);
            memory_use().note_mapped(mark, file.is_new);
            owner.set_pointer_address(Box::into_raw(Box::new(Owned { map, mark })).cast());
            Self { lease, memory }
        }))
    }

    /// A vector that shows these bytes. For text, they are codes into `dictionary`.
    pub fn view(&self, kind: Type, bytes: Range<u64>, dictionary: Value) -> Result<Value> {
        let width = element_width(kind);
        let (start, end) = (bytes.start as usize, bytes.end as usize);
        assert!(
            start < end && end <= self.memory.end.addr() - self.memory.start.addr() && start % width == 0
        );
        assert!(kind.width().is_some() || (kind == Type::STRSXP && dictionary.plain_strings().is_some()));
        // SAFETY: the bytes are aligned and within the mapping, which lasts as long as its owner.
        unsafe {
            make_view(kind, self.memory.start.add(start), (end - start) / width, [*self.lease, dictionary])
        }
    }
}

fn map(file: &MappedFile) -> Option<MmapMut> {
    let len = usize::try_from(file.contents.body_len).ok()?;
    // SAFETY: cachers never changes an entry's file, but replaces it. The manual says that other
    // programs must do the same. Rust reads nothing through the mapping.
    unsafe { MmapOptions::new().len(len).no_reserve_swap().map_copy(&*file.file) }.ok()
}

/// With many packages loaded, a full collection takes as long as thousands of hits.
#[derive(Clone, Copy, PartialEq)]
enum Depth {
    Quick,
    Full,
}

fn collect(depth: Depth) -> Result<()> {
    REQUESTED_BYTES.store(0, Relaxed);
    if depth == Depth::Full {
        REQUESTS.store(0, Relaxed);
    }
    let (verbose, reset) = (false, false);
    callbacks::collect_garbage(verbose, reset, depth == Depth::Full)
}

/// The first collection ends leases, and the second finds their owners.
fn unmap_unreachable() -> Result<()> {
    memory_use().note_collection();
    collect(Depth::Full).and_then(|()| collect(Depth::Full))
}

/// The finalizer of an owner.
///
/// # Safety
/// Only R may call it, for an owner from [`make_lease`]. The name is used nowhere else.
#[unsafe(no_mangle)]
unsafe extern "C" fn cachers_unmap(owner: Value) {
    let owned = owner.pointer_address().cast::<Owned>();
    if !owned.is_null() {
        owner.set_pointer_address(std::ptr::null_mut());
        ALIVE.fetch_sub(1, Relaxed);
        // SAFETY: the address came from `Box::into_raw`, and was cleared so that this happens once.
        let Owned { map, mark } = *unsafe { Box::from_raw(owned) };
        let memory = map.as_ptr_range();
        memory_use().note_unmapped(mark, memory.start.addr()..memory.end.addr());
    }
}

/// `view.c` calls this when a view's memory is first asked for in order to write. The name is used nowhere else.
#[unsafe(no_mangle)]
extern "C" fn cachers_note_lent(data: *const u8, len: usize) {
    memory_use().note_lent(data.addr(), len);
}

/// Keeps this library in memory for good, since views and finalizers may outlive the package.
#[cfg(unix)]
fn stays_loaded() -> bool {
    static STAYS: std::sync::OnceLock<bool> = std::sync::OnceLock::new();
    // SAFETY: the address is in this library, `dladdr` fills in its name, and opening it again runs nothing.
    *STAYS.get_or_init(|| unsafe {
        let mut library: libc::Dl_info = std::mem::zeroed();
        libc::dladdr((&raw const ALIVE).cast(), &mut library) != 0
            && !libc::dlopen(library.dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE)
                .is_null()
    })
}

#[cfg(not(unix))]
fn stays_loaded() -> bool {
    false
}

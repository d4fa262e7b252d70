//! An entry's file in the mapped format, once it has been verified.

use super::sys;
use crate::entry::EntryReader;
use crate::mapped::{self, Contents, ReadAt};
use crate::{Error, Poll, Result};
use std::cell::RefCell;
use std::collections::HashSet;
use std::fs::{File, Metadata};
use std::io::{self, BufRead, Read};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::time::SystemTime;

/// A process remembers between this many and twice as many of the files that it read last.
const REMEMBERED: usize = 1 << 15;
/// Verifying this little takes no longer than opening the file.
const SMALL_BODY_LEN: u64 = 4096;

/// Not the mtime, which every hit changes.
type Identity = ([u64; 2], Option<SystemTime>, u64, u32);

thread_local! {
    // The recent and the older. No destructor may be left to run after the library is unloaded.
    static VERIFIED: ManuallyDrop<RefCell<[HashSet<Identity>; 2]>> = ManuallyDrop::default();
}

fn remember(identity: Identity) {
    VERIFIED.with(|verified| {
        let [recent, older] = &mut *verified.borrow_mut();
        if recent.len() >= REMEMBERED {
            *older = std::mem::take(recent);
        }
        recent.insert(identity);
    })
}

impl ReadAt for File {
    fn fill(&self, mut offset: u64, mut bytes: &mut [u8]) -> Result<()> {
        while !bytes.is_empty() {
            match sys::read_at(self, bytes, offset) {
                Ok(0) => return Err(Error::damaged("it is cut short")),
                Ok(len) => (offset, bytes) = (offset + len as u64, &mut bytes[len..]),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }
}

pub struct MappedFile {
    pub file: Arc<File>,
    pub contents: Contents,
    /// This process had not read it before.
    pub is_new: bool,
}

impl MappedFile {
    pub(super) fn open(
        file: &Arc<File>,
        metadata: &Metadata,
        len: u64,
        threads: usize,
        poll: Poll,
    ) -> Result<Self> {
        let contents = Contents::read(len, |offset, bytes| file.fill(offset, bytes))?;
        let identity = (sys::number_of(metadata), metadata.created().ok(), len, contents.seal);
        let is_new = !VERIFIED.with(|verified| verified.borrow().iter().any(|set| set.contains(&identity)));
        if is_new {
            mapped::verify(file, &contents, threads, poll)?;
        }
        if contents.body_len > SMALL_BODY_LEN {
            remember(identity);
        }
        Ok(Self { file: Arc::clone(file), contents, is_new })
    }

    /// Whether a mapping stays whole after the entry is gone, and keeps nobody from removing it.
    pub fn is_safe_to_map(&self) -> bool {
        sys::keeps_mapped_files(&self.file)
    }

    /// R's serialization of the outline, verified before it is given.
    pub fn outline(&self, threads: usize) -> impl BufRead {
        let len = self.contents.outline.end - self.contents.outline.start;
        EntryReader::new(Part { file: &self.file, offset: self.contents.outline.start }, len, threads)
    }
}

/// Keeps its own place, since vectors may be read from the file in between.
struct Part<'a> {
    file: &'a File,
    offset: u64,
}

impl Read for Part<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        sys::read_at(self.file, bytes, self.offset).inspect(|&len| self.offset += len as u64)
    }
}

//! An entry's file, and what can be told of it without reading its value.

use super::journal_format::{Author, Fingerprint, Known};
use super::layout::Layout;
use super::mapped_file::MappedFile;
use super::mount::Mount;
use super::{spelling, sys};
use crate::clock::{self, MILLISECOND, SECOND, SLACK, Time};
use crate::entry::{self, EntryReader, Stamp};
use crate::key::Key;
use crate::limits::Record;
use crate::write_options::Notes;
use crate::{Error, ErrorKind, Poll, Result, foreign, mapped};
use filetime::FileTime;
use std::fs::{File, Metadata};
use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::sync::Arc;

/// One read gets the whole of a small entry.
const HEAD_LEN: u64 = 4096;

/// 0 where the file system keeps no time of birth.
fn birth_mark(metadata: &Metadata) -> u16 {
    metadata
        .created()
        .ok()
        .filter(|_| sys::KEEPS_BIRTH)
        .map_or(0, |time| libdeflater::crc32(&clock::from_system(time).to_le_bytes()) as u16)
}

pub struct EntryFile {
    file: Arc<File>,
    pub path: PathBuf,
    pub metadata: Metadata,
    /// The length in the metadata may be that of an earlier file with this name.
    pub len: u64,
    head: Vec<u8>,
    mount: Mount,
}

pub fn mtime(metadata: &Metadata) -> Time {
    metadata.modified().map_or(0, clock::from_system)
}

pub fn file_time(time: Time) -> FileTime {
    FileTime::from_unix_time(time.div_euclid(SECOND), time.rem_euclid(SECOND) as u32)
}

/// How far a file system with a coarse clock may have rounded down to give this time.
pub fn resolution(mtime: Time) -> Time {
    match (mtime % SECOND, mtime % (10 * MILLISECOND)) {
        (0, _) => 2 * SECOND,
        (_, 0) => 10 * MILLISECOND,
        _ => MILLISECOND / 1000,
    }
}

/// Whether a record already tells all that the file's size and mtime do.
pub fn agrees(record: &Record, metadata: &Metadata, now: Time) -> bool {
    let mtime = mtime(metadata);
    // An mtime from the future is a clock's fault, not a use.
    let same_use = (0..resolution(mtime)).contains(&record.used.saturating_sub(mtime)) || mtime > now + SLACK;
    metadata.is_file() && metadata.len() == record.size && same_use
}

impl EntryFile {
    /// `None` if the key has no file. With `is_in_doubt`, nothing that the system has cached is trusted.
    pub fn of(layout: &Layout, key: Key<'_>, is_in_doubt: bool) -> io::Result<Option<Self>> {
        let mount = layout.mount();
        let open =
            || Self::open(layout.entry(key), Mount { is_local: mount.is_local && !is_in_doubt, ..mount });
        let file = match open()? {
            // A network's client also remembers which names were not there.
            None if !mount.is_local => {
                File::open(&layout.dir).iter().for_each(sys::revalidate);
                open()?
            }
            file => file,
        };
        Ok(file.filter(|file| spelling::namesake(&file.path).is_none()))
    }

    /// `None` if there is no such file.
    pub fn open(path: PathBuf, mount: Mount) -> io::Result<Option<Self>> {
        let file = match sys::open_options(false).read(true).open(&path) {
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
                return Ok(None);
            }
            opened => opened?,
        };
        if !mount.is_local {
            sys::revalidate(&file);
        }
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Ok(None);
        }
        let mut len = metadata.len();
        if !mount.is_local {
            if !ends_at(&file, len) {
                (&file).rewind()?;
                len = io::copy(&mut &file, &mut io::sink())?;
            }
            (&file).rewind()?;
        }
        let head = read_up_to(&file, len.min(HEAD_LEN))?;
        Ok(Some(Self { file: Arc::new(file), path, metadata, len, head, mount }))
    }

    /// Whether bytes that fail their checksum are sure to be the file's own, and not an out-of-date view of it.
    pub fn is_seen_truly(&self) -> bool {
        self.mount.is_local && ends_at(&self.file, self.len)
    }

    fn stamp(&self) -> Option<Result<Stamp>> {
        mapped::peek_stamp(&self.head).or_else(|| entry::peek_stamp(&self.head))
    }

    /// What the file says of itself. `None` for a custom format, the work of `saveRDS()`, or
    /// a later version of ours. A file of ours whose header is surely damaged has long expired.
    pub fn by_own_header(&self) -> Option<Known> {
        let stamp = match self.stamp()? {
            Ok(stamp) => stamp,
            Err(error) if error.kind == ErrorKind::Damaged && self.is_seen_truly() => {
                Stamp { written: 0, deadline: 0, notes: Notes::NONE }
            }
            Err(_) => return None,
        };
        let record = stamp.to_record(self.len, mtime(&self.metadata));
        Some(Known { record, fingerprint: None, author: Author::Cachers })
    }

    pub fn header_damage(&self) -> Option<Error> {
        self.stamp()?.err().filter(|error| error.kind == ErrorKind::Damaged)
    }

    pub fn fingerprint(&self, layout: &Layout) -> io::Result<Fingerprint> {
        let mut crc = libdeflater::Crc::new();
        crc.update(&self.head);
        if self.len > HEAD_LEN {
            (&*self.file).seek(SeekFrom::Start(self.len - HEAD_LEN))?;
            crc.update(&read_up_to(&self.file, HEAD_LEN)?);
            (&*self.file).seek(SeekFrom::Start(self.head.len() as u64))?;
        }
        Ok(Fingerprint {
            content: NonZeroU32::new(crc.sum()).unwrap_or(NonZeroU32::MAX),
            birth: birth_mark(&self.metadata),
            home: layout.hidden.metadata().map_or(0, |metadata| birth_mark(&metadata)),
        })
    }

    pub fn is_ours(&self) -> bool {
        self.stamp().is_some()
    }

    pub fn is_mapped(&self) -> bool {
        mapped::peek_stamp(&self.head).is_some()
    }

    pub fn open_mapped(&self, threads: usize, poll: Poll) -> Result<MappedFile> {
        MappedFile::open(&self.file, &self.metadata, self.len, threads, poll)
    }

    /// R's serialization from inside the file, verified before it is given. Call it once.
    pub fn stream(&self, threads: usize, poll: Poll) -> Result<Box<dyn BufRead + '_>> {
        if self.is_ours() {
            let source = self.head.as_slice().chain(&*self.file);
            Ok(Box::new(EntryReader::new(source, self.len, threads)))
        } else {
            foreign::open(&*self.file, poll)
        }
    }

    /// For a file that someone else will read. Only ours and gzip's are known to have checksums.
    pub fn verify(&self, poll: Poll) -> Result<()> {
        match self.head[..] {
            _ if self.is_mapped() => self.open_mapped(1, poll).map(drop),
            _ if self.is_ours() => foreign::read_through(self.stream(1, poll)?, poll).map(drop),
            [0x1f, 0x8b, 8, ..] => foreign::verify_gzip(&*self.file, poll),
            _ => Ok(()),
        }
    }

    /// False if the mtime could not be set to exactly this time.
    pub fn set_mtime(&self, time: Time) -> bool {
        sys::set_mtime(&self.file, &self.path, file_time(time))
    }

    /// False once the file has been removed or replaced.
    pub fn is_in_place(&self) -> bool {
        if self.mount.is_local {
            return sys::is_at(&self.file, &self.metadata, &self.path);
        }
        // A network's client may give the new file the number of the old one.
        let there = Self::open(self.path.clone(), self.mount);
        matches!(there, Ok(Some(there)) if there.len == self.len && there.head == self.head)
    }
}

/// Whether reading the file finds its end after this many bytes.
fn ends_at(file: &File, len: u64) -> bool {
    let read_from = |offset| sys::read_at(file, &mut [0], offset).ok();
    len.checked_sub(1).is_none_or(|last| read_from(last) == Some(1)) && read_from(len) == Some(0)
}

fn read_up_to(file: &File, len: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(len as usize);
    file.take(len).read_to_end(&mut bytes)?;
    Ok(bytes)
}

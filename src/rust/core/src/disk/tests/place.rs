//! A directory with a clock of its own, and shorthands for using it.

use crate::clock::{Clock, NEVER, TestClock, Time};
use crate::disk::picture::{BUDGET, Gallery};
use crate::disk::transaction::Needs;
use crate::disk::{Disk, LockFile, Options, Privacy, entry_file};
use crate::entry::{EntryWriter, Packing};
use crate::key::key;
use crate::limits::Limits;
use crate::write_options::WriteOptions;
use crate::{Claim, Condition, Error, Result};
use std::collections::BTreeMap;
use std::fs;
use std::rc::Rc;

/// Long tests are this many times shorter for Wine, where each file operation is a call to a server.
pub const SHORTENING: u64 = if cfg!(windows) { 10 } else { 1 };

pub struct Place {
    pub dir: tempfile::TempDir,
    pub clock: TestClock,
}

impl Place {
    pub fn new() -> Self {
        Self { dir: tempfile::tempdir().unwrap(), clock: TestClock::new() }
    }

    /// Each object stands for a process of its own.
    pub fn open(&self, limits: Limits, prune_rate: u64) -> Disk {
        self.open_in(&Gallery::new(BUDGET), limits, prune_rate)
    }

    pub fn open_in(&self, gallery: &Rc<Gallery>, limits: Limits, prune_rate: u64) -> Disk {
        let options = Options {
            dir: self.dir.path().into(),
            extension: ".rds".into(),
            limits,
            prune_rate,
            privacy: Privacy::ByUmask,
            remakes: false,
        };
        Disk::in_gallery(options, self.clock.host(), Rc::clone(gallery))
    }

    pub fn files(&self) -> BTreeMap<String, u64> {
        let items = fs::read_dir(self.dir.path()).unwrap().map(|item| item.unwrap());
        let entry = |item: fs::DirEntry| {
            Some((item.file_name().to_str()?.strip_suffix(".rds")?.to_owned(), item.metadata().ok()?.len()))
        };
        items.filter_map(entry).collect()
    }

    pub fn names(&self) -> Vec<String> {
        self.files().into_keys().collect()
    }

    /// The journal alone, read by a newcomer with no scan, must tell what is in the directory.
    pub fn audit(&self) {
        let by_journal = self.open(Limits::NONE, 1).transact(Needs::Index, |transaction| {
            transaction
                .index()
                .rows()
                .map(|row| (row.key.key().to_string(), row.record.size))
                .collect::<BTreeMap<_, _>>()
        });
        assert_eq!(by_journal.unwrap(), self.files());
    }

    /// Writes as cachem does, without a word to the journal.
    pub fn write_behind_our_back(&self, name: &str, len: usize) {
        let path = self.dir.path().join(format!("{name}.rds"));
        fs::write(&path, vec![b'x'; len]).unwrap();
        filetime::set_file_mtime(path, entry_file::file_time(self.clock.now())).unwrap();
    }
}

pub fn at_most(max_n: u64) -> Limits {
    Limits { max_n, ..Limits::NONE }
}

pub fn write(disk: &Disk, name: &str, bytes: &[u8], ttl: Time, condition: Condition) -> Result<bool> {
    write_with(disk, name, bytes, WriteOptions::lasting(ttl), condition)
}

pub fn write_with(
    disk: &Disk,
    name: &str,
    bytes: &[u8],
    options: WriteOptions,
    condition: Condition,
) -> Result<bool> {
    disk.write(key(name), options, condition, |file, stamp| {
        Ok(EntryWriter::new(file, stamp, Packing { compress: true, threads: 1 }).write_whole(bytes).map(drop))
    })
}

pub fn set(disk: &Disk, name: &str) {
    assert!(write(disk, name, name.as_bytes(), NEVER, Condition::Always).unwrap());
}

pub fn set_custom(disk: &Disk, name: &str, text: &str, ttl: Time) {
    let write = |path: &std::path::Path| fs::write(path, text).map_err(Error::from);
    assert!(disk.write_custom(key(name), WriteOptions::lasting(ttl), Condition::Always, write).unwrap());
}

pub fn hit(disk: &Disk, name: &str) -> bool {
    disk.find(key(name)).unwrap().map(|found| disk.note_use(key(name), &found)).is_some()
}

pub fn hold(disk: &Disk, name: &str) -> LockFile {
    let Claim::Granted(Some(file)) = disk.claim(key(name)) else { panic!("{name} is not free") };
    file
}

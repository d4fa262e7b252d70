//! Any bytes as a journal. Whatever it says, no entry may be lost or invented.
#![no_main]

use cachers_core::clock::SystemClock;
use cachers_core::disk::journal_format::{HEADER_LEN, Header, replay};
use cachers_core::disk::{Disk, Options, Privacy};
use cachers_core::entry::{EntryWriter, Packing};
use cachers_core::key::Key;
use cachers_core::limits::{Limits, Policy};
use cachers_core::write_options::WriteOptions;
use cachers_core::{Condition, Error, Host};
use std::path::Path;

/// Makes each frame's checksum right, which no fuzzer would manage.
fn with_good_checksums(mut frames: &[u8]) -> Vec<u8> {
    let mut journal = Header { generation: 1, base_len: HEADER_LEN as u64 }.encode();
    while let Some((frame, rest)) =
        frames.first().and_then(|&len| frames.split_at_checked(usize::from(len) + 5))
    {
        let covered = &frame[..frame.len() - 4];
        journal.extend([covered, &crc32fast::hash(covered).to_le_bytes()].concat());
        frames = rest;
    }
    journal
}

fn open(dir: &Path, policy: Policy) -> Disk {
    let options = Options {
        dir: dir.into(),
        extension: ".rds".into(),
        limits: Limits { policy, ..Limits::NONE },
        prune_rate: 1,
        privacy: Privacy::ByUmask,
        remakes: false,
    };
    Disk::new(options, Host { clock: Box::new(SystemClock), tally: Default::default(), poll: || Ok(()) })
}

fn set(disk: &Disk, name: &str) {
    let key = Key::new(name.as_bytes(), 80).unwrap();
    let packing = Packing { compress: false, threads: 1 };
    disk.write(key, WriteOptions::PLAIN, Condition::Always, |file, stamp| {
        Ok::<_, Error>(EntryWriter::new(file, stamp, packing).write_whole(b"value").map(drop))
    })
    .unwrap();
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    Header::decode(input);
    assert!(replay(input, |_| {}).len <= input.len() as u64);

    let dir = tempfile::tempdir().unwrap();
    set(&open(dir.path(), Policy::Lru), "text");
    let journal = std::fs::read_dir(dir.path().join(".cachers")).unwrap().next().unwrap().unwrap().path();
    let sealed = input.get(HEADER_LEN..).filter(|_| input.len() % 8 != 0).map(with_good_checksums);
    std::fs::write(journal, sealed.as_deref().unwrap_or(input)).unwrap();

    let disk = open(dir.path(), if input.len() % 3 == 0 { Policy::Lru } else { Policy::Cost });
    set(&disk, "new");
    let keys: Vec<_> = disk.keys().unwrap().iter().map(|key| key.key().to_string()).collect();
    assert_eq!(keys, ["new", "text"]);
});

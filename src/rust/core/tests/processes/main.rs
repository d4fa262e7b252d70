//! Locks, claims and renames over open files, between real processes.

mod crew;

use cachers_core::clock::{NEVER, SECOND, SystemClock};
use cachers_core::disk::{Disk, Found, LockFile, Options, Privacy};
use cachers_core::entry::{EntryWriter, Packing};
use cachers_core::key::{DISK_KEY_LIMIT, Key};
use cachers_core::limits::Limits;
use cachers_core::write_options::WriteOptions;
use cachers_core::{Claim, Condition, Error, Host};
use crew::{Crew, Stage, wait_until};
use std::fs;
use std::io::Read;
use std::path::Path;

fn key(name: &str) -> Key<'_> {
    Key::new(name.as_bytes(), DISK_KEY_LIMIT).unwrap()
}

fn open(stage: &Stage, max_n: u64) -> Disk {
    let limits = Limits { max_n, ..Limits::NONE };
    let (dir, extension) = (stage.path("cache"), ".rds".into());
    let host = Host { clock: Box::new(SystemClock), tally: Default::default(), poll: || Ok(()) };
    Disk::new(
        Options { dir, extension, limits, prune_rate: 1, privacy: Privacy::ByUmask, remakes: false },
        host,
    )
}

/// Longer than what is read on opening a file.
fn value(version: u8) -> Vec<u8> {
    vec![version; 5000 + usize::from(version)]
}

fn store(disk: &Disk, name: &str, version: u8, condition: Condition) -> bool {
    let stored = disk.write(key(name), WriteOptions::PLAIN, condition, |file, stamp| {
        let writer = EntryWriter::new(file, stamp, Packing { compress: false, threads: 1 });
        Ok::<_, Error>(writer.write_whole(&value(version)).map(drop))
    });
    stored.unwrap()
}

/// Only the journal knows the deadline of such an entry.
fn store_custom(disk: &Disk, name: &str, meanwhile: impl FnOnce()) {
    let write = |path: &Path| fs::write(path, name).map(|()| meanwhile()).map_err(Error::from);
    assert!(
        disk.write_custom(key(name), WriteOptions::lasting(3600 * SECOND), Condition::Always, write).unwrap()
    );
}

fn version_in(disk: &Disk, found: &Found) -> u8 {
    let mut bytes = Vec::new();
    disk.stream(found, 1).unwrap().read_to_end(&mut bytes).unwrap();
    assert_eq!(bytes, value(bytes[0]));
    bytes[0]
}

fn get(disk: &Disk, name: &str) -> Option<u8> {
    let found = disk.find(key(name)).unwrap()?;
    disk.note_use(key(name), &found);
    Some(version_in(disk, &found))
}

fn count_files(stage: &Stage, start: &str) -> usize {
    let names = fs::read_dir(stage.path("cache")).unwrap().map(|item| item.unwrap().file_name());
    names.filter(|name| name.to_str().unwrap().starts_with(start)).count()
}

fn await_claim(disk: &Disk, name: &str) -> LockFile {
    let mut claim = Claim::Busy;
    wait_until("the claim", || {
        claim = disk.claim(key(name));
        !matches!(claim, Claim::Busy)
    });
    let Claim::Granted(Some(file)) = claim else { panic!("the claim came without a lock") };
    file
}

#[test]
fn a_key_that_is_replaced_is_never_missed() {
    let mut crew = Crew::hire("a_key_that_is_replaced_is_never_missed", 3, |stage, _| {
        let disk = open(stage, 10);
        for version in 0..150 {
            store(&disk, "hot", version, Condition::Always);
            assert!(get(&disk, "hot").is_some());
        }
        assert_eq!(disk.tally().errors.get(), 0);
    });
    let disk = open(&crew.stage, 10);
    store(&disk, "hot", 0, Condition::Always);
    crew.start();
    while crew.is_working() {
        assert!(get(&disk, "hot").is_some());
    }
    crew.finish();
    assert_eq!((get(&disk, "hot"), count_files(&crew.stage, ".cachers-")), (Some(149), 0));
}

#[test]
fn a_reader_keeps_its_value_and_holds_nobody_up() {
    let mut crew = Crew::hire("a_reader_keeps_its_value_and_holds_nobody_up", 1, |stage, _| {
        let disk = open(stage, 10);
        let found = ["replaced", "removed"].map(|name| disk.find(key(name)).unwrap().unwrap());
        stage.signal("open");
        stage.wait_for("changed");
        assert_eq!(found.each_ref().map(|found| version_in(&disk, found)), [1, 1]);
        assert!(!disk.remove_found(key("replaced"), &found[0]).unwrap());
    });
    let disk = open(&crew.stage, 10);
    assert!(["replaced", "removed"].iter().all(|name| store(&disk, name, 1, Condition::Always)));
    crew.start();
    crew.stage.wait_for("open");
    store(&disk, "replaced", 2, Condition::Always);
    disk.remove(key("removed")).unwrap();
    assert_eq!((get(&disk, "removed"), disk.totals().unwrap().count), (None, 1));
    assert!(store(&disk, "removed", 3, Condition::IfAbsent));
    crew.stage.signal("changed");
    crew.finish();
    assert_eq!([get(&disk, "replaced"), get(&disk, "removed")], [Some(2), Some(3)]);
    assert_eq!((count_files(&crew.stage, ".cachers-"), disk.tally().errors.get()), (0, 0));
}

#[test]
fn writers_keep_the_limit_and_every_deadline_through_rewrites_of_the_journal() {
    let test = "writers_keep_the_limit_and_every_deadline_through_rewrites_of_the_journal";
    let mut crew = Crew::hire(test, 4, |stage, number| {
        let disk = open(stage, 40);
        for step in 0..120 {
            let name = format!("k{number}-{step:070}");
            store_custom(&disk, &name, || ());
            assert!(disk.info(key(&name)).unwrap().is_none_or(|info| info.expires != NEVER));
        }
        assert_eq!(disk.tally().errors.get(), 0);
    });
    crew.start();
    crew.finish();
    assert_eq!(count_files(&crew.stage, "k"), 40);
    let entries = open(&crew.stage, 40).entries(0).unwrap();
    assert_eq!(entries.iter().filter(|entry| entry.expires != NEVER).count(), 40);
}

#[test]
fn one_process_stores_an_absent_key_and_one_takes_it() {
    let names = || (0..40).map(|number| format!("k{number}"));
    let mut crew = Crew::hire("one_process_stores_an_absent_key_and_one_takes_it", 3, |stage, number| {
        let disk = open(stage, 100);
        // A second winner would fail to make the folder.
        let win = |race: &str, name: &str| fs::create_dir(stage.path(&format!("{race}-{name}"))).unwrap();
        names()
            .filter(|name| store(&disk, name, 1, Condition::IfAbsent))
            .for_each(|name| win("stored", &name));
        stage.signal(&format!("done{number}"));
        (0..3).for_each(|other| stage.wait_for(&format!("done{other}")));
        for name in names() {
            let found = disk.find(key(&name)).unwrap();
            if found.is_some_and(|found| disk.remove_found(key(&name), &found).unwrap()) {
                win("taken", &name);
            }
        }
    });
    crew.start();
    crew.finish();
    assert!(
        names().all(|name| ["stored", "taken"]
            .iter()
            .all(|race| crew.stage.has_seen(&format!("{race}-{name}"))))
    );
    assert_eq!(count_files(&crew.stage, "k"), 0);
}

#[test]
fn a_claim_has_one_holder_at_a_time() {
    let mut crew = Crew::hire("a_claim_has_one_holder_at_a_time", 3, |stage, _| {
        let disk = open(stage, 10);
        for _ in 0..40 {
            let _held = await_claim(&disk, "count");
            store(&disk, "count", get(&disk, "count").unwrap_or(0) + 1, Condition::Always);
        }
    });
    crew.start();
    crew.finish();
    assert_eq!(get(&open(&crew.stage, 10), "count"), Some(120));
}

#[test]
fn a_waiver_reaches_those_who_wait() {
    let mut crew = Crew::hire("a_waiver_reaches_those_who_wait", 3, |stage, number| {
        let disk = open(stage, 10);
        assert!(matches!(disk.claim(key("a")), Claim::Busy));
        stage.signal(&format!("waiting{number}"));
        wait_until("a waiver", || matches!(disk.claim(key("a")), Claim::Granted(None)));
    });
    let disk = open(&crew.stage, 10);
    let held = await_claim(&disk, "a");
    crew.start();
    (0..3).for_each(|number| crew.stage.wait_for(&format!("waiting{number}")));
    held.waive();
    // A process that was not run for a whole second gets another chance.
    while crew.is_working() {
        if let Claim::Granted(Some(held)) = disk.claim(key("a")) {
            held.waive();
        }
    }
    crew.finish();
}

#[test]
fn a_claim_and_a_write_last_just_as_long_as_their_process() {
    let mut crew = Crew::hire("a_claim_and_a_write_last_just_as_long_as_their_process", 1, |stage, _| {
        let disk = open(stage, 10);
        let _held = await_claim(&disk, "a");
        store_custom(&disk, "a", || {
            stage.signal("writing");
            stage.wait_for("death");
        });
    });
    let disk = open(&crew.stage, 10);
    crew.start();
    crew.stage.wait_for("writing");
    disk.prune().unwrap();
    assert!(matches!(disk.claim(key("a")), Claim::Busy));
    assert_eq!(count_files(&crew.stage, ".cachers-"), 2);
    crew.kill();
    drop(await_claim(&disk, "a"));
    wait_until("the write to be cleared", || {
        disk.prune().is_ok() && count_files(&crew.stage, ".cachers-") == 0
    });
    assert_eq!(get(&disk, "a"), None);
}

//! Only a cache's files count towards limits, and only they are removed without being named.

use super::place::*;
use crate::clock::{Clock, NEVER, SECOND};
use crate::disk::entry_file::{self, EntryFile};
use crate::disk::journal_format::{Author, Change, Known};
use crate::disk::transaction::Needs;
use crate::disk::{Destruction, Disk};
use crate::key::key;
use crate::limits::{Limits, Policy, Record};
use crate::write_options::WriteOptions;
use crate::{Condition, Error};
use std::collections::BTreeSet;
use std::fs;

#[test]
fn no_sequence_of_calls_removes_a_file_that_it_does_not_name() {
    for seed in 0..40 / SHORTENING {
        let (mut rng, place) = (fastrand::Rng::with_seed(seed), Place::new());
        let policy = rng.choice([Policy::Lru, Policy::Fifo, Policy::Cost]).unwrap();
        let limits = Limits { max_n: 3, max_size: 900, max_age: 9 * SECOND, policy, ..Limits::NONE };
        let (mut disks, mut theirs) = ([(); 2].map(|()| place.open(limits, 1)), BTreeSet::new());
        for step in 0..200 {
            let (name, which) = (format!("k{}", rng.u8(..8)), rng.usize(..2));
            let disk = &disks[which];
            match rng.u8(..10) {
                0 | 1 => {
                    place.write_behind_our_back(&name, 101 + step);
                    theirs.insert(name);
                }
                2 | 3 => {
                    if rng.bool() {
                        set(disk, &name)
                    } else {
                        set_custom(disk, &name, "ours", NEVER)
                    }
                    theirs.remove(&name);
                    disk.prune().unwrap();
                    assert!(place.names().len() <= theirs.len() + 3, "seed {seed}");
                }
                4 => _ = hit(disk, &name),
                5 => disk.expire(key(&name)).unwrap(),
                6 => drop(disk.keys().unwrap()),
                7 => {
                    assert_eq!(disk.reset().unwrap().len(), theirs.len(), "seed {seed}");
                    assert_eq!(BTreeSet::from_iter(place.names()), theirs, "seed {seed}");
                }
                8 => disks[which] = place.open(limits, 1),
                _ => place.clock.shift(4 * SECOND),
            }
            assert!(theirs.is_subset(&place.names().into_iter().collect()), "seed {seed}");
        }
        let spared = matches!(disks[0].destroy(false).unwrap(), Destruction::Spared(names) if names.len() == theirs.len());
        assert_eq!(spared, !theirs.is_empty(), "seed {seed}");
    }
}

/// Notes the file as a release before version 4 did: with no author, and after announcing it if it wrote it.
fn note_without_author(place: &Place, disk: &Disk, name: &str, options: WriteOptions, is_announced: bool) {
    place.write_behind_our_back(name, 5);
    let file = EntryFile::of(&disk.layout, key(name), false).unwrap().unwrap();
    disk.layout.make_hidden_folder();
    let known = Known {
        record: Record::fresh(5, entry_file::mtime(&file.metadata), options),
        // A file that could not be read has none.
        fingerprint: file.fingerprint(&disk.layout).ok().filter(|_| name != "unreadable"),
        author: Author::Unstated,
    };
    let changes =
        is_announced.then_some(Change::Intend(name, known)).into_iter().chain([Change::Put(name, known)]);
    disk.transact(Needs::Journal, |transaction| changes.for_each(|change| transaction.note(change))).unwrap();
}

#[test]
fn an_older_journal_proves_only_what_a_scan_could_not_have_put_there() {
    for scans_first in [false, true] {
        let place = Place::new();
        let old = place.open(Limits::NONE, 1);
        note_without_author(&place, &old, "announced", WriteOptions::PLAIN, true);
        note_without_author(&place, &old, "mortal", WriteOptions::lasting(99 * SECOND), false);
        note_without_author(&place, &old, "scanned", WriteOptions::PLAIN, false);
        note_without_author(&place, &old, "unreadable", WriteOptions::PLAIN, false);
        let disk = place.open(at_most(0), 1);
        if scans_first { disk.prune() } else { disk.evict(crate::disk::prune::Scope::AllLimits) }.unwrap();
        assert_eq!(place.names(), ["scanned", "unreadable"]);
    }
}

#[test]
fn the_author_outlasts_hits_and_a_rewrite_of_the_journal() {
    let place = Place::new();
    let disk = place.open(Limits::NONE, 1);
    set_custom(&disk, "custom", "text", NEVER);
    place.write_behind_our_back("theirs", 4);
    for _ in 0..500 {
        set(&disk, &"a".repeat(80));
        assert!(hit(&disk, "custom") && hit(&disk, "theirs"));
    }
    assert_eq!(place.open(Limits::NONE, 1).reset().unwrap(), ["theirs.rds"]);
}

#[test]
fn a_file_that_takes_an_entrys_place_is_not_mistaken_for_it() {
    let place = Place::new();
    let disk = place.open(at_most(1), 1);
    set(&disk, "a");
    place.write_behind_our_back("a", place.files()["a"] as usize);
    // No mtime from the future is taken for a change.
    let future = entry_file::file_time(place.clock.now() + 60 * SECOND);
    filetime::set_file_mtime(disk.layout.entry(key("a")), future).unwrap();
    set(&disk, "b");
    assert_eq!(place.names(), ["a", "b"]);
}

#[test]
fn an_expired_file_of_the_users_goes_only_to_a_write_that_works() {
    let place = Place::new();
    let disk = place.open(Limits { max_age: SECOND, ..Limits::NONE }, 1);
    place.write_behind_our_back("a", 5);
    place.clock.shift(2 * SECOND);
    let failing = |_: &std::path::Path| Err(Error::invalid("no"));
    assert!(disk.write_custom(key("a"), WriteOptions::PLAIN, Condition::IfAbsent, failing).is_err());
    assert_eq!(fs::read(disk.layout.entry(key("a"))).unwrap(), b"xxxxx");
    assert!(write(&disk, "a", b"new", NEVER, Condition::IfAbsent).unwrap() && hit(&disk, "a"));
}

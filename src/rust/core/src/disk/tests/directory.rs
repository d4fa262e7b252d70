//! The directory and its journal, through writes, damage and jumps of the clock.

use super::place::*;
use crate::clock::{Clock, NEVER, SECOND, Time};
use crate::disk::entry_file;
use crate::disk::journal_format::{Author, Change, Known};
use crate::disk::picture::{BUDGET, Gallery};
use crate::disk::transaction::Needs;
use crate::key::key;
use crate::limits::{Limits, Policy, Record};
use crate::write_options::WriteOptions;
use crate::{Condition, Error, ErrorKind};
use std::fs;
use std::io::Read;

#[test]
fn processes_that_take_turns_agree_with_a_naive_model() {
    for seed in 0..30 / SHORTENING {
        let (mut rng, place) = (fastrand::Rng::with_seed(seed), Place::new());
        let policy = rng.choice([Policy::Lru, Policy::Fifo]).unwrap();
        let limits =
            Limits { max_n: 6, max_age: rng.choice([NEVER, 20 * SECOND]).unwrap(), policy, ..Limits::NONE };
        // The first two objects are in one process.
        let gallery = Gallery::new(BUDGET);
        let open = |which| if which < 2 { place.open_in(&gallery, limits, 1) } else { place.open(limits, 1) };
        let mut disks: Vec<_> = (0..4).map(open).collect();
        // Name, value and end of life, the next to be evicted first.
        let mut model: Vec<(String, Vec<u8>, Time)> = Vec::new();
        for _ in 0..300 {
            let (name, which) = (format!("k{}", rng.u8(..10)), rng.usize(..4));
            let now = place.clock.now();
            model.retain(|&(_, _, end)| end > now);
            let place_in_model = model.iter().position(|(other, ..)| *other == name);
            match rng.u8(..12) {
                0..5 => {
                    let value = vec![rng.u8(..); rng.usize(..900)];
                    let ttl = rng.choice([NEVER, 7 * SECOND]).unwrap();
                    let condition = rng.choice([Condition::Always, Condition::IfAbsent]).unwrap();
                    let stored = write(&disks[which], &name, &value, ttl, condition).unwrap();
                    assert_eq!(
                        stored,
                        condition == Condition::Always || place_in_model.is_none(),
                        "seed {seed}"
                    );
                    if stored {
                        model.retain(|(other, ..)| *other != name);
                        model.push((name, value, now.saturating_add(ttl.min(limits.max_age))));
                        model.drain(..model.len().saturating_sub(6));
                        assert_eq!(place.files().len(), model.len(), "seed {seed}");
                    }
                }
                5..9 => {
                    let value = disks[which].find(key(&name)).unwrap().map(|found| {
                        let mut value = Vec::new();
                        disks[which].stream(&found, 1).unwrap().read_to_end(&mut value).unwrap();
                        disks[which].note_use(key(&name), &found);
                        value
                    });
                    assert_eq!(value, place_in_model.map(|at| model[at].1.clone()), "seed {seed}");
                    if let (Some(at), Policy::Lru) = (place_in_model, policy) {
                        model[at..].rotate_left(1);
                    }
                }
                9 => {
                    disks[which].remove(key(&name)).unwrap();
                    model.retain(|(other, ..)| *other != name);
                }
                10 => disks[which] = open(which),
                _ => place.clock.shift(3 * SECOND),
            }
            place.audit();
        }
    }
}

#[test]
fn the_journal_stays_proportional_to_the_entries() {
    let place = Place::new();
    let disk = place.open(at_most(10), 20);
    (0..500).for_each(|number| set(&disk, &format!("{number:080}")));
    assert!(fs::metadata(&disk.layout.journal).unwrap().len() < 72 << 10);
    // Objects that never live to prune must not let it grow either.
    (0..500).for_each(|_| set(&place.open(at_most(10), u64::MAX), &"a".repeat(80)));
    assert!(fs::metadata(&disk.layout.journal).unwrap().len() < 75 << 10);
    place.audit();
}

#[test]
fn reading_our_own_format_loads_no_index() {
    let place = Place::new();
    set(&place.open(Limits::NONE, 1), "a");
    let reader = place.open(Limits::NONE, 1);
    assert!(hit(&reader, "a") && !hit(&reader, "b"));
    assert!(reader.picture.index.borrow().is_none());
}

#[test]
fn sets_alone_come_to_notice_what_others_did_behind_our_back() {
    let place = Place::new();
    let [max_n, sets, added, kept] = [600, 900, 2000, 1900].map(|count| count / SHORTENING);
    let disk = place.open(Limits { max_n, max_size: 100_000, ..Limits::NONE }, 1);
    (0..max_n).for_each(|number| set(&disk, &format!("k{number}")));
    let churn = || (0..sets).for_each(|_| set(&disk, "churn"));

    (0..added).for_each(|number| place.write_behind_our_back(&format!("{number:032}"), 10));
    churn();
    assert_eq!(place.files().len() as u64, max_n);

    (kept..added)
        .for_each(|number| fs::remove_file(place.dir.path().join(format!("{number:032}.rds"))).unwrap());
    churn();
    place.audit();

    let grown = format!("{:032}", kept - 1);
    place.write_behind_our_back(&grown, 99_000);
    place.clock.shift(SECOND);
    churn();
    assert!(place.files().values().sum::<u64>() <= 100_000 && place.files().contains_key(&grown));
}

#[test]
fn reads_never_extend_the_age_of_files_that_carry_no_times() {
    let place = Place::new();
    let limits = Limits { max_age: 10 * SECOND, ..Limits::NONE };
    set_custom(&place.open(limits, 1), "custom", "text", NEVER);
    place.write_behind_our_back("stranger", 5);
    for expected in [true, true, false] {
        place.clock.shift(4 * SECOND);
        let newcomer = place.open(limits, 1);
        assert_eq!([hit(&newcomer, "custom"), hit(&newcomer, "stranger")], [expected; 2]);
    }
}

#[test]
fn a_replaced_file_does_not_inherit_a_deadline() {
    let place = Place::new();
    let disk = place.open(Limits::NONE, 1);
    set_custom(&disk, "a", "12345", SECOND);
    place.write_behind_our_back("a", 5);
    place.clock.shift(2 * SECOND);
    assert!(hit(&disk, "a"));
}

#[test]
fn a_writer_that_died_after_announcing_leaves_the_old_deadline_or_the_new() {
    for renamed in [false, true] {
        let place = Place::new();
        let disk = place.open(Limits::NONE, 1);
        set_custom(&disk, "a", "old", 10 * SECOND);
        let staged = place.dir.path().join("staged");
        fs::write(&staged, "new").unwrap();
        let fingerprint = entry_file::EntryFile::open(staged.clone(), disk.layout.mount())
            .unwrap()
            .unwrap()
            .fingerprint(&disk.layout)
            .ok();
        let known = Known {
            record: Record::fresh(3, place.clock.now(), WriteOptions::lasting(20 * SECOND)),
            fingerprint,
            author: Author::Cachers,
        };
        disk.transact(Needs::Journal, |transaction| transaction.note(Change::Intend("a", known))).unwrap();
        if renamed {
            fs::rename(staged, disk.layout.entry(key("a"))).unwrap();
        }
        let info = place.open(Limits::NONE, 1).info(key("a")).unwrap().unwrap();
        assert_eq!(info.expires - info.written, if renamed { 20 * SECOND } else { 10 * SECOND });
    }
}

#[test]
fn no_damage_to_the_journal_loses_an_entry_or_a_deadline_that_somebody_knows() {
    for seed in 0..60 / SHORTENING {
        let (mut rng, place) = (fastrand::Rng::with_seed(seed), Place::new());
        let disk = place.open(Limits::NONE, 1);
        (0..20).for_each(|number| set(&disk, &format!("k{number}")));
        set_custom(&disk, "custom", "text", 10 * SECOND);
        let mut bytes = fs::read(&disk.layout.journal).unwrap();
        let at = rng.usize(..bytes.len());
        match seed % 3 {
            0 => bytes.truncate(at),
            1 => rng.fill(&mut bytes[at..]),
            _ => bytes.clear(),
        }
        fs::write(&disk.layout.journal, bytes).unwrap();
        if seed % 3 != 1 {
            set(&disk, "k0");
            assert_ne!(
                place.open(Limits::NONE, 1).info(key("custom")).unwrap().unwrap().expires,
                NEVER,
                "seed {seed}"
            );
        }
        assert_eq!(place.open(Limits::NONE, 1).totals().unwrap().count, 21, "seed {seed}");
        place.audit();
    }
}

#[test]
fn a_key_in_the_journal_cannot_lead_out_of_the_directory() {
    let place = Place::new();
    let known = Known {
        record: Record::fresh(1, 0, WriteOptions::PLAIN),
        fingerprint: None,
        author: Author::Cachers,
    };
    let disk = place.open(Limits::NONE, 1);
    disk.transact(Needs::Journal, |transaction| transaction.note(Change::Put("../outside", known))).unwrap();
    place.audit();
}

#[test]
fn after_a_jump_back_new_entries_are_still_the_newest() {
    for (policy, fresh_objects) in
        [(Policy::Lru, false), (Policy::Lru, true), (Policy::Fifo, false), (Policy::Fifo, true)]
    {
        let place = Place::new();
        let limits = Limits { policy, ..at_most(3) };
        let mut disk = place.open(limits, 1);
        ["a", "b", "c"].iter().for_each(|name| set(&disk, name));
        place.clock.shift(-3600 * SECOND);
        for name in ["d", "e"] {
            if fresh_objects {
                disk = place.open(limits, 1);
            }
            set(&disk, name);
        }
        assert_eq!(place.names(), ["c", "d", "e"]);
    }
}

#[test]
fn idleness_counts_from_the_last_hit_by_anyone() {
    let place = Place::new();
    let limits = Limits { max_idle: 10 * SECOND, policy: Policy::Fifo, ..Limits::NONE };
    let disk = place.open(limits, 1);
    ["busy", "idle"].iter().for_each(|name| set(&disk, name));
    for _ in 0..3 {
        place.clock.shift(6 * SECOND);
        assert!(hit(&place.open(limits, 1), "busy"));
    }
    set(&disk, "new");
    assert_eq!(place.names(), ["busy", "new"]);
}

#[test]
fn pruning_follows_the_rate_and_the_clock() {
    let place = Place::new();
    let disk = place.open(at_most(1), u64::MAX);
    ["a", "b", "c"].iter().for_each(|name| set(&disk, name));
    assert_eq!(place.names(), ["a", "b", "c"]);
    place.clock.shift(5 * SECOND);
    set(&disk, "d");
    assert_eq!(place.names(), ["d"]);
}

#[test]
fn a_sweep_clears_abandoned_writes_and_spares_our_own() {
    let place = Place::new();
    let disk = place.open(Limits::NONE, 1);
    let guard = disk.layout.new_staging();
    let abandoned = [disk.layout.beside_guard(&guard), guard];
    abandoned.iter().for_each(|path| fs::write(path, "x").unwrap());
    let write =
        |path: &std::path::Path| fs::write(path, "slow").map_err(Error::from).and_then(|()| disk.prune());
    assert!(disk.write_custom(key("a"), WriteOptions::PLAIN, Condition::Always, write).unwrap());
    assert!(!abandoned.iter().any(|path| path.exists()));
    assert_eq!(fs::read_dir(place.dir.path()).unwrap().count(), 2, "the entry and the hidden folder");
}

#[test]
fn a_removed_directory_is_destroyed_until_it_is_back() {
    let place = Place::new();
    let disk = place.open(at_most(2), 1);
    set(&disk, "a");
    fs::remove_dir_all(place.dir.path()).unwrap();
    assert_eq!(disk.find(key("a")).err().unwrap().kind, ErrorKind::Destroyed);
    assert_eq!(write(&disk, "a", b"", NEVER, Condition::Always).unwrap_err().kind, ErrorKind::Destroyed);
    fs::create_dir(place.dir.path()).unwrap();
    ["b", "c"].iter().for_each(|name| set(&disk, name));
    assert_eq!(place.names(), ["b", "c"]);
}

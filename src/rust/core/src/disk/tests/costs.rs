//! Eviction by cost, among processes that learn of each other through the journal.

use super::place::*;
use crate::Condition;
use crate::clock::{MILLISECOND, SECOND, Time};
use crate::disk::Disk;
use crate::disk::transaction::Needs;
use crate::key::key;
use crate::ledger::{Ghost, Standing};
use crate::limits::{Limits, Policy};
use crate::write_options::{Notes, WriteOptions};
use std::fs;

fn by_cost(max_n: u64) -> Limits {
    Limits { policy: Policy::Cost, ..at_most(max_n) }
}

fn set_costing(disk: &Disk, name: &str, cost: Time) {
    let options = WriteOptions { notes: Notes { cost, ..Notes::NONE }, ..WriteOptions::PLAIN };
    assert!(write_with(disk, name, b"value", options, Condition::Always).unwrap());
}

fn learned(disk: &Disk) -> (Vec<(String, Standing)>, Vec<Ghost>) {
    let look = disk.transact(Needs::Index, |transaction| {
        let ledger = &transaction.index().ledger;
        let entry = |slot| (ledger.row(slot).key.key().to_string(), ledger.standing(slot).unwrap());
        (ledger.slots_in_eviction_order().into_iter().map(entry).collect(), ledger.ghosts().collect())
    });
    look.unwrap()
}

fn uses(disk: &Disk, name: &str) -> f32 {
    learned(disk).0.iter().find(|(other, _)| other == name).unwrap().1.uses
}

fn generation(disk: &Disk) -> u64 {
    disk.transact(Needs::Index, |transaction| transaction.index().position.unwrap().generation).unwrap()
}

#[test]
fn a_newcomer_knows_what_the_writers_learned_also_after_a_rewrite() {
    let place = Place::new();
    let writers = [(); 2].map(|()| place.open(by_cost(8), 1));
    let mut rng = fastrand::Rng::with_seed(1);
    let first = generation(&writers[0]);
    for step in (0..).take_while(|_| generation(&writers[0]) == first) {
        set_costing(&writers[step % 2], &format!("k{}", rng.u8(..30)), rng.i64(MILLISECOND..SECOND));
        if step % 100 == 50 {
            assert_eq!(learned(&place.open(by_cost(8), 1)), learned(&writers[0]));
        }
    }
    let known = learned(&place.open(by_cost(8), 1));
    assert!(known.0.len() == 8 && known.1.len() > 8);
    // The other writer has missed the changes just before the rewrite.
    assert!(writers.iter().any(|writer| learned(writer) == known));
    assert!(writers.iter().all(|writer| known.0.iter().all(|(name, own)| uses(writer, name) == own.uses)));
    place.audit();
}

#[test]
fn a_hit_writes_no_journal_and_counts_once_for_every_process() {
    let place = Place::new();
    let [writer, reader] = [(); 2].map(|()| place.open(by_cost(3), 1));
    ["a", "b", "c"].iter().for_each(|name| set_costing(&writer, name, SECOND));
    learned(&reader);
    let journal = fs::read(&writer.layout.journal).unwrap();
    assert!(hit(&reader, "a"));
    assert_eq!(fs::read(&writer.layout.journal).unwrap(), journal);
    let after_one_hit = uses(&reader, "a");

    set_costing(&writer, "d", SECOND);
    assert_eq!(place.names(), ["a", "c", "d"]);
    assert!(uses(&writer, "a") > 1.5);
    assert_eq!(uses(&reader, "a"), after_one_hit);
}

#[test]
fn costs_outlast_the_journal_and_another_policy() {
    let place = Place::new();
    let disk = place.open(by_cost(3), 1);
    set_costing(&disk, "dear", 60 * SECOND);
    ["a", "b"].iter().for_each(|name| set_costing(&disk, name, MILLISECOND));
    assert!(hit(&disk, "dear"));
    let before = learned(&disk).0;

    fs::remove_file(&disk.layout.journal).unwrap();
    place.open(Limits::NONE, 1).prune().unwrap();
    let newcomer = place.open(by_cost(3), 1);
    ["c", "d", "e"].iter().for_each(|name| set_costing(&newcomer, name, MILLISECOND));
    assert_eq!(place.names(), ["d", "dear", "e"]);
    assert_eq!(learned(&disk).0.last(), before.last());
    assert_eq!(newcomer.info(key("dear")).unwrap().unwrap().notes.cost, 60 * SECOND);
}

#[test]
fn a_file_that_cannot_fit_goes_alone_whatever_other_objects_allow() {
    let place = Place::new();
    let gallery = crate::disk::picture::Gallery::new(crate::disk::picture::BUDGET);
    let [roomy, tight] =
        [u64::MAX, 1000].map(|max_size| place.open_in(&gallery, Limits { max_size, ..by_cost(9) }, 1));
    set_costing(&roomy, "small", MILLISECOND);
    place.write_behind_our_back(&"a".repeat(32), 1001);
    roomy.prune().unwrap();
    tight.prune().unwrap();
    assert_eq!(place.names(), ["small"]);
}

/// Fewer for Wine, where files are slow.
const DAYS: u64 = if cfg!(windows) { 2 } else { 10 };

/// The time spent on misses in some days of requests, each day for other keys, as a share of LRU's.
fn share_of_lru(processes: usize, prune_rate: u64, keys_a_day: u64, cost_of: fn(u64) -> Time) -> f64 {
    let [by_cost, by_lru] = [Policy::Cost, Policy::Lru].map(|policy| {
        let place = Place::new();
        let disks: Vec<_> =
            (0..processes).map(|_| place.open(Limits { policy, ..at_most(50) }, prune_rate)).collect();
        let (mut rng, mut spent) = (fastrand::Rng::with_seed(1), 0.0);
        for disk in &disks {
            disk.throttle.counter.set(rng.u64(..prune_rate));
        }
        for at in 0..DAYS * 1000 {
            let (disk, number) = (&disks[rng.usize(..processes)], rng.u64(..keys_a_day));
            let name = format!("k{}-{number}", at / 1000);
            if !hit(disk, &name) {
                spent += cost_of(number) as f64;
                set_costing(disk, &name, cost_of(number));
            }
        }
        spent
    });
    by_cost / by_lru
}

#[test]
fn it_keeps_up_with_lru_when_a_days_keys_fit_only_between_prunes() {
    for keys_a_day in [55, 62, 68] {
        let share =
            share_of_lru(1, 20, keys_a_day, |number| if number % 5 == 0 { 50 * SECOND } else { SECOND });
        assert!(share <= 1.1, "{keys_a_day} keys a day: {share}");
    }
}

#[test]
fn several_processes_keep_up_with_lru_when_the_keys_change() {
    let share = share_of_lru(4, 1, 45, |_| SECOND);
    assert!(share <= 1.1, "{share}");
}

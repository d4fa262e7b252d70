use super::*;
use crate::clock::{Clock, SECOND, TestClock};
use crate::key::key;
use crate::write_options::WriteOptions;

/// The contract, done the slow and obvious way.
struct Model {
    limits: Limits,
    entries: Vec<(String, Record)>,
}

impl Model {
    fn remove(&mut self, name: &str) {
        self.entries.retain(|(other, _)| other != name);
    }

    fn prune(&mut self, now: Time) {
        let Limits { max_size, max_n, max_age, max_idle, policy } = self.limits;
        self.entries
            .retain(|(_, r)| now < r.deadline && now - r.written < max_age && now - r.used < max_idle);
        self.entries.sort_by_key(|(_, r)| if policy == Policy::Lru { r.used } else { r.written });
        while self.entries.len() as u64 > max_n
            || self.entries.iter().map(|(_, r)| r.size).sum::<u64>() > max_size
        {
            self.entries.remove(0);
        }
    }
}

fn prune(ledger: &mut Ledger<()>, now: Time) {
    while let Some((slot, _)) = ledger.victim(now) {
        ledger.remove(slot);
    }
}

/// Recounts everything that the ledger keeps running totals or indexes of.
pub fn validate(ledger: &Ledger<()>) {
    assert_eq!(ledger.len(), ledger.rows().count());
    assert_eq!(ledger.len() + ledger.free.len(), ledger.rows.len());
    assert_eq!(ledger.bytes(), ledger.rows().map(|row| u128::from(row.record.size)).sum());
    assert!(ledger.rows().all(|row| ledger.get(row.key.key()).unwrap().key == row.key));
    let mortal = ledger.rows().filter(|row| ledger.limits.expires(&row.record) != NEVER).count();
    assert_eq!(ledger.by_expiry.in_order().len(), mortal);
}

#[test]
fn random_operations_agree_with_a_naive_model() {
    for seed in 0..300 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let limits = Limits {
            max_size: rng.choice([0, 150, 600, u64::MAX]).unwrap(),
            max_n: rng.choice([0, 1, 6, u64::MAX]).unwrap(),
            max_age: rng.choice([20 * SECOND, NEVER]).unwrap(),
            max_idle: rng.choice([8 * SECOND, NEVER]).unwrap(),
            policy: rng.choice([Policy::Lru, Policy::Fifo]).unwrap(),
        };
        let clock = TestClock::new();
        let (mut ledger, mut model) = (Ledger::new(limits), Model { limits, entries: Vec::new() });
        for _ in 0..300 {
            let name = format!("k{}", rng.u8(..12));
            let now = clock.now();
            match (rng.u8(..10), ledger.find(key(&name))) {
                (0..4, _) => {
                    let ttl = rng.choice([NEVER, SECOND, 5 * SECOND, 40 * SECOND]).unwrap();
                    // Some writes are learnt of late, as those of other processes are.
                    let delay = rng.choice([0, 0, 3 * SECOND]).unwrap();
                    let record = Record::fresh(rng.u64(..200), now - delay, WriteOptions::lasting(ttl));
                    ledger.insert(key(&name), record, ());
                    model.remove(&name);
                    model.entries.push((name, record));
                }
                (4..7, Some(slot)) => {
                    ledger.touch(slot, now);
                    model.entries.iter_mut().find(|(other, _)| *other == name).unwrap().1.used = now;
                }
                (7, Some(slot)) => {
                    ledger.remove(slot);
                    model.remove(&name);
                }
                (8, _) => ledger.tidy(),
                _ => clock.shift(rng.i64(0..4) * SECOND),
            }
            let now = clock.now();
            prune(&mut ledger, now);
            model.prune(now);
            validate(&ledger);
            let actual: Vec<_> =
                ledger.in_eviction_order().map(|row| (row.key.key().to_string(), row.record)).collect();
            assert_eq!(actual, model.entries, "seed {seed}");
        }
    }
}

#[test]
fn one_max_age_never_needs_the_tree() {
    let clock = TestClock::new();
    let mut ledger = Ledger::new(Limits { max_age: SECOND, max_n: 50, ..Limits::NONE });
    for step in 0..1000 {
        ledger.insert(
            key(&format!("k{}", step % 70)),
            Record::fresh(1, clock.now(), WriteOptions::PLAIN),
            (),
        );
        if let Some(slot) = ledger.find(key(&format!("k{}", step * 7 % 70))) {
            ledger.touch(slot, clock.now());
        }
        prune(&mut ledger, clock.now());
    }
    assert_eq!(ledger.by_time.straggler_count() + ledger.by_expiry.straggler_count(), 0);
    assert_eq!(ledger.rows.len(), 51, "slots are reused");
}

#[test]
fn causes_come_in_the_order_age_count_size() {
    let mut ledger = Ledger::new(Limits { max_n: 2, max_size: 10, ..Limits::NONE });
    for (name, now, ttl) in [("a", 1, NEVER), ("b", 2, NEVER), ("c", 3, NEVER), ("d", 4, 1)] {
        ledger.insert(key(name), Record::fresh(10, now, WriteOptions::lasting(ttl)), ());
    }
    let mut removed = Vec::new();
    while let Some((slot, cause)) = ledger.victim(10) {
        removed.push((ledger.remove(slot).key.key().to_string(), cause));
    }
    let expected = [("d", Cause::Expired), ("a", Cause::TooMany), ("b", Cause::TooLarge)];
    assert_eq!(removed, expected.map(|(name, cause)| (name.to_string(), cause)));
}

use super::tests::validate;
use super::*;
use crate::clock::{MILLISECOND, SECOND};
use crate::key::key;
use crate::write_options::{Notes, WriteOptions};

#[derive(Clone)]
struct Entry {
    name: String,
    size: u64,
    cost: Time,
    uses: f32,
    clock: f64,
    used: Time,
    rank: f64,
    /// Its last use when it was spared.
    spared: Option<Time>,
}

/// The policy as the manual gives it, with a sort for every eviction.
struct Model {
    limits: Limits,
    live: Vec<Entry>,
    history: Vec<Entry>,
    clock: f64,
    floor: f64,
    /// What LRU would hold, the oldest first.
    shadow: Vec<Entry>,
    lost: f64,
    gained: f64,
    spent: f64,
}

fn pull(entries: &mut Vec<Entry>, name: &str) -> Option<Entry> {
    entries.iter().position(|entry| entry.name == name).map(|at| entries.remove(at))
}

impl Model {
    fn uses_after(&self, old: &Entry) -> f32 {
        let gap = self.clock - old.clock;
        (f64::from(old.uses) * 2_f64.powf(-gap / 4.0) + (5.0 * gap).min(1.0)) as f32
    }

    fn bytes_with(&self, entry: &Entry) -> u64 {
        self.live.iter().map(|other| other.size).sum::<u64>() + entry.size
    }

    /// `entry` is not among the live ones, here and below.
    fn log_cost(&self, entry: &Entry) -> f64 {
        let log = |entry: &Entry| (entry.cost.min(3600 * SECOND) as f64 / 1e9).log2();
        let known: Vec<_> = self.live.iter().chain([entry]).filter(|other| other.cost > 0).map(log).collect();
        if entry.cost > 0 { log(entry) } else { known.iter().sum::<f64>() / known.len().max(1) as f64 }
    }

    fn lru_has(&mut self, entry: &Entry) -> bool {
        let has = pull(&mut self.shadow, &entry.name).is_some();
        self.shadow.push(entry.clone());
        while self.shadow.len() as u64 > self.limits.max_n
            || self.shadow.iter().map(|held| held.size).sum::<u64>() > self.limits.max_size
        {
            self.shadow.remove(0);
        }
        has
    }

    fn miss(&mut self, entry: &Entry, is_loss: bool) {
        let (cost, count) = (self.log_cost(entry).exp2(), (self.live.len() + 1) as f64);
        let kept = 2_f64.powf(-1.0 / (4.0 * count));
        self.lost = (self.lost + f64::from(u8::from(is_loss)) * cost) * kept;
        (self.gained, self.spent) = (self.gained * kept, (self.spent + cost) * kept);
        self.clock += 1.0 / count;
    }

    fn take_victim(&mut self) -> Entry {
        self.sort();
        let (oldest_in_lru, lru_is_ahead) =
            (self.shadow[0].used, self.lost - self.gained > 0.01 * self.spent);
        self.live
            .iter_mut()
            .for_each(|entry| entry.spared = entry.spared.filter(|&used| used >= oldest_in_lru));
        loop {
            let at = (0..self.live.len()).min_by_key(|&at| self.live[at].spared).unwrap();
            let entry = &mut self.live[at];
            match entry.spared {
                None if lru_is_ahead && entry.used >= oldest_in_lru => entry.spared = Some(entry.used),
                Some(used) if used != entry.used => entry.spared = None,
                _ => return self.live.remove(at),
            }
        }
    }

    fn rank(&self, entry: &mut Entry) {
        let cost = self.log_cost(entry);
        let Limits { max_size, max_n, .. } = self.limits;
        let even = max_size / max_n;
        let size = match (max_size, max_n) {
            (u64::MAX, _) => 1,
            (_, u64::MAX) => entry.size,
            _ if self.bytes_with(entry) <= even * (self.live.len() as u64 + 1) => even,
            _ => entry.size,
        };
        let worth = 1.5 * ((f64::from(entry.uses) / size as f64).log2() + cost + self.clock / 4.0);
        let top = worth.max(self.floor);
        entry.rank = top + (2_f64.powf(worth - top) + 2_f64.powf(self.floor - top)).log2();
        entry.clock = self.clock;
    }

    fn hit(&mut self, name: &str, now: Time) {
        let Some(old) = pull(&mut self.live, name) else { return };
        let mut entry = Entry { uses: self.uses_after(&old), used: now, ..old };
        if !self.lru_has(&entry) {
            self.gained += self.log_cost(&entry).exp2();
        }
        self.rank(&mut entry);
        self.live.push(entry);
    }

    fn set(&mut self, name: &str, size: u64, cost: Time, now: Time) {
        let replaced = pull(&mut self.live, name);
        let old = replaced.clone().or_else(|| pull(&mut self.history, name));
        if size > self.limits.max_size {
            return;
        }
        let uses = old.as_ref().map_or(1.0, |old| self.uses_after(old));
        let mut entry =
            Entry { name: name.into(), size, cost, uses, clock: 0.0, used: now, rank: 0.0, spared: None };
        let lru_has_it = self.lru_has(&entry);
        if replaced.is_none() {
            self.miss(&entry, lru_has_it && old.is_some());
        }
        while self.live.len() as u64 >= self.limits.max_n || self.bytes_with(&entry) > self.limits.max_size {
            let victim = self.take_victim();
            self.floor = self.floor.max(victim.rank);
            self.history.push(victim);
            self.history.drain(..self.history.len().saturating_sub(2 * (self.live.len() + 1)));
        }
        self.rank(&mut entry);
        self.live.push(entry);
    }

    fn sort(&mut self) {
        self.live.sort_by(|one, other| one.rank.total_cmp(&other.rank).then(one.used.cmp(&other.used)));
    }
}

fn by_cost(max_size: u64, max_n: u64) -> Limits {
    Limits { max_size, max_n, policy: Policy::Cost, ..Limits::NONE }
}

fn set(ledger: &mut Ledger<()>, name: &str, size: u64, cost: Time, now: Time) {
    let options = WriteOptions { notes: Notes { cost, ..Notes::NONE }, ..WriteOptions::PLAIN };
    ledger.insert(key(name), Record::fresh(size, now, options), ());
    while let Some((slot, _)) = ledger.victim(now) {
        let standing = ledger.standing(slot);
        let row = ledger.remove(slot);
        standing.map(|standing| ledger.note_eviction(row.key.key(), standing));
    }
}

fn names(ledger: &Ledger<()>) -> Vec<String> {
    ledger.in_eviction_order().map(|row| row.key.key().to_string()).collect()
}

#[test]
fn random_operations_agree_with_a_naive_model() {
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (max_size, max_n) =
            rng.choice([(600, u64::MAX), (150, u64::MAX), (u64::MAX, 6), (600, 6), (150, 1)]).unwrap();
        let limits = by_cost(max_size, max_n);
        let (live, history, shadow) = Default::default();
        let mut model = Model {
            limits,
            live,
            history,
            shadow,
            clock: 0.0,
            floor: -1e4,
            lost: 0.0,
            gained: 0.0,
            spent: 0.0,
        };
        let mut ledger = Ledger::new(limits);
        for now in 0..400 {
            let name = format!("k{}", rng.u8(..20));
            match (rng.u8(..10), ledger.find(key(&name))) {
                (0..5, _) => {
                    let cost = [0, rng.i64(MILLISECOND..SECOND), rng.i64(SECOND..90 * SECOND), NEVER];
                    let (size, cost) = (rng.u64(1..200), cost[rng.choice([0, 1, 1, 1, 2, 2, 3]).unwrap()]);
                    set(&mut ledger, &name, size, cost, now);
                    model.set(&name, size, cost, now);
                }
                (5..9, Some(slot)) => {
                    ledger.touch(slot, now);
                    model.hit(&name, now);
                }
                (_, slot) => {
                    slot.map(|slot| ledger.remove(slot));
                    pull(&mut model.live, &name);
                }
            }
            validate(&ledger);
            // The two round differently, and what is left of that must not decide the next eviction.
            for entry in &mut model.live {
                let rank = ledger.find(key(&entry.name)).and_then(|slot| ledger.standing(slot)).unwrap().rank;
                assert!((rank - entry.rank).abs() < 1e-2, "seed {seed}: {rank} and {}", entry.rank);
                entry.rank = rank;
            }
            model.sort();
            assert!(names(&ledger).iter().eq(model.live.iter().map(|entry| &entry.name)), "seed {seed}");
            assert_eq!(ledger.ghosts().count(), model.history.len(), "seed {seed}");
        }
    }
}

#[test]
fn no_cost_keeps_an_unused_entry_for_ever() {
    let mut ledger = Ledger::new(by_cost(u64::MAX, 10));
    set(&mut ledger, "absurd", 1, NEVER, 0);
    let lasts = (1..).find(|&now| {
        set(&mut ledger, &format!("k{now}"), 1, MILLISECOND, now);
        ledger.find(key("absurd")).is_none() || now > 1000
    });
    assert!((500..1000).contains(&lasts.unwrap()), "{lasts:?}");
}

/// The numbers of the keys in some days of requests, each day for other keys.
fn rotating(keys_a_day: u64, days: u64) -> Vec<u64> {
    let (mut rng, requests_a_day) = (fastrand::Rng::with_seed(1), 12 * keys_a_day);
    (0..days * requests_a_day).map(|at| at / requests_a_day * keys_a_day + rng.u64(..keys_a_day)).collect()
}

/// Gives the time spent on misses.
fn replay(ledger: &mut Ledger<()>, requests: &[u64], cost_of: impl Fn(u64) -> Time) -> f64 {
    let mut spent = 0.0;
    for (now, &number) in (0..).zip(requests) {
        let name = format!("k{number}");
        if let Some(slot) = ledger.find(key(&name)) {
            ledger.touch(slot, now);
        } else {
            spent += cost_of(number) as f64;
            set(ledger, &name, 1, cost_of(number), now);
        }
    }
    spent
}

fn share_of_lru(room: u64, requests: &[u64], cost_of: impl Fn(u64) -> Time) -> f64 {
    let [by_cost, by_lru] = [Policy::Cost, Policy::Lru].map(|policy| {
        replay(&mut Ledger::new(Limits { policy, ..by_cost(u64::MAX, room) }), requests, &cost_of)
    });
    by_cost / by_lru
}

#[test]
fn it_keeps_up_with_lru_when_the_keys_change() {
    let mixes: [fn(u64) -> Time; 3] = [
        |_| SECOND,
        |number| if number % 5 == 0 { 10 * SECOND } else { 200 * MILLISECOND },
        |number| MILLISECOND << (number % 20),
    ];
    // The last is large enough to be judged by a sample.
    for (room, days, mixes) in [(10, 20, &mixes[..]), (100, 20, &mixes[..]), (10_000, 3, &mixes[..1])] {
        for cost_of in mixes {
            let share = share_of_lru(room, &rotating(room * 9 / 10, days), cost_of);
            assert!(share <= 1.1, "room for {room}: {share}");
        }
    }
}

#[test]
fn it_keeps_up_with_lru_when_the_old_keys_always_cost_more() {
    for keys_a_day in [50, 70, 90, 100, 120] {
        let share = share_of_lru(100, &rotating(keys_a_day, 10), |number| SECOND >> (number / keys_a_day));
        assert!(share <= 1.1, "{keys_a_day} keys a day: {share}");
    }
}

#[test]
fn a_value_that_cannot_fit_goes_alone() {
    let mut ledger = Ledger::new(by_cost(100, 2));
    for (now, name, size) in [(1, "a", 10), (2, "b", 10), (3, "huge", 101)] {
        set(&mut ledger, name, size, now * SECOND, now);
    }
    assert_eq!((names(&ledger), ledger.ghosts().count()), (vec!["a".into(), "b".into()], 0));
}

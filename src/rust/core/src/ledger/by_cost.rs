//! The order of eviction by cost.

use super::history::{Ghost, History};
use super::queue::Queue;
use super::shadow::Shadow;
use super::slots::{Slot, grow};
use super::standing::{DOOMED, LOWEST_FLOOR, Standing, are_sound, log_cost, one_more_use};
use crate::clock::Time;
use crate::key::Key;
use crate::limits::{Limits, Record};
use std::collections::BTreeSet;

/// Logarithms of costs are summed as whole numbers of this part of 1, so that the sum does not drift.
const STEP: f64 = 1.0 / 65536.0;

/// A rank as a number that sorts, and the last use, which breaks ties.
type Place = (i64, Time);

#[derive(Clone, Copy)]
struct Seat {
    standing: Standing,
    /// `None` if the cost is not known.
    log_cost: Option<f32>,
    key_hash: u32,
    used: Time,
    /// Where it is in the queue. A use only raises a rank, so it is moved when it comes to the front.
    /// A new entry joins the queue only when the next one comes, since the evictions for it change its rank.
    /// An entry that is spared is not in the queue either.
    queued: Option<Place>,
}

impl Seat {
    fn place(&self) -> Place {
        let bits = self.standing.rank.to_bits() as i64;
        (if bits < 0 { bits ^ i64::MAX } else { bits }, self.used)
    }
}

/// How sizes count under the limits, with what the cache holds just now.
#[derive(Clone, Copy)]
pub struct Scale {
    limits: Limits,
    /// What every entry weighs, if it is their number that binds.
    even_size: Option<f64>,
}

impl Scale {
    #[inline]
    pub fn of(limits: &Limits, count: usize, bytes: u128) -> Self {
        // At this mean size both limits bind, so ranks stay comparable when the other one takes over.
        let even_size = match (limits.max_size, limits.max_n) {
            (_, u64::MAX) => None,
            (u64::MAX, _) => Some(1.0),
            (size, n) => Some(size / n.max(1))
                .filter(|&even| bytes <= u128::from(even) * count as u128)
                .map(|even| even as f64),
        };
        Self { limits: *limits, even_size }
    }
}

/// Who used an entry. A process compares only its own hits with LRU's, as it does only its own misses.
#[derive(Clone, Copy, PartialEq)]
pub enum User {
    ThisProcess,
    Another,
}

pub struct ByCost {
    /// Indexed by slot.
    seats: Vec<Option<Seat>>,
    queue: BTreeSet<(Place, Slot)>,
    /// The entries that came to the front while LRU was ahead and held them, by their last use at that time.
    /// Each goes back to the queue when LRU has let go of that use.
    spared: Queue,
    count: usize,
    pub history: History,
    pub shadow: Shadow,
    clock: f64,
    floor: f64,
    /// How many entries have a known cost, and the sum of its logarithms.
    known: (i64, i64),
    /// The entry that was written last. Others make room for it.
    pub newest: Option<Slot>,
}

impl ByCost {
    pub fn new() -> Self {
        Self {
            seats: Vec::new(),
            queue: BTreeSet::new(),
            spared: Queue::default(),
            count: 0,
            history: History::default(),
            shadow: Shadow::default(),
            clock: 0.0,
            floor: LOWEST_FLOOR,
            known: (0, 0),
            newest: None,
        }
    }

    /// An empty order that goes on from this one's clock, with its history.
    pub fn successor(&mut self) -> Self {
        Self {
            history: std::mem::take(&mut self.history),
            shadow: std::mem::take(&mut self.shadow),
            clock: self.clock,
            floor: self.floor,
            ..Self::new()
        }
    }

    #[inline]
    fn seat(&self, slot: Slot) -> Option<Seat> {
        self.seats.get(slot as usize).copied().flatten()
    }

    #[inline]
    pub fn standing(&self, slot: Slot) -> Option<Standing> {
        self.seat(slot).map(|seat| seat.standing)
    }

    /// Notes a write, which is a use. `given` is what another process or a saved cache knew of it.
    pub fn write(
        &mut self,
        slot: Slot,
        key: Key<'_>,
        record: &Record,
        given: Option<Standing>,
        scale: Scale,
    ) {
        let (old, given) = (self.seat(slot), given.filter(Standing::is_sound));
        let log_cost = (record.notes.cost > 0).then(|| log_cost(record.notes.cost) as f32);
        self.count_cost(old.and_then(|old| old.log_cost), -1);
        self.count_cost(log_cost, 1);
        self.count += usize::from(old.is_none());
        let key_hash = Ghost::hash_of(key);
        let ghost = if old.is_none() { self.history.take(key_hash) } else { None };
        self.shadow.fit_sample(self.count);
        if self.shadow.samples(key_hash) && record.size <= scale.limits.max_size {
            let lru_has_it = self.shadow.note_use(key_hash, record.size, record.used, &scale.limits);
            if old.is_none() && given.is_none() {
                // Without a ghost it was not evicted, but removed or expired, as it would be under LRU.
                let is_loss = lru_has_it && ghost.is_some();
                self.shadow.note_miss(self.cost_or_typical(log_cost).exp2(), is_loss, self.count);
            }
        }
        let standing = if let Some(given) = given.filter(|_| record.size <= scale.limits.max_size) {
            (self.clock, self.floor) = (self.clock.max(given.clock), self.floor.max(given.floor));
            given
        } else {
            let last_use = old.map(|old| (old.standing.uses, old.standing.clock));
            let last_use = last_use.or(ghost.map(|ghost| (ghost.uses, ghost.clock)));
            let uses = last_use.map_or(1.0, |(uses, clock)| one_more_use(uses, self.clock - clock));
            if record.size <= scale.limits.max_size {
                self.clock += if old.is_none() { 1.0 / self.count as f64 } else { 0.0 };
                let earlier = self.newest.replace(slot).filter(|&earlier| earlier != slot);
                earlier.into_iter().for_each(|earlier| self.enqueue(earlier));
            }
            self.appraise(uses, log_cost, record.size, scale)
        };
        while self.seats.len() <= slot as usize {
            grow(&mut self.seats, None);
        }
        self.spared.remove(slot);
        let queued = old.and_then(|old| old.queued);
        self.update(slot, Seat { standing, log_cost, key_hash, used: record.used, queued });
        if self.newest != Some(slot) || standing.rank == DOOMED {
            self.enqueue(slot);
        }
    }

    #[inline]
    pub fn touch(&mut self, slot: Slot, record: &Record, user: User, scale: Scale) {
        let Some(seat) = self.seat(slot) else { return };
        if self.shadow.samples(seat.key_hash)
            && !self.shadow.note_use(seat.key_hash, record.size, record.used, &scale.limits)
            && user == User::ThisProcess
        {
            self.shadow.note_gain(self.cost_or_typical(seat.log_cost).exp2());
        }
        let uses = one_more_use(seat.standing.uses, self.clock - seat.standing.clock);
        let standing = self.appraise(uses, seat.log_cost, record.size, scale);
        self.update(slot, Seat { standing, used: record.used, ..seat });
    }

    /// Ranks an entry as if it had come in after the evictions that it caused.
    pub fn rank_anew(&mut self, slot: Slot, record: &Record, scale: Scale) {
        let Some(seat) = self.seat(slot) else { return };
        let standing = self.appraise(seat.standing.uses, seat.log_cost, record.size, scale);
        self.update(slot, Seat { standing, ..seat });
    }

    #[inline]
    fn appraise(&self, uses: f32, log_cost: Option<f32>, size: u64, scale: Scale) -> Standing {
        let density = self.cost_or_typical(log_cost) - scale.even_size.unwrap_or(size as f64).max(1.0).log2();
        let standing = Standing::new(uses, density, self.clock, self.floor);
        if size > scale.limits.max_size { Standing { rank: DOOMED, ..standing } } else { standing }
    }

    /// As a logarithm. The typical cost is the geometric mean of those that are known.
    #[inline]
    fn cost_or_typical(&self, log_cost: Option<f32>) -> f64 {
        let (count, sum) = self.known;
        log_cost.map_or_else(|| sum as f64 * STEP / count.max(1) as f64, f64::from)
    }

    fn count_cost(&mut self, log_cost: Option<f32>, sign: i64) {
        if let Some(log_cost) = log_cost {
            self.known = (self.known.0 + sign, self.known.1 + sign * (f64::from(log_cost) / STEP) as i64);
        }
    }

    #[inline]
    fn update(&mut self, slot: Slot, seat: Seat) {
        self.seats[slot as usize] = Some(seat);
        if seat.queued.is_some_and(|queued| seat.place() < queued) {
            self.requeue(slot, seat);
        }
    }

    fn enqueue(&mut self, slot: Slot) {
        if let Some(seat) = self.seat(slot).filter(|seat| seat.queued.is_none()) {
            self.requeue(slot, seat);
        }
    }

    fn requeue(&mut self, slot: Slot, seat: Seat) {
        if let Some(place) = seat.queued {
            self.queue.remove(&(place, slot));
        }
        self.queue.insert((seat.place(), slot));
        self.seats[slot as usize] = Some(Seat { queued: Some(seat.place()), ..seat });
    }

    pub fn remove(&mut self, slot: Slot) {
        let Some(seat) = self.seats.get_mut(slot as usize).and_then(Option::take) else { return };
        if let Some(place) = seat.queued {
            self.queue.remove(&(place, slot));
        }
        self.spared.remove(slot);
        self.count -= 1;
        self.count_cost(seat.log_cost, -1);
        self.newest.take_if(|newest| *newest == slot);
    }

    /// Learns from an entry that has been evicted with this standing. One that never fitted tells nothing.
    pub fn note_eviction(&mut self, key: Key<'_>, standing: Standing) -> Option<Ghost> {
        let Standing { uses, clock, rank, .. } = Some(standing).filter(Standing::is_sound)?;
        let ghost = Ghost { hash: Ghost::hash_of(key), uses, clock };
        self.floor = self.floor.max(rank);
        self.remember(ghost);
        Some(ghost)
    }

    pub fn remember(&mut self, ghost: Ghost) {
        if are_sound(ghost.uses, ghost.clock) {
            self.clock = self.clock.max(ghost.clock);
            let others = self.count - usize::from(self.newest.is_some());
            self.history.remember(ghost, 2 * (others + 1));
        }
    }

    /// The lowest ranked entry that is not spared, or else the spared one that was used longest ago.
    /// The newest goes only when it is the last one, or cannot fit.
    pub fn first(&mut self) -> Option<Slot> {
        while let Some((_, slot)) = self.spared.first().filter(|&(used, _)| self.shadow.has_let_go(used)) {
            self.stop_sparing(slot);
        }
        loop {
            if let Some((slot, seat)) = self.lowest_queued() {
                let fits = seat.standing.rank != DOOMED;
                if !(fits && self.shadow.is_ahead()) || self.shadow.has_let_go(seat.used) {
                    return Some(slot);
                }
                self.spare(slot, seat);
            } else {
                let Some((used, slot)) = self.spared.first() else { return self.newest };
                if self.seat(slot).is_some_and(|seat| seat.used == used) {
                    return Some(slot);
                }
                self.stop_sparing(slot);
            }
        }
    }

    #[inline]
    fn lowest_queued(&mut self) -> Option<(Slot, Seat)> {
        let may_go = |order: &Self, slot| {
            order.newest != Some(slot) || order.standing(slot).is_some_and(|standing| standing.rank == DOOMED)
        };
        loop {
            let &(place, slot) = self.queue.iter().find(|&&(_, slot)| may_go(self, slot))?;
            let seat = self.seat(slot)?;
            if seat.place() == place {
                return Some((slot, seat));
            }
            self.requeue(slot, seat);
        }
    }

    fn spare(&mut self, slot: Slot, seat: Seat) {
        self.queue.remove(&(seat.place(), slot));
        self.seats[slot as usize] = Some(Seat { queued: None, ..seat });
        self.spared.place(slot, seat.used);
    }

    fn stop_sparing(&mut self, slot: Slot) {
        self.spared.remove(slot);
        self.enqueue(slot);
    }

    /// The two at the front of the queue, whose seats it reads.
    #[inline]
    pub fn touch_front(&self) -> Option<[Slot; 2]> {
        let mut slots = self.queue.iter().map(|&(_, slot)| slot);
        let front = [slots.next()?, slots.next()?];
        std::hint::black_box(self.seats[front[1] as usize]);
        Some(front)
    }

    /// By rank alone, since which entries are spared changes with each use.
    pub fn in_order(&self) -> Vec<Slot> {
        let mut all: Vec<_> = self
            .seats
            .iter()
            .zip(0..)
            .filter_map(|(seat, slot)| Some((seat.as_ref()?.place(), slot)))
            .collect();
        all.sort_unstable();
        all.into_iter().map(|(_, slot)| slot).collect()
    }
}

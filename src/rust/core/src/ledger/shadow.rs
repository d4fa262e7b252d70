//! The keys that an LRU cache of the same limits would hold, and whether it would be doing better.
//!
//! Only misses move the clock of eviction by cost. So when the keys change, as after an edit, entries that
//! nobody asks for any more would stay while the new ones push each other out. The shadow notices that.
//! While it does better, no entry that it holds is evicted, and the ranks only choose among the others.

use super::queue::Queue;
use super::slots::{Slot, grow};
use crate::clock::Time;
use crate::limits::Limits;
use foldhash::HashMap;

/// The part of all the time spent on misses that may be lost to LRU. Less than that may be chance.
const TOLERANCE: f64 = 0.01;
/// The comparison forgets half of what it has seen in this many turnovers.
const HALF_LIFE: f64 = 4.0;
/// A large cache is judged by a sample of about this many keys, which keeps its writes quick.
const SAMPLE_LEN: usize = 4096;

#[derive(Clone, Copy)]
struct Held {
    hash: u32,
    size: u64,
    used: Time,
}

#[derive(Default)]
pub struct Shadow {
    slots: HashMap<u32, Slot>,
    /// Indexed by slot.
    held: Vec<Held>,
    free: Vec<Slot>,
    by_use: Queue,
    bytes: u128,
    /// The sample has the keys whose hash ends in so many zero bits.
    sample_bits: u32,
    /// A directory exceeds its limits between prunes, and would under LRU too. Zero for any other cache.
    pub sets_per_prune: u64,
    /// The sets that LRU would have needed since it last pruned.
    sets: u64,
    /// Seconds spent on misses that LRU would have spared.
    lost: f64,
    /// Seconds spared that LRU would have spent.
    gained: f64,
    /// Seconds spent on all misses.
    spent: f64,
}

impl Shadow {
    #[inline]
    pub fn samples(&self, hash: u32) -> bool {
        hash.trailing_zeros() >= self.sample_bits
    }

    /// Whether LRU has evicted what was last used at this time. That holds for keys outside the sample too.
    pub fn has_let_go(&self, used: Time) -> bool {
        self.by_use.first().is_some_and(|(oldest, _)| used < oldest)
    }

    /// Notes a use of a key in the sample, and tells whether LRU would have had it.
    pub fn note_use(&mut self, hash: u32, size: u64, used: Time, limits: &Limits) -> bool {
        // Other processes' uses come to light late, when LRU would have let go of the key anyway.
        let is_late = self.has_let_go(used);
        let known = self.slots.get(&hash).copied();
        let slot = known.unwrap_or_else(|| self.admit(Held { hash, size: 0, used }));
        let old = self.held[slot as usize];
        let held = Held { hash, size, used: used.max(old.used) };
        self.bytes = self.bytes + u128::from(size) - u128::from(old.size);
        self.held[slot as usize] = held;
        self.by_use.place(slot, held.used);
        self.sets += u64::from(known.is_none()) << self.sample_bits;
        if self.sets >= self.sets_per_prune {
            self.prune(limits);
        }
        known.is_some() || is_late
    }

    fn admit(&mut self, held: Held) -> Slot {
        let slot = self.free.pop().unwrap_or_else(|| {
            grow(&mut self.held, held);
            self.held.len() as Slot - 1
        });
        self.held[slot as usize] = held;
        self.slots.insert(held.hash, slot);
        slot
    }

    fn prune(&mut self, limits: &Limits) {
        self.sets = 0;
        while self.slots.len() as u64 > limits.max_n >> self.sample_bits
            || self.bytes > u128::from(limits.max_size >> self.sample_bits)
        {
            let Some((_, oldest)) = self.by_use.first() else { break };
            self.drop_slot(oldest);
        }
    }

    fn drop_slot(&mut self, slot: Slot) {
        let Held { hash, size, .. } = self.held[slot as usize];
        self.slots.remove(&hash);
        self.by_use.remove(slot);
        self.bytes -= u128::from(size);
        self.free.push(slot);
    }

    /// Makes the sample fit a cache of `count` entries.
    pub fn fit_sample(&mut self, count: usize) {
        let expected = count.max(self.slots.len() << self.sample_bits) >> self.sample_bits;
        if expected > 2 * SAMPLE_LEN {
            self.sample_bits += 1;
            let outside = self.slots.iter().filter(|&(&hash, _)| !self.samples(hash));
            for slot in outside.map(|(_, &slot)| slot).collect::<Vec<_>>() {
                self.drop_slot(slot);
            }
        } else if expected < SAMPLE_LEN / 4 {
            self.sample_bits = self.sample_bits.saturating_sub(1);
        }
    }

    pub fn note_gain(&mut self, cost: f64) {
        self.gained += cost;
    }

    /// Notes a miss of a key in the sample. It is a loss if LRU would have had it.
    pub fn note_miss(&mut self, cost: f64, is_loss: bool, count: usize) {
        let sampled = (count >> self.sample_bits).max(1) as f64;
        let kept = (-1.0 / (HALF_LIFE * sampled)).exp2();
        self.lost = (self.lost + if is_loss { cost } else { 0.0 }) * kept;
        self.spent = (self.spent + cost) * kept;
        self.gained *= kept;
    }

    /// Whether LRU has lately been doing better.
    #[inline]
    pub fn is_ahead(&self) -> bool {
        self.lost - self.gained > TOLERANCE * self.spent
    }
}

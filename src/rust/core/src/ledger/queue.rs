//! A priority queue of slots that takes constant time while ranks rise.
//!
//! A slot whose rank is the highest so far joins the end of a linked list. Any other is a
//! straggler and goes into a tree. With one `max_age` and one process there are no stragglers.

use super::slots::{Slot, grow};
use std::collections::BTreeSet;

const END: Slot = Slot::MAX;
/// Stands in `Link::previous` of a slot that is in the tree.
const STRAGGLER: Slot = Slot::MAX - 1;
/// Stands in `Link::previous` of a slot that is not queued.
const ABSENT: Slot = Slot::MAX - 2;

#[derive(Clone, Copy)]
struct Link {
    rank: i64,
    previous: Slot,
    next: Slot,
}

pub struct Queue {
    /// Indexed by slot.
    links: Vec<Link>,
    head: Slot,
    tail: Slot,
    stragglers: BTreeSet<(i64, Slot)>,
}

impl Default for Queue {
    fn default() -> Self {
        Self { links: Vec::new(), head: END, tail: END, stragglers: BTreeSet::new() }
    }
}

impl Queue {
    /// Queues the slot, or moves it if its rank has changed.
    pub fn place(&mut self, slot: Slot, rank: i64) {
        while self.links.len() <= slot as usize {
            grow(&mut self.links, Link { rank: 0, previous: ABSENT, next: END });
        }
        let link = self.links[slot as usize];
        if link.previous != ABSENT && link.rank == rank {
            return;
        }
        self.remove(slot);
        let tail = self.tail;
        let previous = if tail == END {
            (self.head, self.tail) = (slot, slot);
            END
        } else if self.links[tail as usize].rank <= rank {
            self.links[tail as usize].next = slot;
            self.tail = slot;
            tail
        } else {
            self.stragglers.insert((rank, slot));
            STRAGGLER
        };
        self.links[slot as usize] = Link { rank, previous, next: END };
    }

    pub fn remove(&mut self, slot: Slot) {
        let Some(link) = self.links.get_mut(slot as usize) else { return };
        let Link { rank, previous, next } = *link;
        link.previous = ABSENT;
        match previous {
            ABSENT => return,
            STRAGGLER => {
                self.stragglers.remove(&(rank, slot));
                return;
            }
            END => self.head = next,
            _ => self.links[previous as usize].next = next,
        }
        match next {
            END => self.tail = previous,
            _ => self.links[next as usize].previous = previous,
        }
    }

    /// The lowest rank and its slot.
    #[inline]
    pub fn first(&self) -> Option<(i64, Slot)> {
        self.listed(self.head)
            .into_iter()
            .chain(self.stragglers.first().copied())
            .min_by_key(|&(rank, _)| rank)
    }

    /// All slots, in the order in which [`Self::first`] would give them.
    pub fn in_order(&self) -> Vec<Slot> {
        let listed = std::iter::successors(self.listed(self.head), |&(_, slot)| {
            self.listed(self.links[slot as usize].next)
        });
        let mut all: Vec<_> = listed.chain(self.stragglers.iter().copied()).collect();
        all.sort_by_key(|&(rank, _)| rank);
        all.into_iter().map(|(_, slot)| slot).collect()
    }

    /// Moves the stragglers into the list, which gives back the memory of the tree.
    pub fn straighten(&mut self) {
        if self.stragglers.len() <= self.links.len() / 8 {
            return;
        }
        let order = self.in_order();
        self.stragglers.clear();
        (self.head, self.tail) = (END, END);
        for slot in order {
            self.links[slot as usize].previous = ABSENT;
            self.place(slot, self.links[slot as usize].rank);
        }
    }

    fn listed(&self, slot: Slot) -> Option<(i64, Slot)> {
        (slot != END).then(|| (self.links[slot as usize].rank, slot))
    }

    #[cfg(test)]
    pub fn straggler_count(&self) -> usize {
        self.stragglers.len()
    }
}

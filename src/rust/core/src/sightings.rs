//! What a store has lately said of some keys, so that a key in steady use is not asked about at each hit.

use crate::clock::{SECOND, Time};
use crate::key::{Key, OwnedKey};
use crate::version::Sighting;
use foldhash::HashMap;

/// How long a change can go unseen.
pub const LONGEST_TRUST: Time = SECOND;
/// A server that kept us waiting in vain is left alone for this many times as long, so that hits stay quick.
const REST_PER_WAIT: Time = 10;
const LONGEST_REST: Time = 30 * SECOND;
const FEWEST_TO_TIDY: usize = 1024;

/// When a store was asked.
#[derive(Debug, Clone, Copy)]
pub struct Moment {
    pub time: Time,
    /// A number that changes when the store is known to have changed. `None` if it may have at any time.
    pub epoch: Option<u64>,
}

impl Moment {
    #[inline]
    fn still_holds_at(self, now: Self) -> bool {
        self.epoch.is_some()
            && self.epoch == now.epoch
            && (0..LONGEST_TRUST).contains(&(now.time - self.time))
    }
}

#[derive(Default)]
pub struct Sightings {
    by_key: HashMap<OwnedKey, (Sighting, Moment)>,
    len_when_tidied: usize,
    rest: std::ops::Range<Time>,
}

impl Sightings {
    /// What the store would say now, if it need not be asked.
    #[inline]
    pub fn recall(&self, key: Key<'_>, now: Moment) -> Option<Sighting> {
        let recent = self.by_key.get(key.as_str()).filter(|(_, asked)| asked.still_holds_at(now));
        recent.map(|&(sighting, _)| sighting).or(self.rest.contains(&now.time).then_some(Sighting::Unknown))
    }

    /// Gives what was noted before, however long ago.
    pub fn note(&mut self, key: Key<'_>, sighting: Sighting, asked: Moment) -> Option<Sighting> {
        if let Some(known) = self.by_key.get_mut(key.as_str()) {
            return Some(std::mem::replace(known, (sighting, asked)).0);
        }
        if self.by_key.len() >= FEWEST_TO_TIDY.max(2 * self.len_when_tidied) {
            self.by_key.retain(|_, (_, other)| other.still_holds_at(asked));
            self.len_when_tidied = self.by_key.len();
        }
        self.by_key.insert(key.to_owned(), (sighting, asked));
        None
    }

    /// The store was asked at one time, and had no answer at the other.
    pub fn note_silence(&mut self, asked: Time, now: Time) {
        self.rest = now..now + LONGEST_REST.min((now - asked).saturating_mul(REST_PER_WAIT));
    }

    /// Without a key, all of them.
    #[inline]
    pub fn forget(&mut self, key: Option<Key<'_>>) {
        match key {
            _ if self.by_key.is_empty() => {}
            Some(key) => drop(self.by_key.remove(key.as_str())),
            None => self.by_key.clear(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::key::key;

    fn at(time: Time) -> Moment {
        Moment { time, epoch: Some(0) }
    }

    #[test]
    fn a_sighting_holds_for_a_second_unless_the_store_changes_or_the_clock_goes_back() {
        let mut sightings = Sightings::default();
        sightings.note(key("a"), Sighting::Absent, at(SECOND));
        assert_eq!(sightings.recall(key("a"), at(2 * SECOND - 1)), Some(Sighting::Absent));
        let changed = [Some(1), None].map(|epoch| Moment { epoch, ..at(SECOND) });
        for now in [at(2 * SECOND), at(SECOND - 1)].into_iter().chain(changed) {
            assert_eq!(sightings.recall(key("a"), now), None, "{now:?}");
        }
    }

    #[test]
    fn a_silent_server_gets_a_rest_in_proportion_to_the_wait() {
        for (wait, rest) in [(2 * SECOND, 20 * SECOND), (60 * SECOND, LONGEST_REST)] {
            let mut sightings = Sightings::default();
            sightings.note_silence(0, wait);
            let recalled = [rest - 1, rest].map(|later| sightings.recall(key("a"), at(wait + later)));
            assert_eq!(recalled, [Some(Sighting::Unknown), None]);
        }
    }

    #[test]
    fn keys_that_are_out_of_use_are_dropped() {
        let mut sightings = Sightings::default();
        for number in 0..20_000 {
            sightings.note(key(&number.to_string()), Sighting::Absent, at(number * SECOND / 100));
        }
        assert!(sightings.by_key.len() <= FEWEST_TO_TIDY);
    }
}

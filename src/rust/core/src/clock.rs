//! Time. Stores take a [`Clock`], so that tests of expiry never sleep.

use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

/// Nanoseconds since 1970, or a span of nanoseconds.
pub type Time = i64;

pub const MILLISECOND: Time = 1_000_000;
pub const SECOND: Time = 1_000 * MILLISECOND;
/// A moment that never comes, or an endless span.
pub const NEVER: Time = Time::MAX;
/// Clocks that differ by less than this agree; one that goes back by more has jumped.
pub const SLACK: Time = 2 * SECOND;

/// The finest step that NTFS stores.
const TICK: Time = 100;

pub trait Clock {
    fn now(&self) -> Time;
}

/// The wall clock, made to give a new reading each time, so that order within a process never
/// depends on its resolution. It follows the wall clock when that jumps.
pub struct SystemClock;

impl Clock for SystemClock {
    #[inline]
    fn now(&self) -> Time {
        static LATEST: AtomicI64 = AtomicI64::new(0);
        let now = next_reading(LATEST.load(Ordering::Relaxed), from_system(SystemTime::now()));
        LATEST.store(now, Ordering::Relaxed);
        now
    }
}

#[inline]
fn next_reading(latest: Time, wall: Time) -> Time {
    if latest.saturating_sub(wall) > SLACK { wall } else { wall.max(latest.saturating_add(TICK)) }
}

/// Turns the readings of a clock into ones that only go forward: a jump back takes no time.
#[derive(Debug, Default)]
pub struct Steady {
    latest: Time,
    lead: Time,
}

impl Steady {
    pub fn starting_after(latest: Time) -> Self {
        Self { latest, lead: 0 }
    }

    #[inline]
    pub fn advance(&mut self, wall: Time) -> Time {
        self.latest = wall.saturating_add(self.lead).max(self.latest.saturating_add(1));
        self.lead = self.latest.saturating_sub(wall);
        self.latest
    }

    /// What this clock calls a moment of the wall clock.
    pub fn at_wall(&self, time: Time) -> Time {
        time.saturating_add(self.lead)
    }

    /// What the wall clock calls a moment of this one.
    pub fn to_wall(&self, time: Time) -> Time {
        if time == NEVER { NEVER } else { time.saturating_sub(self.lead) }
    }
}

#[inline]
pub fn from_system(time: SystemTime) -> Time {
    time.duration_since(UNIX_EPOCH).map_or(0, |since| Time::try_from(since.as_nanos()).unwrap_or(NEVER - 1))
}

/// Spans too long to count, infinity among them, become [`NEVER`].
pub fn from_seconds(seconds: f64) -> Time {
    (seconds * SECOND as f64) as Time
}

pub fn to_seconds(time: Time) -> f64 {
    if time == NEVER { f64::INFINITY } else { time as f64 / SECOND as f64 }
}

/// A clock that moves only when told to, and by a tick at each reading.
#[cfg(test)]
#[derive(Clone)]
pub(crate) struct TestClock(std::rc::Rc<std::cell::Cell<Time>>);

#[cfg(test)]
impl TestClock {
    pub fn new() -> Self {
        Self(std::rc::Rc::new((1_700_000_000 * SECOND + 1).into()))
    }

    pub fn shift(&self, span: Time) {
        self.0.set(self.0.get() + span);
    }
}

#[cfg(test)]
impl Clock for TestClock {
    fn now(&self) -> Time {
        self.shift(TICK);
        self.0.get()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_coarse_clock_still_orders_readings() {
        assert_eq!(next_reading(5 * SECOND, 5 * SECOND), 5 * SECOND + TICK);
        assert_eq!(next_reading(5 * SECOND, 6 * SECOND), 6 * SECOND);
        assert_eq!(next_reading(60 * SECOND, 6 * SECOND), 6 * SECOND);
    }

    #[test]
    fn steady_time_goes_on_after_a_jump_back() {
        let mut steady = Steady::default();
        let before = steady.advance(100 * SECOND);
        assert_eq!(steady.advance(10 * SECOND), before + 1);
        let later = steady.advance(13 * SECOND);
        assert_eq!(later, before + 1 + 3 * SECOND);
        assert_eq!(steady.to_wall(later), 13 * SECOND);
    }

    #[test]
    fn endless_spans_convert_both_ways() {
        assert_eq!(from_seconds(f64::INFINITY), NEVER);
        assert_eq!(from_seconds(1e300), NEVER);
        assert_eq!(to_seconds(NEVER), f64::INFINITY);
        assert_eq!(to_seconds(from_seconds(1.5)), 1.5);
    }
}

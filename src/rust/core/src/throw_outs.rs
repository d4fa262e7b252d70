//! What has been thrown out of a tag or of a cached function, and in which order.
//!
//! Whoever starts to use a result notes the log's [`Position`]. The result holds while the same log shows nothing
//! about it after that position. A log that is lost comes back with another id, so no loss can revive a result.

use crate::random::random;

/// Older marks make room, and then everything before them counts as thrown out.
const MOST_MARKS: usize = 500;
/// Every number fits a double, which is how R stores it.
const BITS: u32 = 52;

/// Stands for one call of a function.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mark(u64);

impl Mark {
    pub fn from_hash(hash: u64) -> Self {
        Self(hash >> (u64::BITS - BITS))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Position {
    pub id: u64,
    pub step: u64,
}

impl Position {
    /// For somebody who could neither find a log nor make one.
    pub const BEFORE_ANY: Self = Self { id: 0, step: 0 };
}

/// Stored: R code goes by these numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Holds = 0,
    ThrownOut = 1,
    AllThrownOut = 2,
    Lost = 3,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Log {
    id: u64,
    last_step: u64,
    /// The step at which everything was last thrown out.
    floor: u64,
    /// The oldest first, each with its step.
    marks: Vec<(Mark, u64)>,
}

impl Default for Log {
    fn default() -> Self {
        Self { id: (random() >> (u64::BITS - BITS)).max(1), last_step: 0, floor: 0, marks: Vec::new() }
    }
}

impl Log {
    pub fn position(&self) -> Position {
        Position { id: self.id, step: self.last_step }
    }

    /// Without marks, everything. The step is at least `earliest`, so that steps can be times.
    pub fn throw_out(&mut self, marks: Option<&[Mark]>, earliest: u64) {
        self.last_step = earliest.max(self.last_step + 1);
        let Some(marks) = marks else {
            self.marks.clear();
            self.floor = self.last_step;
            return;
        };
        self.marks.retain(|(old, _)| !marks.contains(old));
        self.marks.extend(marks.iter().map(|&mark| (mark, self.last_step)));
        let excess = self.marks.len().saturating_sub(MOST_MARKS);
        self.floor = self.marks.drain(..excess).fold(self.floor, |floor, (_, step)| floor.max(step));
    }

    /// What has happened after a step. `concerns` tells the marks that matter.
    #[inline]
    pub fn since(&self, step: u64, concerns: impl Fn(Mark) -> bool) -> Verdict {
        if self.marks.iter().rev().take_while(|&&(_, at)| at > step).any(|&(mark, _)| concerns(mark)) {
            Verdict::ThrownOut
        } else if self.floor > step {
            Verdict::AllThrownOut
        } else {
            Verdict::Holds
        }
    }

    /// Stored: the id, the last step, the floor, and then each mark and its step.
    pub fn to_numbers(&self) -> Vec<f64> {
        let marks = self.marks.iter().flat_map(|&(Mark(mark), step)| [mark, step]);
        [self.id, self.last_step, self.floor].into_iter().chain(marks).map(|number| number as f64).collect()
    }

    #[inline]
    pub fn from_numbers(numbers: impl Iterator<Item = f64>) -> Option<Self> {
        let mut numbers = numbers.map(|number| number as u64);
        let (id, last_step, floor) = (numbers.next()?, numbers.next()?, numbers.next()?);
        let marks = std::iter::from_fn(|| Some((Mark(numbers.next()?), numbers.next()?))).collect();
        Some(Self { id, last_step, floor, marks })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(log: &Log, position: Position, mark: u64) -> Verdict {
        log.since(position.step, |other| other == Mark(mark))
    }

    #[test]
    fn only_what_comes_after_a_position_and_concerns_it_counts() {
        let mut log = Log::default();
        let first = log.position();
        log.throw_out(Some(&[Mark(1)]), 0);
        let second = log.position();
        assert_eq!([verdict(&log, first, 1), verdict(&log, first, 2)], [Verdict::ThrownOut, Verdict::Holds]);
        assert_eq!(verdict(&log, second, 1), Verdict::Holds);
        log.throw_out(None, 0);
        assert_eq!(verdict(&log, second, 2), Verdict::AllThrownOut);
        assert_eq!(verdict(&log, log.position(), 1), Verdict::Holds);
    }

    #[test]
    fn a_mark_that_makes_room_still_ends_its_result() {
        let mut log = Log::default();
        let first = log.position();
        (0..2 * MOST_MARKS as u64).for_each(|mark| log.throw_out(Some(&[Mark(mark)]), 0));
        assert_eq!((verdict(&log, first, 0), log.marks.len()), (Verdict::AllThrownOut, MOST_MARKS));
        let recent = Position { step: MOST_MARKS as u64, ..first };
        assert_eq!(verdict(&log, recent, 0), Verdict::Holds);
    }

    #[test]
    fn the_numbers_of_version_4_are_pinned() {
        let mut log = Log { id: 7, ..Log::default() };
        log.throw_out(None, 0);
        log.throw_out(Some(&[Mark::from_hash(u64::MAX)]), 5);
        assert_eq!(log.to_numbers(), [7.0, 5.0, 1.0, 4_503_599_627_370_495.0, 5.0]);
        assert_eq!(Log::from_numbers(log.to_numbers().into_iter()), Some(log));
    }
}

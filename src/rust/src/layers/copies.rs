//! Keeps the upper layers from serving what has changed below them.
//!
//! A copy carries the version of the entry that it came from, or was written through to. Before a read, that is
//! compared with what the shared stores below have, and a copy that is out of date is removed.

use super::layer::{Link, Resolve};
use crate::cache::Cache;
use crate::cache::leaf::Level;
use crate::failure::Result;
use crate::r::{self, callbacks};
use crate::store::{Hit, RKey};
use cachers_core::clock::{Clock, SystemClock};
use cachers_core::key::KEY_LIMIT;
use cachers_core::sightings::Moment;
use cachers_core::version::{Sighting, Version};
use std::cell::RefCell;

pub struct Copies {
    /// From the top down, ending with the lowest that is shared.
    levels: Vec<Level>,
    resolve: Resolve,
    /// Copies that are out of date, in a layer that would not let them go.
    stuck: RefCell<Vec<Version>>,
}

/// The question about one key, on its way down the levels.
struct Check {
    key: RKey,
    /// `None` until the level that may hold a copy has answered.
    copy: Option<Version>,
    /// What the last level said.
    answer: Sighting,
    /// A level has just lost the entry, so what those below said a moment ago may no longer hold.
    needs_news: bool,
}

impl Copies {
    pub fn new(levels: &[Level], resolve: Resolve) -> Self {
        let len = levels.iter().rposition(|level| level.is_shared).map_or(0, |lowest| lowest + 1);
        Self { levels: levels[..len].to_vec(), resolve, stuck: RefCell::default() }
    }

    fn link(&self, level: &Level) -> Link {
        Link { handle: level.handle, resolve: self.resolve }
    }

    /// The levels whose copies are checked, each with those below it.
    fn holders(&self) -> impl Iterator<Item = (&Level, &[Level])> {
        let splits = (1..self.levels.len()).map(|below| (&self.levels[below - 1], &self.levels[below..]));
        splits.filter(|(level, _)| !level.trusts_copies)
    }

    /// Leaves no copy that is out of date where a read of these keys would find it.
    #[inline]
    pub fn drop_outdated(&self, keys: &[RKey], is_use: bool) -> Result<()> {
        match (self.levels.as_slice(), keys) {
            ([] | [_], _) => Ok(()),
            ([top, lower], &[key]) if self.needs_no_check(top, lower, key)? => Ok(()),
            _ => self.check(keys, is_use),
        }
    }

    /// The usual case, made quick: memory has no copy, or one whose original the store below has just confirmed.
    #[inline]
    fn needs_no_check(&self, top: &Level, lower: &Level, key: RKey) -> Result<bool> {
        if top.is_shared || top.trusts_copies {
            return Ok(top.trusts_copies);
        }
        let Some(copy) = (self.resolve)(top.handle)?.store.source_in_memory(key) else { return Ok(true) };
        let lower = (self.resolve)(lower.handle)?;
        let now = moment_of(&lower);
        Ok(lower.sightings.borrow().recall(key.key(), now) == Some(Sighting::Original(copy)))
    }

    /// The same for a listing.
    pub fn drop_all_outdated(&self) -> Result<()> {
        for (level, below) in self.holders() {
            let keys = self.link(level).with(|cache| cache.store.keys())?;
            let strings = r::texts(keys.iter().map(|key| key.key().as_str()))?.keep();
            self.check_level(level, below, &RKey::many(*strings, KEY_LIMIT)?, false, &mut |_| {})?;
        }
        Ok(())
    }

    /// Whether the hit is to count as a miss.
    #[inline]
    pub fn is_stuck(&self, hit: &Hit) -> bool {
        hit.notes.source.is_some_and(|source| self.stuck.borrow().contains(&source))
    }

    fn check(&self, keys: &[RKey], is_use: bool) -> Result<()> {
        let mut left: Vec<RKey>;
        let mut keys = keys;
        for (level, below) in self.holders() {
            // A read of a current copy goes no further, so the copies below it need no check.
            let mut current = Vec::new();
            let is_last = below.len() == 1;
            self.check_level(level, below, keys, is_use, &mut |key| {
                current.extend((!is_last).then_some(key.string()))
            })?;
            if !current.is_empty() {
                let current: foldhash::HashSet<_> = current.into_iter().collect();
                left = keys.iter().filter(|key| !current.contains(&key.string())).copied().collect();
                keys = &left;
            }
        }
        Ok(())
    }

    fn check_level(
        &self,
        level: &Level,
        below: &[Level],
        keys: &[RKey],
        is_use: bool,
        note_current: &mut dyn FnMut(RKey),
    ) -> Result<()> {
        let start = |&key| Check { key, copy: None, answer: Sighting::Unknown, needs_news: false };
        let mut checks: Vec<_> = keys.iter().map(start).collect();
        self.link(level).with(|cache| ask(cache, level, &mut checks, false, true))?;
        checks.retain_mut(|check| {
            check.copy = check.answer.version();
            check.needs_news = false;
            matches!(check.answer, Sighting::Copy(_))
        });
        let mut shared = below.iter().filter(|lower| lower.is_shared).peekable();
        let mut outdated = Vec::new();
        while let Some(lower) = shared.next().filter(|_| !checks.is_empty()) {
            let is_lowest = shared.peek().is_none();
            self.link(lower).with(|cache| ask(cache, lower, &mut checks, is_use, !is_lowest))?;
            checks.retain(|check| {
                match check.is_current(lower, is_lowest) {
                    Some(true) => note_current(check.key),
                    Some(false) => outdated.extend(check.copy.map(|version| (check.key, version))),
                    None => return true,
                }
                false
            });
        }
        outdated.into_iter().try_for_each(|(key, version)| self.remove_copy(level, key, version))
    }

    #[cold]
    fn remove_copy(&self, level: &Level, key: RKey, version: Version) -> Result<()> {
        let remove = |cache: &Cache| {
            cache.sightings.borrow_mut().forget(Some(key.key()));
            // Another process may have put a new copy there by now.
            if level.is_shared && cache.store.sight(&[key], false)? != [Sighting::Copy(version)] {
                return Ok(());
            }
            cache.tally.log(format_args!("get: key \"{key}\" has changed in a layer below"));
            cache.store.remove(key)
        };
        if !level.is_shared {
            return self.link(level).with(remove);
        }
        if let Err(error) = r::catching(|| self.link(level).with(remove))? {
            callbacks::tolerated_message(*error)?;
            let mut stuck = self.stuck.borrow_mut();
            if !stuck.contains(&version) {
                stuck.push(version);
            }
        }
        Ok(())
    }
}

impl Check {
    /// `None` if it is for the next level to say.
    fn is_current(&self, level: &Level, is_lowest: bool) -> Option<bool> {
        match self.answer {
            Sighting::Original(version) | Sighting::Copy(version) if Some(version) != self.copy => {
                Some(false)
            }
            Sighting::Original(_) => Some(true),
            Sighting::Copy(_) => (is_lowest || level.trusts_copies).then_some(true),
            // A level in the middle may only have evicted the entry.
            Sighting::Absent => is_lowest.then_some(false),
            Sighting::Unknown => is_lowest.then_some(true),
        }
    }

    /// What was seen a moment ago is never enough to remove a copy, which may be newer than that.
    fn can_rely_on(&self, recalled: Sighting, may_be_absent: bool) -> bool {
        match recalled {
            Sighting::Unknown => true,
            _ if self.needs_news => false,
            Sighting::Absent => may_be_absent,
            _ => self.copy.is_none() || self.copy == recalled.version(),
        }
    }
}

#[inline]
fn moment_of(cache: &Cache) -> Moment {
    let time = SystemClock.now();
    Moment { time, epoch: cache.store.epoch(time) }
}

/// Gives each check this level's answer. A shared store is asked once, and only what it has not just said.
#[inline]
fn ask(cache: &Cache, level: &Level, checks: &mut [Check], is_use: bool, may_be_absent: bool) -> Result<()> {
    if !level.is_shared {
        let copy_of = |key| cache.store.source_in_memory(key).map_or(Sighting::Absent, Sighting::Copy);
        checks.iter_mut().for_each(|check| check.answer = copy_of(check.key));
        return Ok(());
    }
    let now = moment_of(cache);
    let mut open = Vec::new();
    for check in checks {
        let recalled = cache.sightings.borrow().recall(check.key.key(), now);
        match recalled.filter(|&recalled| check.can_rely_on(recalled, may_be_absent)) {
            Some(recalled) => check.answer = recalled,
            None => open.push(check),
        }
    }
    if open.is_empty() {
        return Ok(());
    }
    let answers = cache.store.sight(&open.iter().map(|check| check.key).collect::<Vec<_>>(), is_use)?;
    let mut sightings = cache.sightings.borrow_mut();
    if answers.iter().all(|&answer| answer == Sighting::Unknown) {
        sightings.note_silence(now.time, SystemClock.now());
    }
    for (check, answer) in open.into_iter().zip(answers) {
        let before = sightings.note(check.key.key(), answer, now);
        check.needs_news |= answer == Sighting::Absent && before != Some(answer);
        check.answer = answer;
    }
    Ok(())
}

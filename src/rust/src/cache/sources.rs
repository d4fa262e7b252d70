//! Whether what a result was built on has been thrown out since. `dependency-sources.R` describes a *source*.
//!
//! A cache's logs are in its *home*: the lowest layer that can be written.

use super::Cache;
use super::handle::resolve;
use super::leaf::{Kind, Leaf};
use super::records::Freshness;
use crate::failure::Result;
use crate::r::Value;
use crate::r::record::record;
use crate::store::RKey;
use cachers_core::clock::{Clock, SystemClock};
use cachers_core::key::KEY_LIMIT;
use cachers_core::throw_outs::{Log, Mark, Position, Verdict};
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use twox_hash::XxHash3_128;

record! {
    pub struct Source { name, position, marks, time, place }
}

thread_local! {
    /// The logs of functions whose caches no other process sees. Their steps are times.
    static OWN_LOGS: ManuallyDrop<RefCell<foldhash::HashMap<Box<str>, Log>>> = ManuallyDrop::default();
    static LAST_TIME: Cell<u64> = const { Cell::new(0) };
}

/// In microseconds, and later at each call.
pub fn next_time() -> u64 {
    LAST_TIME.set((SystemClock.now() as u64 / 1000).max(LAST_TIME.get() + 1));
    LAST_TIME.get()
}

fn is_tag(name: RKey) -> bool {
    name.key().as_str().starts_with("_cachers-record-tag-")
}

/// `None` for `NULL`, which stands for all.
fn marks_in(texts: Value) -> Option<Vec<Mark>> {
    let mark = |text: &Value| Mark::from_hash(XxHash3_128::oneshot(text.string_bytes()) as u64);
    texts.plain_strings().map(|texts| texts.iter().map(mark).collect())
}

/// From the bottom up. A cache that is not ours would list its records, so it only gets those of tags.
pub fn writable_leaves(cache: &Cache, name: RKey) -> impl Iterator<Item = &Leaf> {
    cache.parts.leaves.iter().rev().filter(move |leaf| can_keep(leaf, name))
}

/// The same, and then what the read-only layers show.
pub fn readable_leaves(cache: &Cache, name: RKey) -> impl Iterator<Item = &Leaf> {
    writable_leaves(cache, name)
        .chain(cache.parts.viewed.iter().rev().filter(move |leaf| can_keep(leaf, name)))
}

fn can_keep(leaf: &Leaf, name: RKey) -> bool {
    match leaf.kind {
        Kind::Private | Kind::Shared => true,
        Kind::Foreign(_) => is_tag(name),
        Kind::ReadOnly => false,
    }
}

/// `None` if the cache can have no such log.
pub fn position_in(cache: &Cache, name: RKey) -> Result<Option<Position>> {
    let log = match (writable_leaves(cache, name).next(), readable_leaves(cache, name).next()) {
        (Some(home), _) => resolve(home.handle)?.log_or_new(name)?,
        (None, Some(viewed)) => resolve(viewed.handle)?.log(name, Freshness::Now)?,
        (None, None) => return Ok(None),
    };
    Ok(Some(log.map_or(Position::BEFORE_ANY, |log| log.position())))
}

/// The ids of the logs that a key from `tag_key()` stands for, or `None` if one cannot be made.
pub fn ids_of(cache: &Cache, name: RKey) -> Result<Option<Vec<u64>>> {
    let mut ids = Vec::new();
    if let Some(home) = writable_leaves(cache, name).next() {
        let home = resolve(home.handle)?;
        let log = home
            .log(name, freshness_for(cache))?
            .map_or_else(|| home.log_or_new(name), |log| Ok(Some(log)))?;
        let Some(log) = log else { return Ok(None) };
        ids.push(log.position().id);
    }
    for viewed in cache.parts.viewed.iter().filter(|leaf| can_keep(leaf, name)) {
        ids.extend(resolve(viewed.handle)?.log(name, freshness_for(cache))?.map(|log| log.position().id));
    }
    Ok(Some(ids).filter(|ids| !ids.is_empty()))
}

/// Results that were stored through an upper layer alone have their log there.
pub fn throw_out(cache: &Cache, name: RKey, marks: Value) -> Result<()> {
    for (index, leaf) in writable_leaves(cache, name).enumerate() {
        let leaf = resolve(leaf.handle)?;
        if index == 0 || leaf.log(name, Freshness::Now)?.is_some() {
            // Nobody adds marks to the log of a tag.
            leaf.throw_out(name, marks_in(marks).as_deref(), !is_tag(name))?;
        }
    }
    Ok(())
}

pub fn throw_out_in_process(name: RKey, marks: Value) {
    OWN_LOGS.with(|logs| {
        let mut logs = logs.borrow_mut();
        logs.entry(name.key().as_str().into())
            .or_default()
            .throw_out(marks_in(marks).as_deref(), next_time());
    });
}

/// A hit that needs no server for its value does not wait for one to answer about its logs.
pub fn freshness_for(cache: &Cache) -> Freshness {
    if cache.parts.levels.len() > 1 { Freshness::Recent } else { Freshness::Now }
}

/// One for each source, or `None` for one that has to be looked up in another cache.
pub fn verdicts(cache: &Cache, sources: &[Value], freshness: Freshness) -> Result<Vec<Option<Verdict>>> {
    let sources = sources.iter().map(|&source| Source::from_r(source));
    let freshness =
        if sources.len() > 1 { ask_at_once(cache, sources.clone(), freshness)? } else { freshness };
    sources
        .map(|source| source.place.is_null().then(|| verdict(cache, source, freshness)).transpose())
        .collect()
}

/// Gives the freshness that is then enough for each of them.
fn ask_at_once(
    cache: &Cache,
    sources: impl Iterator<Item = Source>,
    freshness: Freshness,
) -> Result<Freshness> {
    let lowest = cache.parts.lowest();
    if lowest.kind != Kind::Shared {
        return Ok(freshness);
    }
    let own = sources.filter(|source| source.place.is_null());
    let names = own.map(|source| RKey::one(source.name, KEY_LIMIT)).collect::<Result<Vec<_>>>()?;
    resolve(lowest.handle)?.sight_records(&names, freshness).map(|_| Freshness::Recent)
}

#[inline]
fn verdict(cache: &Cache, source: Source, freshness: Freshness) -> Result<Verdict> {
    let name = RKey::one(source.name, KEY_LIMIT)?;
    let marks = std::cell::LazyCell::new(|| marks_in(source.marks));
    let concerns = |mark| marks.as_ref().is_none_or(|marks| marks.contains(&mark));
    let in_process = source.time.as_number().and_then(|time| {
        OWN_LOGS.with(|logs| Some(logs.borrow().get(name.key().as_str())?.since(time as u64, concerns)))
    });
    let position = source.position.double_at(0).zip(source.position.double_at(1));
    let Some((id, step)) = position.filter(|_| in_process.is_none_or(|verdict| verdict == Verdict::Holds))
    else {
        return Ok(in_process.unwrap_or(Verdict::Holds));
    };
    let position = Position { id: id as u64, step: step as u64 };
    match verdict_of_logs(cache, name, position, concerns, freshness)? {
        Verdict::Holds => Ok(Verdict::Holds),
        // The result may be newer than what a server said a moment ago.
        _ if freshness == Freshness::Recent => {
            verdict_of_logs(cache, name, position, concerns, Freshness::Now)
        }
        ended => Ok(ended),
    }
}

#[inline]
fn verdict_of_logs(
    cache: &Cache,
    name: RKey,
    position: Position,
    concerns: impl Fn(Mark) -> bool + Copy,
    freshness: Freshness,
) -> Result<Verdict> {
    for leaf in readable_leaves(cache, name) {
        let Some(log) = resolve(leaf.handle)?.log(name, freshness)? else { continue };
        if log.position().id == position.id {
            return Ok(log.since(position.step, concerns));
        }
        // All that another log has thrown out may have come later. That also ends what a read-only layer holds.
        match log.since(0, concerns) {
            Verdict::Holds => {}
            ended => return Ok(ended),
        }
    }
    Ok(if position == Position::BEFORE_ANY { Verdict::Holds } else { Verdict::Lost })
}

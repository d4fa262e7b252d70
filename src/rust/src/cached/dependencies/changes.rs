//! What a call has changed among the variables and fields that count, and what that means for its result.

use crate::cached::dependencies::bindings::{Pin, Place};
use crate::cached::dependencies::flow::{Findings, Places, any_field};
use crate::cached::dependencies::reader::{elements_of, spelt};
use crate::cached::dependencies::snapshot::Snapshot;
use crate::failure::Result;
use crate::inspect::Walk;
use crate::r::record::{named_list, record};
use crate::r::{self, Kept, Kind, Type, Value, callbacks};
use foldhash::HashMap;

record! {
    /// [`Findings`], each as [`places_to_r`] gives it, and the code that stands for each place in a message.
    pub struct FlowRecord { read, valued, filled, filled_from_locals, overwritten, spelt_places, spellings }
}

record! {
    pub struct Changes {
        /// A [`Pin`] for each place whose change does not matter.
        pins,
        /// The label of one whose change does, or `NULL`.
        changed,
        /// A place was filled with what may depend on the arguments.
        is_for_arguments,
    }
}

/// A list of homes, with the variables' names as its own.
pub fn places_to_r<'a>(places: impl IntoIterator<Item = &'a Place>) -> Result<Kept> {
    let (homes, names): (Vec<_>, Vec<_>) = places.into_iter().map(|place| (place.home, place.name)).unzip();
    named_list(&homes, *r::character(names.into_iter())?.keep()).map(Value::keep)
}

pub fn places_from_r(places: Value) -> Result<impl Iterator<Item = Place>> {
    Ok(places.named_elements()?.into_iter().map(|(name, home)| Place { home, name }))
}

pub fn flow_to_r(findings: &Findings, spellings: &HashMap<Place, String>) -> Result<Value> {
    FlowRecord {
        read: *places_to_r(&findings.read.0)?,
        valued: *places_to_r(&findings.valued.0)?,
        filled: *places_to_r(&findings.filled.0)?,
        filled_from_locals: *places_to_r(&findings.filled_from_locals.0)?,
        overwritten: *places_to_r(&findings.overwritten.0)?,
        spelt_places: *places_to_r(spellings.keys())?,
        spellings: *r::texts(spellings.values().map(String::as_str))?.keep(),
    }
    .to_r()
}

/// A [`Changes`], or `NULL` if there are none. `flow` is a [`FlowRecord`].
pub fn changes(snapshot: Snapshot, flow: Value) -> Result<Value> {
    let changed = snapshot.changed_fields()?;
    if changed.is_empty() {
        return Ok(Value::null());
    }
    let flow = FlowRecord::from_r(flow);
    let [read, valued, filled, from_locals, overwritten] =
        [flow.read, flow.valued, flow.filled, flow.filled_from_locals, flow.overwritten]
            .map(|places| places_from_r(places).map(|places| Places(places.collect())));
    let (read, valued, filled, from_locals, overwritten) =
        (read?, valued?, filled?, from_locals?, overwritten?);

    // A flag that says "loaded" is only tested, but it goes with what was loaded. A list of what has been seen does not.
    let keeps_a_value = changed.iter().any(|&(place, _)| valued.covers(place));
    let (walk, mut pins) = (Walk::default(), Vec::new());
    for &(place, before) in &changed {
        let after = if r::binds(place.home, place.name)? {
            Some(r::look_up_field(r::symbol(place.name)?, place.home)?)
        } else {
            None
        };
        let is_by_package =
            filled.0.contains(&any_field(place.home)) && !filled.0.contains(&place) && before.is_some();
        let has_room = before
            .is_none_or(|before| is_empty(before) || after.is_some_and(|after| has_grown(before, after)));
        let is_fill =
            keeps_a_value && after.is_some() && !overwritten.covers(place) && (has_room || is_by_package);
        let is_same = match before.zip(after) {
            Some((before, after)) => callbacks::identical(before, after)?,
            None => false,
        };
        if is_same {
            continue;
        }
        if read.covers(place) && !is_fill {
            return Changes { changed: *r::text(&label(place, flow)?)?.keep(), ..Changes::empty() }.to_r();
        }
        let boxed = |value: Option<Value>| {
            value.map_or(Ok(Value::null()), |value| r::list(&[value])).map(Value::keep)
        };
        let pin = Pin {
            home: place.home,
            symbol: r::symbol(place.name)?,
            boxed: *boxed(before)?,
            filling: *boxed(after.filter(|_| read.covers(place)))?,
        };
        pins.push(walk.hold(pin.to_r()?)?);
    }
    let is_for_arguments = changed.iter().any(|&(place, _)| read.covers(place) && from_locals.covers(place));
    Changes {
        pins: *r::list(&pins)?.keep(),
        is_for_arguments: Value::logical(is_for_arguments),
        ..Changes::empty()
    }
    .to_r()
}

/// The label of the first place that has changed in any way.
pub fn first_change(snapshot: Snapshot, flow: Value) -> Result<Option<String>> {
    snapshot.changed_fields()?.first().map(|&(place, _)| label(place, FlowRecord::from_r(flow))).transpose()
}

fn label(place: Place, flow: FlowRecord) -> Result<String> {
    let spellings: HashMap<_, _> = places_from_r(flow.spelt_places)?.zip(0..).collect();
    let spelling = spellings.get(&place).or(spellings.get(&any_field(place.home)));
    let spelling = spelt(spelling.map_or(place.name, |&index| flow.spellings.plain_at(index)));
    Ok(format!("{} `{spelling}`", if spelling.contains('$') { "field" } else { "variable" }))
}

/// As code starts a place that it fills later: `NULL`, no elements, `NA`, `FALSE` or "".
pub fn is_empty(value: Value) -> bool {
    let is_blank = |text: &Value| text.is_na_string() || text.string_bytes().is_empty();
    match value.as_vector().map(|vector| vector.len()) {
        Some(0) => true,
        Some(1) if value.kind() == Type::STRSXP => value.plain_strings().is_some_and(|it| is_blank(&it[0])),
        Some(1) if value.kind() == Type::LGLSXP => !value.is_true(),
        Some(1) if value.kind().width().is_some() && !value.has_class() => {
            value.as_number().is_none_or(f64::is_nan)
        }
        _ => value.is_null(),
    }
}

/// Whether it has only gained elements, as a memo table in a list or a vector does.
fn has_grown(before: Value, after: Value) -> bool {
    if before.kind() != after.kind() {
        return false;
    }
    if let Some((old, new)) = before.plain_bytes().zip(after.plain_bytes()) {
        let width = before.kind().width().expect("an atomic vector");
        let is_unset = |index| {
            before.kind() != Type::RAWSXP
                && before.number_at(index).is_some_and(|it| it.is_nan() || it == f64::from(i32::MIN))
        };
        let is_kept = |(index, (old, new))| old == new || is_unset(index);
        return old.len() <= new.len() && old.chunks(width).zip(new.chunks(width)).enumerate().all(is_kept);
    }
    let elements = |value: Value| value.plain_strings().map_or_else(|| elements_of(value), <[_]>::to_vec);
    let (old, new) = (elements(before), elements(after));
    let is_kept = |(old, new): (&Value, &Value)| old == new || old.is_null() || old.is_na_string();
    !old.is_empty() && old.len() <= new.len() && old.iter().zip(&new).all(is_kept)
}

record! {
    pub struct StandingPins {
        pins,
        /// Other code has emptied a place that a call had filled.
        has_emptied,
    }
}

/// A filled place only counts as it was before while it holds what the call put there.
pub fn standing_pins(pins: Value) -> Result<Value> {
    let (mut standing, mut has_emptied) = (Vec::new(), false);
    let mut numbers: HashMap<(Value, Value), usize> = HashMap::default();
    let (walk, mut merged) = (Walk::default(), Vec::<Pin>::new());
    for pin in elements_of(pins).into_iter().map(Pin::from_r) {
        let number = *numbers.entry((pin.home, pin.symbol)).or_insert(merged.len());
        match merged.get_mut(number) {
            Some(first) => first.filling = pin.filling,
            None => merged.push(pin),
        }
    }
    for pin in merged {
        let now = r::look_up_field(pin.symbol, pin.home)?;
        let is_there = r::binds(pin.home, pin.symbol.symbol_name().expect("a symbol"))?;
        if pin.filling.is_null() || (is_there && pin.filling.plain_at(0) == now) {
            standing.push(walk.hold(pin.to_r()?)?);
        } else {
            has_emptied |= is_empty(now);
        }
    }
    StandingPins { pins: *r::list(&standing)?.keep(), has_emptied: Value::logical(has_emptied) }.to_r()
}

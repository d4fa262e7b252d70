//! The result of a walk, as a list that R keeps from call to call.

use super::bindings::{Bindings, Place, as_string, environment_of};
use super::clues::{Clues, Habits};
use super::fields::MOST_MEMBERS;
use super::guesses::Guesses;
use super::leads::Leads;
use super::live::{LiveRecord, NameRule, Update, read_again};
use super::parts::{Parts, Source};
use super::reach::{Mode, Reach, Route};
use super::reader::{Problem, Reader, elements_of};
use super::usage::usage_of;
use super::uses::uses_of;
use super::watch::{self, Watch};
use crate::failure::Result;
use crate::inspect::cache_key;
use crate::r::record::{named_list, record};
use crate::r::{self, Value};
use data_encoding::HEXLOWER;
use foldhash::HashSet;

record! {
    pub struct Plan {
        /// The hash of `hashes`, `links` and `packages`.
        key,
        /// One for each part.
        labels,
        hashes,
        links,
        /// Their versions, by name.
        packages,
        watch,
        lives,
        /// Why the key is incomplete, and what the code does that a hit would not. Either may be `NULL`.
        problem,
        effect,
        /// Why, by label.
        untracked,
        is_indirect,
        habits,
        /// The variables that count, or that the code assigns: lists of homes and of names.
        counted,
        assigned,
        /// The environments whose fields were read.
        homes,
        memories,
        /// [`super::uses::Uses`].
        uses,
    }
}

/// Where a walk starts.
pub trait Start {
    fn add_to(&self, reach: &mut Reach, reader: &mut Reader) -> Result<()>;
    fn number(&self, parts: &mut Parts) -> Result<()>;
}

struct Function(Value);

const OWN_CODE: &str = "its own code";

impl Start for Function {
    fn add_to(&self, reach: &mut Reach, reader: &mut Reader) -> Result<()> {
        let environment = environment_of(self.0)?.unwrap_or_else(Value::base_environment);
        reach.clues = Clues::starting_at(environment)?;
        let leads: &Leads = &reader.surface(self.0, OWN_CODE)?.leads;
        reach.follow_leads(leads, &Route { path: "f".to_owned(), environment, mode: Mode::SURE })?;
        // A package's code is not followed, but it finds the user's methods.
        if reader.bindings().maker_of(environment)?.is_some() {
            reach.clues.scopes.add([Value::global_environment()]);
            let usage = usage_of(self.0)?;
            for &generic in &usage.generics {
                reach.clues.note_function(generic);
                reach.use_package_function(generic, self.0, reader)?;
            }
            let is_time =
                |access: &super::usage::Access| super::vocabulary::DATE_TIME_STARTS.has_start_of(access.root);
            reach.clues.has_date_times |= usage.accesses.iter().any(is_time);
        }
        Ok(())
    }

    fn number(&self, parts: &mut Parts) -> Result<()> {
        parts.add(OWN_CODE.to_owned(), Source::Value(self.0));
        Ok(())
    }
}

/// `earlier` is `NULL`, or a plan whose hashes serve for the values that are still the same objects.
pub fn plan_function(function: Value, earlier: Value, pins: Value) -> Result<Value> {
    plan(&Function(function), Reader::new(Bindings::with_pins(pins)?), earlier)
}

pub fn plan(start: &impl Start, mut reader: Reader, earlier: Value) -> Result<Value> {
    if !earlier.is_null() {
        reader.recall(Plan::from_r(earlier).memories);
    }
    reader.probe().keeps_all_text = true;
    let mut reach = Reach::default();
    let guesses = loop {
        reach = Reach::leaving_out(reach);
        start.add_to(&mut reach, &mut reader)?;
        let guesses = reach.guess(&mut reader)?;
        // That code assigns a variable may only show after the variable has been followed.
        if !reach.has_read_assigned() || reader.problem.is_some() {
            break guesses;
        }
    };
    let mut parts = Parts::new(&mut reader, &reach);
    start.number(&mut parts)?;
    parts.complete()?;
    let Parts { parts, links, packages, untracked, is_indirect, .. } = parts;

    let habits = reach.clues.habits()?.keep();
    let mut lives = Vec::new();
    for (index, part) in parts.iter().enumerate().filter(|_| reader.problem.is_none()) {
        if let Source::Live(live) = part.source {
            lives.push(reader.hold(reach.lives[live].to_r(index, &name_rule(*habits))?)?);
        }
    }
    let hashes: Vec<_> = parts.iter().map(|part| hex(part.hash)).collect();
    let hashes = r::texts(hashes.iter().map(String::as_str))?.keep();
    let links = r::list(&links)?.keep();
    let packages =
        r::call(c"package_versions", &[*r::character(packages.items().iter().copied())?.keep()])?.keep();
    let kinds = untracked.iter().map(|(label, kind)| {
        (label.clone(), format!("it is or holds a {}", kind.to_text().replace("cachem", "cache")))
    });
    let untracked: Vec<_> = reach.untracked.iter().cloned().chain(kinds).collect();
    let to_r = |problem: &Option<Problem>| {
        problem.as_ref().map_or(Ok(Value::null()), Problem::to_r).map(Value::keep)
    };
    Plan {
        key: *key_of(*hashes, *links, *packages)?.keep(),
        labels: *r::texts(parts.iter().map(|part| part.label.as_str()))?.keep(),
        hashes: *hashes,
        links: *links,
        packages: *packages,
        problem: *to_r(&reader.problem)?,
        effect: *to_r(&reach.effect)?,
        watch: *make_watch(&mut reader, &reach, &guesses)?.keep(),
        lives: *r::list(&lives)?.keep(),
        untracked: *named_texts(&untracked)?.keep(),
        is_indirect: Value::logical(is_indirect),
        habits: *habits,
        counted: *places_to_r(&reach.counted)?.keep(),
        assigned: *places_to_r(&reach.assigned)?.keep(),
        homes: *r::list(&reach.homes())?.keep(),
        memories: *reader.memories()?.keep(),
        uses: *uses_of(&reach, &parts, &mut reader)?.keep(),
    }
    .to_r()
}

pub fn hex(hash: u128) -> String {
    // `format!` would take a twentieth of a hit.
    HEXLOWER.encode(&hash.to_be_bytes())
}

fn key_of(hashes: Value, links: Value, packages: Value) -> Result<Value> {
    r::text(&hex(cache_key(*r::list(&[hashes, links, packages])?.keep(), None)?))
}

fn named_texts(pairs: &[(String, String)]) -> Result<Value> {
    let texts = r::texts(pairs.iter().map(|(_, text)| text.as_str()))?.keep();
    let names = r::texts(pairs.iter().map(|(name, _)| name.as_str()))?.keep();
    r::set_slot(*texts, Value::names_string(), *names).map(|()| *texts)
}

/// A list of homes, with the variables' names as its own.
fn places_to_r(places: &HashSet<Place>) -> Result<Value> {
    let (homes, names): (Vec<_>, Vec<_>) = places.iter().map(|place| (place.home, place.name)).unzip();
    named_list(&homes, *r::character(names.into_iter())?.keep())
}

pub fn places_from_r(places: Value) -> Result<impl Iterator<Item = Place>> {
    Ok(places.named_elements()?.into_iter().map(|(name, home)| Place { home, name }))
}

fn make_watch(reader: &mut Reader, reach: &Reach, guesses: &Guesses) -> Result<Value> {
    let mut variables: Vec<_> = reader.checks().map(|check| (check, Value::base_environment())).collect();
    let mut seen = HashSet::default();
    let mut settled = Vec::new();
    for code in reader.codes.clone() {
        for &name in code.scope.asked.iter().filter(|&&name| seen.insert((name, code.environment))) {
            let home = r::home_of(name, code.environment)?;
            let place = Place { home: home.unwrap_or_else(Value::global_environment), name };
            if !reach.assigned.contains(&place)
                && (home.is_none() || reader.bindings().is_watchable(place)?)
            {
                variables.push((r::symbol(name)?, code.environment));
            }
        }
        // A function may have been found past another variable of its name.
        for variable in code.scope.variables.iter().chain(code.developed.iter().flatten()) {
            let is_nearest = r::home_of(variable.place.name, code.environment)? == Some(variable.place.home);
            settled.extend((!is_nearest).then_some(variable.place));
        }
        for export in code.scope.exports.iter().filter(|export| seen.insert((export.detail, Value::null()))) {
            let loaded = r::call(c"call", &[*r::text(".getNamespace")?.keep(), *as_string(export.detail)?])?;
            variables.push((reader.hold(loaded)?, Value::base_environment()));
        }
    }
    let mut guessed = Vec::new();
    for &place in settled
        .iter()
        .chain(&guesses.places)
        .filter(|place| !reach.assigned.contains(place))
        .chain(&reach.holders)
    {
        let is_watchable = !r::binds(place.home, place.name)? || reader.bindings().is_watchable(place)?;
        guessed.extend(is_watchable.then_some(place));
    }
    let data: Vec<_> =
        reader.values().into_iter().filter(|&value| watch::is_data(value)).take(MOST_MEMBERS).collect();
    let (tables, table_hashes): (Vec<_>, Vec<_>) = reader.tables().into_iter().unzip();
    let table_hashes: Vec<_> = table_hashes.into_iter().flat_map(u128::to_le_bytes).collect();
    let list_or_null =
        |items: &[Value]| if items.is_empty() { Ok(Value::null()) } else { r::list(items) }.map(Value::keep);
    let words = r::character(guesses.words.iter().copied())?.keep();
    let process = r::double(std::process::id().into())?.keep();
    Watch {
        variables: *watch::bind(&variables, true)?.keep(),
        fields: *watch::bind_places(
            reach.fields.iter().copied().filter(|place| !reach.assigned.contains(place)),
        )?
        .keep(),
        guessed: *watch::bind_places(guessed)?.keep(),
        data: *list_or_null(&data)?,
        sample: *r::raw(&watch::sample(&data))?.keep(),
        tables: *list_or_null(&tables)?,
        table_hashes: *r::raw(&table_hashes)?.keep(),
        whole_environments: *watch::list_names(&reach.whole_environments)?.keep(),
        scopes: *watch::list_names(&guesses.scopes)?.keep(),
        words: if guesses.any_name_matters { Value::null() } else { *words },
        process: if reader.has_pointer() { *process } else { Value::null() },
    }
    .to_r()
}

pub fn name_rule(habits: Value) -> NameRule {
    let habits = Habits::from_r(habits);
    NameRule {
        follows_words: habits.follows_words.is_true() || habits.uses_all_words(),
        uses_all_words: habits.uses_all_words(),
        scopes: elements_of(habits.scopes),
    }
}

/// Reads the live parts, and brings the key up to date. False if only a new walk can do that.
pub fn refresh(record: Value) -> Result<bool> {
    let plan = Plan::from_r(record);
    if !Watch::from_r(plan.watch).holds()? {
        return Ok(false);
    }
    // Reading a reactive may call the same function, which then updates this record.
    let _habits = plan.habits.keep();
    for live in elements_of(plan.lives) {
        match read_again(live, || name_rule(plan.habits))? {
            Update::Same => {}
            Update::WalkAgain => return Ok(false),
            Update::Hash(hash) => set_hash(record, index_of(live), hash)?,
        }
    }
    Ok(true)
}

fn index_of(live: Value) -> usize {
    LiveRecord::from_r(live).index.as_number().expect("an index") as usize
}

fn set_hash(record: Value, index: usize, hash: u128) -> Result<()> {
    let plan = Plan::from_r(record);
    let hash = r::text(&hex(hash))?.keep();
    if plan.hashes.plain_at(index) != hash.plain_at(0) {
        // Earlier calls keep the old vector, to compare with.
        let hashes = r::shallow_copy(plan.hashes)?.keep();
        hashes.set(index, hash.plain_at(0));
        Plan { hashes: *hashes, key: *key_of(*hashes, plan.links, plan.packages)?.keep(), ..plan }
            .write_to(record);
    }
    Ok(())
}

/// The label of a guarded part that is no longer what it was when the plan had these hashes.
pub fn changed_guarded(record: Value, hashes: Value) -> Result<Option<Value>> {
    for live in elements_of(Plan::from_r(record).lives) {
        if !LiveRecord::from_r(live).is_guarded.is_true() {
            continue;
        }
        let update = read_again(live, || name_rule(Plan::from_r(record).habits))?;
        if let Update::Hash(hash) = update {
            set_hash(record, index_of(live), hash)?;
        }
        let (plan, index) = (Plan::from_r(record), index_of(live));
        if matches!(update, Update::WalkAgain) || plan.hashes.plain_at(index) != hashes.plain_at(index) {
            return Ok(Some(plan.labels.plain_at(index)));
        }
    }
    Ok(None)
}

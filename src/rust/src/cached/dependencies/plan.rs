//! The result of a walk, as a list that R keeps from call to call.

use crate::cached::dependencies::bindings::{Bindings, Place, as_string, environment_of};
use crate::cached::dependencies::changes::{flow_to_r, places_to_r};
use crate::cached::dependencies::flow::Flow;
use crate::cached::dependencies::indirect::{CodeTraits, IndirectUses};
use crate::cached::dependencies::kinds::field::MOST_MEMBERS;
use crate::cached::dependencies::kinds::package::library_over_budget;
use crate::cached::dependencies::live::{LiveRecord, NameRule, Update, read_again};
use crate::cached::dependencies::parts::{Parts, Source};
use crate::cached::dependencies::reach::{Guesses, Mode, Reach, Route};
use crate::cached::dependencies::reader::{Problem, Reader, elements_of};
use crate::cached::dependencies::references::References;
use crate::cached::dependencies::sample;
use crate::cached::dependencies::snapshot::{self, Snapshot};
use crate::cached::dependencies::uses::uses_of;
use crate::failure::Result;
use crate::inspect::Known;
use crate::inspect::cache_key;
use crate::r::record::record;
use crate::r::{self, Value, callbacks};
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
        snapshot,
        lives,
        /// Why the key is incomplete, and what the code does that a hit would not. Either may be `NULL`.
        problem,
        effect,
        /// Why, by label.
        untracked,
        is_indirect,
        traits,
        /// The variables that count, as a list of their homes with their names.
        counted,
        /// [`crate::cached::dependencies::changes::FlowRecord`].
        flow,
        /// The places where the code leaves a value, as `counted` has them, and how it spells them.
        outputs,
        output_spellings,
        /// The names in `ignore`, and those among them that the walk has met.
        ignored,
        met_ignored,
        /// The environments that the key stands for. A call with the same key has its own in the same order.
        environments,
        memories,
        /// The namespaces that count by their outlines.
        outlined,
        /// [`crate::cached::dependencies::uses::Uses`].
        uses,
    }
}

record! {
    /// How a walk is to count what it meets. R gives the fields by name.
    pub struct Terms {
        /// A list of [`crate::cached::dependencies::bindings::Pin`].
        pins,
        ignored,
        /// Anything else that is to be part of the key.
        salt,
    }
}

/// Where a walk starts.
pub trait Start {
    /// The values whose code may run.
    fn values(&self) -> Vec<Value>;
    fn add_to(&self, reach: &mut Reach, reader: &mut Reader) -> Result<()>;
    fn number(&self, parts: &mut Parts) -> Result<()>;
}

struct Function(Value);

/// Raise it when results that were stored so far may be wrong. They are then computed once more.
const RULES_VERSION: i32 = 4;

const OWN_CODE: &str = "its own code";

impl Start for Function {
    fn values(&self) -> Vec<Value> {
        vec![self.0]
    }

    fn add_to(&self, reach: &mut Reach, reader: &mut Reader) -> Result<()> {
        let environment = environment_of(self.0)?.unwrap_or_else(Value::base_environment);
        reach.indirect = IndirectUses::starting_at(environment)?;
        let references: &References = &reader.surface(self.0, OWN_CODE)?.references;
        reach
            .follow_references(references, &Route { path: "f".to_owned(), environment, mode: Mode::SURE })?;
        // A package's code is not followed, but it finds the user's methods.
        if reader.bindings().maker_of(environment)?.is_some() {
            reach.indirect.scopes.add([Value::global_environment()]);
            let usage = crate::cached::syntax::scanner::scan(self.0)?.usage;
            for &generic in &usage.generics {
                reach.indirect.note_function(generic);
                reach.use_package_function(generic, self.0, reader)?;
            }
            let is_time = |access: &crate::cached::syntax::usage::Access| {
                Known::DateTimeStart.has_start_of(access.root)
            };
            reach.indirect.has_date_times |= usage.accesses.iter().any(is_time);
        }
        Ok(())
    }

    fn number(&self, parts: &mut Parts) -> Result<()> {
        parts.add(OWN_CODE.to_owned(), Source::Value(self.0));
        Ok(())
    }
}

/// `earlier` is `NULL`, or a plan whose hashes serve for the values that are still the same objects.
pub fn plan_function(function: Value, earlier: Value, terms: Value) -> Result<Value> {
    plan(&Function(function), Terms::from_names(terms)?, earlier)
}

pub fn plan(start: &impl Start, terms: Terms, earlier: Value) -> Result<Value> {
    let earlier = (!earlier.is_null()).then(|| Plan::from_r(earlier));
    let mut outlined = earlier.map(|plan| elements_of(plan.outlined)).unwrap_or_default();
    loop {
        let mut reader = Reader::new(Bindings::new(terms.pins, terms.ignored)?);
        earlier.into_iter().for_each(|plan| reader.recall(plan.memories));
        outlined.iter().try_for_each(|&namespace| reader.bindings().take_for_package(namespace))?;
        let plan = walk(start, terms, &mut reader, &outlined)?.keep();
        match library_over_budget(&reader)? {
            Some(namespace) => outlined.push(namespace),
            None => return Ok(*plan),
        }
    }
}

/// What the code only assigns is left out. The walk may find more code that reads it, and then starts again.
fn follow(start: &impl Start, reader: &mut Reader, outlined: &[Value]) -> Result<(Reach, Guesses, Flow)> {
    let mut flow = Flow::default();
    start.values().into_iter().try_for_each(|value| flow.escape(value, reader))?;
    flow.settle(reader)?;
    loop {
        let mut reach = Reach::leaving_out(flow.findings.write_only());
        start.add_to(&mut reach, reader)?;
        outlined.iter().try_for_each(|&namespace| reach.use_outline(namespace, reader))?;
        let guesses = reach.guess(reader)?;
        for &(place, value) in &reach.unnamed {
            flow.escape_variable(place, value, reader)?;
        }
        for live in reach.lives.iter().filter_map(|live| live.outcome.as_ref()) {
            live.1.references.code.iter().try_for_each(|&code| flow.escape(code, reader))?;
        }
        flow.settle(reader)?;
        if flow.findings.write_only() == reach.left_out || reader.problem.is_some() {
            return Ok((reach, guesses, flow));
        }
    }
}

fn walk(start: &impl Start, terms: Terms, reader: &mut Reader, outlined: &[Value]) -> Result<Value> {
    reader.probe().keeps_all_text = true;
    let (reach, guesses, flow) = follow(start, reader, outlined)?;
    let mut parts = Parts::new(reader, &reach);
    start.number(&mut parts)?;
    parts.complete()?;
    let Parts { parts, mut links, packages, untracked, is_indirect, .. } = parts;

    let traits = reach.indirect.traits()?.keep();
    let mut lives = Vec::new();
    for (index, part) in parts.iter().enumerate().filter(|_| reader.problem.is_none()) {
        if let Source::Live(live) = part.source {
            lives.push(reader.hold(reach.lives[live].to_r(index, &name_rule(*traits))?)?);
        }
    }
    let hashes: Vec<_> = parts.iter().map(|part| hex(part.hash)).collect();
    let hashes = r::texts(hashes.iter().map(String::as_str))?.keep();
    links.push(terms.salt);
    let links = r::list(&links)?.keep();
    let packages =
        callbacks::package_versions(*r::character(packages.items().iter().copied())?.keep())?.keep();
    let kinds =
        untracked.iter().map(|(label, kind)| (label.clone(), format!("it is or holds a {}", kind.to_text())));
    let untracked: Vec<_> = reach.untracked.iter().cloned().chain(kinds).collect();
    let outputs: Vec<_> =
        flow.findings.outputs().filter(|(_, spelling)| !reader.bindings().ignores(spelling)).collect();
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
        snapshot: *take_snapshot(reader, &reach, &guesses)?.keep(),
        lives: *r::list(&lives)?.keep(),
        untracked: *named_texts(&untracked)?.keep(),
        is_indirect: Value::logical(is_indirect),
        traits: *traits,
        counted: *places_to_r(&reach.counted)?,
        flow: *flow_to_r(&flow.findings, &reach.spellings)?.keep(),
        outputs: *places_to_r(outputs.iter().map(|(place, _)| place))?,
        output_spellings: *r::texts(outputs.iter().map(|(_, spelling)| spelling.as_str()))?.keep(),
        ignored: terms.ignored,
        met_ignored: *r::texts(reader.bindings().met_ignored().into_iter())?.keep(),
        environments: *r::list(&reach.environments)?.keep(),
        memories: *reader.memories()?.keep(),
        outlined: *r::list(outlined)?.keep(),
        uses: *uses_of(&reach, &parts, reader)?.keep(),
    }
    .to_r()
}

pub fn hex(hash: u128) -> String {
    // `format!` would take a twentieth of a hit.
    HEXLOWER.encode(&hash.to_be_bytes())
}

fn key_of(hashes: Value, links: Value, packages: Value) -> Result<Value> {
    let rules = r::integer(RULES_VERSION)?.keep();
    r::text(&hex(cache_key(*r::list(&[hashes, links, packages, *rules])?.keep(), None)?))
}

fn named_texts(pairs: &[(String, String)]) -> Result<Value> {
    let texts = r::texts(pairs.iter().map(|(_, text)| text.as_str()))?.keep();
    let names = r::texts(pairs.iter().map(|(name, _)| name.as_str()))?.keep();
    r::set_slot(*texts, Value::names_string(), *names).map(|()| *texts)
}

fn take_snapshot(reader: &mut Reader, reach: &Reach, guesses: &Guesses) -> Result<Value> {
    let checks: Vec<_> = reader.checks().map(|check| (check, Value::base_environment())).collect();
    let mut variables = Vec::new();
    let mut seen = HashSet::default();
    let mut settled = Vec::new();
    for code in reader.codes.clone() {
        for &name in code.scope.asked.iter().filter(|&&name| seen.insert((name, code.environment))) {
            let home = r::home_of(name, code.environment)?;
            let place = Place { home: home.unwrap_or_else(Value::global_environment), name };
            if !reach.is_left_out(place) && (home.is_none() || reader.bindings().is_inert(place)?) {
                variables.push((r::symbol(name)?, code.environment));
            }
        }
        // A function may have been found past another variable of its name.
        for variable in code.scope.variables.iter().chain(code.own_exports.iter().flatten()) {
            let is_nearest = r::home_of(variable.place.name, code.environment)? == Some(variable.place.home);
            settled.extend((!is_nearest).then_some(variable.place));
        }
        for export in code.scope.exports.iter().filter(|export| seen.insert((export.detail, Value::null()))) {
            let loaded = callbacks::call_of(".getNamespace", *as_string(export.detail)?)?;
            variables.push((reader.hold(loaded)?, Value::base_environment()));
        }
    }
    let mut guessed = Vec::new();
    for &place in settled
        .iter()
        .chain(&guesses.places)
        .chain(&reach.exports)
        .filter(|&&place| !reach.is_left_out(place))
    {
        let is_inert = !r::binds(place.home, place.name)? || reader.bindings().is_inert(place)?;
        guessed.extend(is_inert.then_some(place));
    }
    let data: Vec<_> =
        reader.values().into_iter().filter(|&value| snapshot::is_data(value)).take(MOST_MEMBERS).collect();
    let list_or_null =
        |items: &[Value]| if items.is_empty() { Ok(Value::null()) } else { r::list(items) }.map(Value::keep);
    let words = r::character(guesses.words.iter().copied())?.keep();
    let process = r::double(std::process::id().into())?.keep();
    Snapshot {
        checks: *snapshot::bind(&checks, true)?.keep(),
        variables: *snapshot::bind(&variables, true)?.keep(),
        fields: *snapshot::bind_places(reach.fields.iter().chain(&reader.bindings().filled).copied())?.keep(),
        guessed: *snapshot::bind_places(guessed)?.keep(),
        data: *list_or_null(&data)?,
        sample: *r::raw(&sample::sample(&data))?.keep(),
        tables: *snapshot::hashed(reader.hashed(|digest| digest.holds_table))?.keep(),
        frames: *snapshot::hashed(reader.hashed(|digest| digest.holds_frame && !digest.holds_table))?.keep(),
        whole_environments: *snapshot::list_names(&reach.whole_environments)?.keep(),
        scopes: *snapshot::list_names(&guesses.scopes)?.keep(),
        words: if guesses.any_name_matters { Value::null() } else { *words },
        process: if reader.has_pointer() { *process } else { Value::null() },
    }
    .to_r()
}

pub fn name_rule(traits: Value) -> NameRule {
    let traits = CodeTraits::from_r(traits);
    NameRule {
        follows_words: traits.follows_words.is_true() || traits.uses_all_words(),
        uses_all_words: traits.uses_all_words(),
        scopes: elements_of(traits.scopes),
    }
}

/// Reads the live parts, and brings the key up to date. False if only a new walk can do that.
pub fn refresh(record: Value) -> Result<bool> {
    let plan = Plan::from_r(record);
    if !Snapshot::from_r(plan.snapshot).holds()? {
        return Ok(false);
    }
    // Reading a reactive may call the same function, which then updates this record.
    let _traits = plan.traits.keep();
    for live in elements_of(plan.lives) {
        match read_again(live, || name_rule(plan.traits))? {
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
        let update = read_again(live, || name_rule(Plan::from_r(record).traits))?;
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

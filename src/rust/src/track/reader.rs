//! Hashes values and reads code for one walk, each of them once.

use super::bindings::{Bindings, Place};
use super::leads::{Depth, Leads, Probe, identity_of};
use super::scope::{Purpose, Scope, Variable, search};
use super::watch::sample;
use crate::failure::Result;
use crate::inspect::hash::{Digest, Hasher};
use crate::r::record::record;
use crate::r::{self, Value, known_symbol};
use foldhash::HashMap;
use std::rc::Rc;

const SEARCH_COST: usize = 30;
const NAME_COST: usize = 3;

/// Why calls cannot be cached. `cached-messages.R` has a message for each reason.
#[derive(Clone)]
pub struct Problem {
    pub reason: String,
    /// The argument, variable or function that it is about.
    pub subject: String,
}

record! {
    pub struct ProblemRecord { reason, subject }
}

impl Problem {
    pub fn new(reason: impl Into<String>, subject: impl Into<String>) -> Self {
        Self { reason: reason.into(), subject: subject.into() }
    }

    pub fn to_r(&self) -> Result<Value> {
        ProblemRecord { reason: *r::text(&self.reason)?.keep(), subject: *r::text(&self.subject)?.keep() }
            .to_r()
    }
}

/// A value's hash, and what it leads to.
pub struct Reading {
    pub digest: Digest,
    pub leads: Leads,
}

record! {
    /// The reading of a large value, which serves the next walk if that meets the same object.
    pub struct Remembered { value, sample, hash, code, language, texts, labels, classes, has_references }
}

/// A piece of code with its environment, and what it reaches from there.
pub struct Code {
    pub identity: u64,
    pub environment: Value,
    /// The package that made it.
    pub maker: Option<Value>,
    pub scope: Scope,
    /// For each of the scope's exports, its variable if the package is loaded with `load_all()`.
    pub developed: Vec<Option<Variable>>,
}

pub struct Reader {
    pub hasher: Hasher<Probe>,
    /// The first thing that makes the key incomplete.
    pub problem: Option<Problem>,
    /// In the order that they were read.
    pub codes: Vec<Rc<Code>>,
    code_indices: HashMap<u64, usize>,
    surfaces: HashMap<Value, Rc<Reading>>,
    remembered: HashMap<Value, Remembered>,
}

pub fn elements_of(list: Value) -> Vec<Value> {
    list.plain_elements().to_vec()
}

pub fn label_of(name: Value, value: Value) -> String {
    format!("{} `{}`", if value.is_function() { "function" } else { "variable" }, spelt(name))
}

pub fn spelt(name: Value) -> String {
    String::from_utf8_lossy(name.string_bytes()).into_owned()
}

impl Reader {
    pub fn new(bindings: Bindings) -> Self {
        Self {
            hasher: Hasher::new(Probe::new(bindings), None),
            problem: None,
            codes: Vec::new(),
            code_indices: HashMap::default(),
            surfaces: HashMap::default(),
            remembered: HashMap::default(),
        }
    }

    pub fn probe(&mut self) -> &mut Probe {
        &mut self.hasher.guide
    }

    pub fn bindings(&mut self) -> &mut Bindings {
        &mut self.hasher.guide.bindings
    }

    /// Keeps an object alive until the walk ends.
    pub fn hold(&self, temporary: Value) -> Result<Value> {
        self.hasher.guide.bindings.walk.hold(temporary)
    }

    pub fn give_up(&mut self, reason: impl Into<String>, subject: impl Into<String>) {
        self.problem.get_or_insert_with(|| Problem::new(reason, subject));
    }

    /// False once the budget has run out.
    pub fn spend(&mut self, cost: usize, subject: &str) -> bool {
        let is_within = self.probe().spend(cost);
        if !is_within {
            self.give_up("budget", subject);
        }
        is_within
    }

    /// Takes the list that [`Self::memories`] gave in an earlier walk.
    pub fn recall(&mut self, memories: Value) {
        let memories = elements_of(memories).into_iter().map(Remembered::from_r);
        self.remembered = memories.map(|memory| (memory.value, memory)).collect();
    }

    pub fn memories(&self) -> Result<Value> {
        let is_lasting = |Reading { digest, leads }: &Reading| {
            digest.is_long
                && !digest.holds_table
                && !leads.has_view
                && leads.environments.len() + leads.changing.len() == 0
        };
        let mut memories = Vec::new();
        for (&value, reading) in self.surfaces.iter().filter(|(_, reading)| is_lasting(reading)) {
            let Reading { digest, leads } = &**reading;
            let list = |objects: &[Value]| r::list(objects).map(Value::keep);
            let memory = Remembered {
                value,
                sample: *r::raw(&sample(&[value]))?.keep(),
                hash: *r::raw(&digest.hash.to_le_bytes())?.keep(),
                code: *list(&leads.code)?,
                language: *list(&leads.language)?,
                texts: *list(&leads.texts)?,
                labels: *list(&leads.labels)?,
                classes: *r::character(leads.classes.iter().copied())?.keep(),
                has_references: Value::logical(leads.has_references),
            }
            .to_r()?;
            memories.push(self.hold(memory)?);
        }
        r::list(&memories)
    }

    fn recalled(&self, value: Value) -> Option<Reading> {
        let memory =
            self.remembered.get(&value).filter(|it| it.sample.plain_bytes() == Some(&sample(&[value])))?;
        let hash = u128::from_le_bytes(memory.hash.plain_bytes()?.try_into().ok()?);
        let leads = Leads {
            code: elements_of(memory.code),
            language: elements_of(memory.language),
            texts: elements_of(memory.texts),
            labels: elements_of(memory.labels),
            classes: memory.classes.plain_strings()?.to_vec(),
            has_references: memory.has_references.is_true(),
            ..Leads::default()
        };
        Some(Reading { digest: Digest { hash, holds_table: false, is_long: true }, leads })
    }

    /// If the value cannot be seen into, that is noted as the walk's problem.
    pub fn read(&mut self, value: Value, depth: Depth, label: &str) -> Result<Reading> {
        self.probe().depth = depth;
        let digest = self.hasher.digest_alone(value)?;
        let mut leads = std::mem::take(&mut self.probe().leads);
        if let Some(visited) = self.probe().visited.take() {
            leads.checks = elements_of(self.hold(r::look_up_field(known_symbol!("checks")?, *visited)?)?);
        }
        if digest.is_none() {
            let reason = self.probe().refusal.take();
            self.give_up(reason.unwrap_or_else(|| "opaque".to_owned()), label);
        }
        Ok(Reading {
            digest: digest.unwrap_or(Digest { hash: 0, holds_table: false, is_long: false }),
            leads,
        })
    }

    /// The value must live as long as the walk.
    pub fn surface(&mut self, value: Value, label: &str) -> Result<Rc<Reading>> {
        if let Some(reading) = self.surfaces.get(&value) {
            return Ok(Rc::clone(reading));
        }
        let reading =
            Rc::new(self.recalled(value).map_or_else(|| self.read(value, Depth::Surface, label), Ok)?);
        self.surfaces.insert(value, Rc::clone(&reading));
        Ok(reading)
    }

    pub fn tables(&self) -> Vec<(Value, u128)> {
        let tables = self.surfaces.iter().filter(|(_, reading)| reading.digest.holds_table);
        tables.map(|(&value, reading)| (value, reading.digest.hash)).collect()
    }

    pub fn values(&self) -> Vec<Value> {
        self.surfaces.keys().copied().collect()
    }

    pub fn checks(&self) -> impl Iterator<Item = Value> {
        self.surfaces.values().flat_map(|reading| reading.leads.checks.iter().copied())
    }

    pub fn has_pointer(&self) -> bool {
        self.surfaces.values().any(|reading| reading.leads.has_pointer)
    }

    /// `None` once the budget has run out.
    pub fn code(&mut self, code: Value, environment: Value, label: &str) -> Result<Option<Rc<Code>>> {
        let identity = identity_of(code, Some(environment));
        if let Some(&index) = self.code_indices.get(&identity) {
            return Ok(Some(Rc::clone(&self.codes[index])));
        }
        if !self.spend(SEARCH_COST, label) {
            return Ok(None);
        }
        let scope = search(code, environment, Purpose::Function, self.bindings())?;
        self.spend(NAME_COST * scope.asked.len(), label);
        let developed = scope.exports.iter().map(|export| self.developed(export.detail, export.name));
        let developed = developed.collect::<Result<_>>()?;
        let maker = self.bindings().maker_of(environment)?;
        self.code_indices.insert(identity, self.codes.len());
        self.codes.push(Rc::new(Code { identity, environment, maker, scope, developed }));
        Ok(self.codes.last().cloned())
    }

    fn developed(&mut self, package: Value, name: Value) -> Result<Option<Variable>> {
        let home = r::call(c"development_namespace", &[*r::character(std::iter::once(package))?.keep()])?;
        if home.is_null() || !r::binds(home, name)? {
            return Ok(None);
        }
        self.variable(Place { home, name }).map(Some)
    }

    /// One of the user's own.
    pub fn variable(&mut self, place: Place) -> Result<Variable> {
        Ok(Variable {
            place,
            value: self.bindings().value(place)?,
            fields: None,
            package: None,
            is_code: false,
        })
    }
}

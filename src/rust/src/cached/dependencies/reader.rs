//! Hashes values and reads code for one walk, each of them once.

use crate::cached::dependencies::bindings::{
    Bindings, Place, as_string, binds_symbol, is_namespace, local_chain,
};
use crate::cached::dependencies::references::{
    Depth, ENVIRONMENT_COST, FIELD_COST, Probe, References, identity_of,
};
use crate::cached::dependencies::sample::{may_change_in_place, sample};
use crate::cached::dependencies::scope::{Purpose, Scope, Variable, search};
use crate::cached::syntax::usage::Access;
use crate::failure::Result;
use crate::inspect::hash::{Digest, Hasher};
use crate::r::record::record;
use crate::r::{self, Type, Value, callbacks, known_symbol};
use foldhash::HashMap;
use std::rc::Rc;

const SEARCH_COST: usize = 30;
const NAME_COST: usize = 3;
/// A walk that meets this many functions of one large package goes by its outline.
const MOST_LIBRARY_CODE: usize = 100;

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
    pub references: References,
    /// Why it could not be seen into.
    pub refusal: Option<String>,
}

record! {
    /// The reading of a large value, which serves the next walk if that meets the same object.
    pub struct Remembered { value, sample, hash, code, language, texts, labels, classes, has_references, holds_frame }
}

record! {
    /// What `fields_of()` in R gives.
    pub struct Fields { values, is_inert }
}

/// A piece of code with its environment, and what it reaches from there.
pub struct Code {
    pub identity: u64,
    pub environment: Value,
    /// The package that made it.
    pub maker: Option<Value>,
    pub scope: Scope,
    /// For each of the scope's exports, its variable if the package is the user's own.
    pub own_exports: Vec<Option<Variable>>,
    /// By name: the positions of its accesses among the usages, and of the user's own variable among the
    /// scope's variables and then the exports.
    accesses: HashMap<Value, Vec<(usize, usize)>>,
    own_variables: HashMap<Value, usize>,
}

impl Code {
    fn indexed(mut self) -> Self {
        for (number, usage) in self.scope.usages.iter().enumerate() {
            for (at, access) in usage.accesses.iter().enumerate() {
                self.accesses.entry(access.root).or_default().push((number, at));
            }
        }
        let exports = self
            .own_exports
            .iter()
            .enumerate()
            .filter_map(|(at, it)| Some((at + self.scope.variables.len(), it.as_ref()?)));
        for (at, variable) in
            self.scope.variables.iter().enumerate().chain(exports).filter(|(_, it)| it.package.is_none())
        {
            self.own_variables.entry(variable.place.name).or_insert(at);
        }
        self
    }

    pub fn accesses_to(&self, name: Value) -> impl Iterator<Item = &Access> {
        let positions = self.accesses.get(&name).into_iter().flatten();
        positions.map(|&(number, at)| &self.scope.usages[number].accesses[at])
    }

    pub fn own_variable(&self, name: Value) -> Option<&Variable> {
        let (at, variables) = (*self.own_variables.get(&name)?, &self.scope.variables);
        variables.get(at).or_else(|| self.own_exports[at - variables.len()].as_ref())
    }
}

pub struct Reader {
    pub hasher: Hasher<Probe>,
    /// The first thing that makes the key incomplete.
    pub problem: Option<Problem>,
    /// In the order that they were read.
    pub codes: Vec<Rc<Code>>,
    /// How many of those lie in each of the user's own packages.
    pub package_code_counts: HashMap<Value, usize>,
    code_indices: HashMap<u64, usize>,
    surfaces: HashMap<Value, Rc<Reading>>,
    counted_surfaces: HashMap<Value, Rc<Reading>>,
    environments: HashMap<Value, Fields>,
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
            package_code_counts: HashMap::default(),
            code_indices: HashMap::default(),
            surfaces: HashMap::default(),
            counted_surfaces: HashMap::default(),
            environments: HashMap::default(),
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
        let is_lasting = |Reading { digest, references, .. }: &Reading| {
            digest.is_long
                && !digest.holds_table
                && !references.has_view
                && references.environments.len() + references.changing.len() == 0
        };
        let mut memories = Vec::new();
        for (&value, reading) in self.surfaces.iter().filter(|(_, reading)| is_lasting(reading)) {
            let Reading { digest, references, .. } = &**reading;
            let list = |objects: &[Value]| r::list(objects).map(Value::keep);
            let memory = Remembered {
                value,
                sample: *r::raw(&sample(&[value]))?.keep(),
                hash: *r::raw(&digest.hash.to_le_bytes())?.keep(),
                code: *list(&references.code)?,
                language: *list(&references.language)?,
                texts: *list(&references.texts)?,
                labels: *list(&references.labels)?,
                classes: *r::character(references.classes.iter().copied())?.keep(),
                has_references: Value::logical(references.has_references),
                holds_frame: Value::logical(digest.holds_frame),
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
        let references = References {
            code: elements_of(memory.code),
            language: elements_of(memory.language),
            texts: elements_of(memory.texts),
            labels: elements_of(memory.labels),
            classes: memory.classes.plain_strings()?.to_vec(),
            has_references: memory.has_references.is_true(),
            ..References::default()
        };
        Some(Reading {
            digest: Digest {
                hash,
                holds_table: false,
                holds_frame: memory.holds_frame.is_true(),
                is_long: true,
            },
            references,
            refusal: None,
        })
    }

    /// If the value cannot be seen into, that is noted as the walk's problem.
    pub fn read(&mut self, value: Value, depth: Depth, label: &str) -> Result<Reading> {
        let reading = self.try_read(value, depth)?;
        reading.refusal.iter().for_each(|reason| self.give_up(reason, label));
        Ok(reading)
    }

    pub fn try_read(&mut self, value: Value, depth: Depth) -> Result<Reading> {
        self.probe().depth = depth;
        let digest = self.hasher.digest_alone(value)?;
        let mut references = std::mem::take(&mut self.probe().references);
        if let Some(visited) = self.probe().visited.take() {
            references.checks =
                elements_of(self.hold(r::look_up_field(known_symbol!("checks")?, *visited)?)?);
        }
        let refusal =
            digest.is_none().then(|| self.probe().refusal.take().unwrap_or_else(|| "opaque".to_owned()));
        Ok(Reading {
            digest: digest.unwrap_or(Digest {
                hash: 0,
                holds_table: false,
                holds_frame: false,
                is_long: false,
            }),
            references,
            refusal,
        })
    }

    /// The value must live as long as the walk.
    pub fn surface(&mut self, value: Value, label: &str) -> Result<Rc<Reading>> {
        let reading = self.try_surface(value)?;
        reading.refusal.iter().for_each(|reason| self.give_up(reason, label));
        self.counted_surfaces.insert(value, Rc::clone(&reading));
        Ok(reading)
    }

    /// Reads the surface of a value that may turn out not to count.
    pub fn try_surface(&mut self, value: Value) -> Result<Rc<Reading>> {
        if let Some(reading) = self.surfaces.get(&value) {
            return Ok(Rc::clone(reading));
        }
        let reading = Rc::new(match self.recalled(value) {
            Some(reading) if !(reading.digest.holds_frame && may_change_in_place()?) => reading,
            _ => self.try_read(value, Depth::Surface)?,
        });
        self.surfaces.insert(value, Rc::clone(&reading));
        Ok(reading)
    }

    /// The values that count and whose digests pass the test, with their hashes.
    pub fn hashed(&self, is_wanted: fn(Digest) -> bool) -> Vec<(Value, u128)> {
        let wanted = self.counted_surfaces.iter().filter(|(_, reading)| is_wanted(reading.digest));
        wanted.map(|(&value, reading)| (value, reading.digest.hash)).collect()
    }

    pub fn values(&self) -> Vec<Value> {
        self.counted_surfaces.keys().copied().collect()
    }

    pub fn checks(&self) -> impl Iterator<Item = Value> {
        self.counted_surfaces.values().flat_map(|reading| reading.references.checks.iter().copied())
    }

    pub fn has_pointer(&self) -> bool {
        self.counted_surfaces.values().any(|reading| reading.references.has_pointer)
    }

    /// `None` once the budget has run out.
    pub fn fields(&mut self, environment: Value, label: &str) -> Result<Option<Fields>> {
        if !self.environments.contains_key(&environment) {
            let pin_count = self.bindings().pinned.len();
            let count = r::names_in(environment)?.len()?.saturating_sub(pin_count);
            if !self.spend(ENVIRONMENT_COST + FIELD_COST * count, label) {
                return Ok(None);
            }
            let fields = self.hold(callbacks::fields_of(environment)?)?;
            self.environments.insert(environment, Fields::from_r(fields));
        }
        Ok(self.environments.get(&environment).copied())
    }

    /// The values of the fields that are not pinned.
    pub fn fields_of(&mut self, home: Value) -> Result<Vec<Value>> {
        let fields =
            self.fields(home, "its variables")?.map_or(Ok(Vec::new()), |it| it.values.named_elements())?;
        let is_wanted = |&(name, _): &(Value, Value)| {
            !self.hasher.guide.bindings.pinned.contains_key(&Place { home, name })
        };
        Ok(fields.into_iter().filter(is_wanted).map(|(_, value)| value).collect())
    }

    /// Whether it is a cache, or has methods that a package has made.
    pub fn is_packages_object(&mut self, object: Value) -> Result<bool> {
        if !object.has_class() && object.kind() != Type::VECSXP {
            return Ok(false);
        }
        let members = if object.is_environment() { self.fields_of(object)? } else { elements_of(object) };
        let method = members.into_iter().rev().find_map(Value::closure);
        method.map_or(Ok(false), |method| Ok(self.bindings().maker_of(method.environment)?.is_some()))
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
        let own_exports = scope.exports.iter().map(|export| self.own_export(export.detail, export.name));
        let own_exports = own_exports.collect::<Result<_>>()?;
        let maker = self.bindings().maker_of(environment)?;
        let (_, top) = local_chain(environment)?;
        if maker.is_none() && is_namespace(top)? {
            let count = self.package_code_counts.entry(top).or_default();
            *count += 1;
            if *count == MOST_LIBRARY_CODE && callbacks::may_be_library(top)? {
                self.give_up("budget", label);
            }
        }
        self.code_indices.insert(identity, self.codes.len());
        let (accesses, own_variables) = Default::default();
        self.codes.push(Rc::new(
            Code { identity, environment, maker, scope, own_exports, accesses, own_variables }.indexed(),
        ));
        Ok(self.codes.last().cloned())
    }

    /// `None` if the export counts by its package.
    pub fn own_export(&mut self, package: Value, name: Value) -> Result<Option<Variable>> {
        let home = callbacks::export_home(*as_string(name)?, *as_string(package)?)?;
        if home.is_null() {
            return Ok(None);
        }
        let variable = self.variable(Place { home, name })?;
        let package = self.bindings().package_of_variable(variable.place, variable.value)?;
        Ok(package.is_none().then_some(variable))
    }

    /// Reads a variable of the user's own.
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

/// One step along a path such as `config$db`.
pub enum Step {
    Element(Value),
    Field(Place),
    /// The object may have its own way with `$`.
    Unknown,
}

/// Where `owner$name` leads.
pub fn step(owner: Value, name: Value, reader: &mut Reader) -> Result<Step> {
    if reader.probe().has_view(owner)? {
        return Ok(Step::Unknown);
    }
    if owner.is_environment() {
        let is_plain = reader.bindings().package_of(owner)?.is_none()
            && !binds_symbol(owner, known_symbol!(".refClassDef")?)?
            && (!owner.has_class() || r::binds(owner, name)?);
        return Ok(if is_plain { Step::Field(Place { home: owner, name }) } else { Step::Unknown });
    }
    let element = owner.named_elements()?.into_iter().find(|&(other, _)| other == name);
    Ok(element.map_or(Step::Unknown, |(_, element)| Step::Element(element)))
}

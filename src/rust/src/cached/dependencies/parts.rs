//! Numbers and hashes the parts that a walk has reached.
//!
//! The variables that code names come first, breadth first. Each piece of code has a *link*, from its names to the
//! numbers of parts or to packages. Extra parts come after them, with one link of their own.

use crate::cached::dependencies::bindings::{
    Place, environment_of, is_namespace, local_chain, namespace_name,
};
use crate::cached::dependencies::indirect::OrderedSet;
use crate::cached::dependencies::reach::{Extra, Reach};
use crate::cached::dependencies::reader::{Code, Reader, label_of};
use crate::cached::dependencies::references::{Depth, References};
use crate::cached::dependencies::scope::Variable;
use crate::failure::Result;
use crate::r::record::named_list;
use crate::r::{self, Value};
use foldhash::HashMap;

#[derive(Clone, Copy)]
pub enum Source {
    Value(Value),
    Live(usize),
}

pub struct Part {
    pub label: String,
    pub source: Source,
    pub hash: u128,
}

pub struct Parts<'a> {
    reader: &'a mut Reader,
    reach: &'a Reach,
    pub parts: Vec<Part>,
    pub links: Vec<Value>,
    pub packages: OrderedSet,
    /// Labels, each with the kind of object whose state is not tracked.
    pub untracked: Vec<(String, Value)>,
    /// Some of the code may reach a variable that it does not name.
    pub is_indirect: bool,
    hashed_count: usize,
    variable_numbers: HashMap<Place, usize>,
    live_numbers: HashMap<usize, usize>,
    /// The links of the code whose variables have been numbered.
    made_links: HashMap<u64, Value>,
}

impl<'a> Parts<'a> {
    pub fn new(reader: &'a mut Reader, reach: &'a Reach) -> Self {
        let pinned: Vec<_> = reader.bindings().pinned.keys().copied().collect();
        let probe = reader.probe();
        for place in reach.left_out.iter().chain(&reach.ignored).chain(&pinned) {
            probe.left_out_fields.entry(place.home).or_default().push(place.name);
        }
        Self {
            reader,
            reach,
            parts: Vec::new(),
            links: Vec::new(),
            packages: OrderedSet::default(),
            untracked: Vec::new(),
            is_indirect: false,
            hashed_count: 0,
            variable_numbers: HashMap::default(),
            live_numbers: HashMap::default(),
            made_links: HashMap::default(),
        }
    }

    /// Gives its number, counted from 1.
    pub fn add(&mut self, label: String, source: Source) -> usize {
        self.parts.push(Part { label, source, hash: 0 });
        self.parts.len()
    }

    /// Hashes the parts, and all that they lead to.
    pub fn complete(&mut self) -> Result<()> {
        self.hash_new_parts()?;
        let was_indirect = self.is_indirect;
        let (mut labels, mut numbers) = (Vec::new(), Vec::new());
        for extra in &self.reach.extras {
            let number = match *extra {
                Extra::Variable(place, _) if self.variable_numbers.contains_key(&place) => continue,
                Extra::Variable(place, value) => self.add_variable(place, value),
                Extra::Field { is_among_functions: true, .. } => continue,
                Extra::Field { ref label, value, .. } => self.add(label.clone(), Source::Value(value)),
                Extra::Live(index) if self.live_numbers.contains_key(&index) => continue,
                Extra::Live(index) => self.add_live(index),
            };
            labels.push(self.parts[number - 1].label.clone());
            numbers.push(number as f64);
        }
        if !labels.is_empty() {
            let labels = r::texts(labels.iter().map(String::as_str))?.keep();
            let link = r::list(&[*labels, *r::doubles(numbers.into_iter())?.keep()])?;
            self.links.push(self.reader.hold(link)?);
        }
        self.hash_new_parts()?;
        self.is_indirect = was_indirect;
        Ok(())
    }

    fn hash_new_parts(&mut self) -> Result<()> {
        while self.hashed_count < self.parts.len() && self.reader.problem.is_none() {
            let label = self.parts[self.hashed_count].label.clone();
            self.parts[self.hashed_count].hash = match self.parts[self.hashed_count].source {
                Source::Live(index) => {
                    let (_, reading) = self.reach.lives[index].outcome.as_ref().expect("it has been read");
                    self.link_code_in(&reading.references, &label).map(|()| reading.digest.hash)?
                }
                Source::Value(value) => self.hash_value(value, &label)?,
            };
            self.hashed_count += 1;
        }
        Ok(())
    }

    fn hash_value(&mut self, value: Value, label: &str) -> Result<u128> {
        let surface = self.reader.surface(value, label)?;
        self.untracked.extend(surface.references.untracked.map(|kind| (label.to_owned(), kind)));
        let has_environments = !surface.references.environments.is_empty();
        let deeper =
            has_environments.then(|| self.reader.read(value, Depth::Functions, label)).transpose()?;
        let reading = deeper.as_ref().unwrap_or(&surface);
        self.link_code_in(&reading.references, label).map(|()| reading.digest.hash)
    }

    pub fn link_code_in(&mut self, references: &References, label: &str) -> Result<()> {
        for &object in &references.code {
            let environment = environment_of(object)?.expect("a closure or a formula");
            if let Some(package) = self.reader.bindings().package_of(environment)? {
                self.packages.add([package]);
            } else if let Some(code) = self.reader.code(object, environment, label)? {
                let link =
                    self.made_links.get(&code.identity).copied().map_or_else(|| self.link(&code), Ok)?;
                self.made_links.insert(code.identity, link);
                self.add_own_package(code.environment)?;
                self.links.push(link);
            }
        }
        Ok(())
    }

    /// The user's own package counts by its version too, which stands for its data and its compiled code.
    fn add_own_package(&mut self, environment: Value) -> Result<()> {
        if is_namespace(environment)? {
            self.packages.add([namespace_name(environment)?]);
        }
        Ok(())
    }

    /// `list(variables, exports)`. The first has names.
    fn link(&mut self, code: &Code) -> Result<Value> {
        self.is_indirect |=
            code.scope.is_indirect || code.scope.asked.iter().any(|&name| is_global_name(name));
        let (mut names, mut targets, mut exports) = (Vec::new(), Vec::new(), Vec::new());
        for variable in &code.scope.variables {
            let target = self.target_of(variable, code)?;
            names.extend((!target.is_null()).then_some(variable.place.name));
            targets.extend((!target.is_null()).then_some(target));
        }
        for (export, own) in code.scope.exports.iter().zip(&code.own_exports) {
            exports.push(match own {
                Some(variable) => self.target_of(variable, code)?,
                None => self.package_target(export.detail)?,
            });
        }
        let variables = named_list(&targets, *r::character(names.into_iter())?.keep())?.keep();
        self.reader.hold(r::list(&[*variables, *r::list(&exports)?.keep()])?)
    }

    /// The number of a part, the name of a package, or `NULL` for a variable that is left out.
    fn target_of(&mut self, variable: &Variable, code: &Code) -> Result<Value> {
        let Variable { place, value, package, .. } = *variable;
        if let Some(package) = package {
            // What a package exports may come from another.
            let home = value.closure().map_or_else(Value::base_environment, |closure| closure.environment);
            let origin = self.reader.bindings().package_of(local_chain(home)?.1)?;
            return self.package_target(origin.filter(|_| value.is_function()).unwrap_or(package));
        }
        let number = match self.reach.live_variables.get(&(code.identity, place.name)) {
            _ if self.reach.is_left_out(place) => return Ok(Value::null()),
            Some(&index) => self.live_numbers.get(&index).copied().unwrap_or_else(|| self.add_live(index)),
            None => {
                self.variable_numbers.get(&place).copied().unwrap_or_else(|| self.add_variable(place, value))
            }
        };
        self.reader.hold(r::integer(number as i32)?)
    }

    fn package_target(&mut self, package: Value) -> Result<Value> {
        self.packages.add([package]);
        self.reader.hold(r::character(std::iter::once(package))?)
    }

    fn add_variable(&mut self, place: Place, value: Value) -> usize {
        let number = self.add(label_of(place.name, value), Source::Value(value));
        self.variable_numbers.insert(place, number);
        number
    }

    fn add_live(&mut self, index: usize) -> usize {
        let number = self.add(self.reach.lives[index].label.clone(), Source::Live(index));
        self.live_numbers.insert(index, number);
        number
    }
}

fn is_global_name(name: Value) -> bool {
    matches!(name.string_bytes(), b"globalenv" | b".GlobalEnv")
}

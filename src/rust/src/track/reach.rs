//! Follows code to the variables that it reads, and those to more code.

use super::bindings::{Place, environment_of};
use super::clues::Clues;
use super::leads::Leads;
use super::live::Live;
use super::reader::{Code, Problem, Reader, label_of, spelt};
use super::scope::Variable;
use super::usage::Access;
use super::words::{MOST_NAMES, is_formula};
use crate::failure::Result;
use crate::r::{self, Type, Value};
use foldhash::{HashMap, HashSet};
use std::collections::VecDeque;

const ONLY_ASSIGNED: &str = "the code only assigns it";

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Mode {
    pub is_sure: bool,
    /// Shiny takes no dependency on what is read here.
    pub is_isolated: bool,
}

impl Mode {
    pub const SURE: Self = Self { is_sure: true, is_isolated: false };
    pub const UNSURE: Self = Self { is_sure: false, is_isolated: false };

    fn unsure(self) -> Self {
        Self { is_sure: false, ..self }
    }

    pub fn inside(self, access: &Access) -> Self {
        Self { is_isolated: self.is_isolated || access.is_isolated, ..self }
    }
}

/// A part that the names in the code do not lead to by themselves.
pub enum Extra {
    /// Its name stands in a text or in a model's call, or is that of a method.
    Variable(Place, Value),
    Field {
        label: String,
        value: Value,
        is_among_functions: bool,
    },
    /// An index into the live parts.
    Live(usize),
}

/// How a value was come by.
#[derive(Clone)]
pub struct Route {
    /// As code, such as `config$db`.
    pub path: String,
    /// That of the code which has the value in hand.
    pub environment: Value,
    pub mode: Mode,
}

impl Route {
    pub fn to_field(&self, name: Value) -> Self {
        Self { path: format!("{}${}", self.path, spelt(name)), ..*self }
    }

    /// The variable that it starts at.
    pub fn root(&self) -> &str {
        self.path.split('$').next().unwrap_or_default()
    }

    pub fn label(&self) -> String {
        format!("`{}`", self.path)
    }
}

enum Job {
    Code(Value, Route),
    /// Code without an environment, which might be evaluated in that of the route.
    Language(Value, Route),
    Environment(Value, Route),
    Changing(Value, Route),
}

#[derive(Default)]
pub struct Reach {
    pub clues: Clues,
    /// What the code only assigns, as `flow.rs` has found.
    pub left_out: HashSet<Place>,
    /// What `ignore` has turned out to name.
    pub ignored: HashSet<Place>,
    /// The variables that count though the code does not name them.
    pub unnamed: Vec<(Place, Value)>,
    /// The code that stands for a place in a message.
    pub spellings: HashMap<Place, String>,
    /// Those of the code and of the objects that were reached, in that order and with any repeats.
    pub environments: Vec<Value>,
    /// The variables that count already.
    pub counted: HashSet<Place>,
    pub extras: Vec<Extra>,
    pub lives: Vec<Live>,
    /// The live part for a variable of a piece of code.
    pub live_variables: HashMap<(u64, Value), usize>,
    /// To be watched, with the environments whose every field counts.
    pub fields: Vec<Place>,
    pub whole_environments: Vec<Value>,
    /// The variables that text or the code of an argument names with `::`.
    pub exports: Vec<Place>,
    /// Something that the code does, and that a hit would not do.
    pub effect: Option<Problem>,
    pub untracked: Vec<(String, String)>,
    pub read: HashSet<Place>,
    /// The environments in arguments and live parts, whose fields are in a hash already.
    pub hashed_whole: HashSet<Value>,
    jobs: VecDeque<Job>,
    pub done: HashSet<(Value, Value, Mode)>,
    visited_code: HashSet<(u64, Mode)>,
    pub live_indices: HashMap<(Value, Vec<Vec<Value>>, bool), usize>,
    /// Reactive objects that are handed on whole, which is not always safe to read.
    pub handed_on: Vec<(Value, String)>,
}

impl Reach {
    pub fn leaving_out(left_out: HashSet<Place>) -> Self {
        Self { left_out, ..Self::default() }
    }

    pub fn is_left_out(&self, place: Place) -> bool {
        self.left_out.contains(&place) || self.ignored.contains(&place)
    }

    /// If so, it notes why for `explain()`, which calls the place a `kind`.
    pub fn leaves_out(&mut self, place: Place, kind: &str, route: &Route, reader: &mut Reader) -> bool {
        if reader.bindings().ignores(&route.path) {
            self.ignored.insert(place);
        }
        if self.is_left_out(place) {
            let reason = if self.ignored.contains(&place) { "ignored" } else { ONLY_ASSIGNED };
            self.untracked.push((format!("{kind} {}", route.label()), reason.to_owned()));
        }
        self.is_left_out(place)
    }

    /// Follows all that has been added.
    pub fn run(&mut self, reader: &mut Reader) -> Result<()> {
        let mut read_count = self.lives.iter().take_while(|live| live.outcome.is_some()).count();
        while reader.problem.is_none() {
            if let Some(job) = self.jobs.pop_front() {
                self.perform(job, reader)?;
            } else if let Some((object, label)) = self.handed_on.pop() {
                let refusal = self.clues.reactive_use.refusal(object)?;
                refusal.into_iter().for_each(|reason| reader.give_up(reason, &label));
            } else if read_count < self.lives.len() {
                self.read_live(read_count, reader)?;
                read_count += 1;
            } else {
                break;
            }
        }
        Ok(())
    }

    fn read_live(&mut self, index: usize, reader: &mut Reader) -> Result<()> {
        self.lives[index].read(reader)?;
        let (boxed, reading) = self.lives[index].outcome.take().expect("it has been read");
        let path = self.lives[index].label.replace('`', "");
        self.follow_leads(
            &reading.leads,
            &Route { path, environment: self.clues.origin(), mode: Mode::UNSURE },
        )?;
        self.lives[index].outcome = Some((boxed, reading));
        Ok(())
    }

    pub fn add_live(&mut self, live: Live) -> usize {
        self.lives.push(live);
        self.extras.push(Extra::Live(self.lives.len() - 1));
        self.lives.len() - 1
    }

    pub fn add_code(&mut self, code: Value, route: Route) {
        self.jobs.push_back(Job::Code(code, route));
    }

    pub fn add_language(&mut self, code: Value, route: Route) {
        self.jobs.push_back(Job::Language(code, route));
    }

    /// A variable that the code does not name.
    pub fn add_variable(&mut self, place: Place, mode: Mode, reader: &mut Reader) -> Result<()> {
        if self.counted.contains(&place) {
            return Ok(());
        }
        let variable = reader.variable(place)?;
        self.use_unnamed(&variable, &[], None, mode, reader)
    }

    fn use_unnamed(
        &mut self,
        variable: &Variable,
        accesses: &[&Access],
        code: Option<&Code>,
        mode: Mode,
        reader: &mut Reader,
    ) -> Result<()> {
        let Variable { place, value, .. } = *variable;
        if !reader.bindings().ignores(&spelt(place.name)) {
            self.unnamed.push((place, value));
            self.extras.extend((!self.is_left_out(place)).then_some(Extra::Variable(place, value)));
        }
        self.use_variable(variable, accesses, code, mode, reader)
    }

    /// `package::name` in code that has no link of its own.
    pub fn add_export(&mut self, package: Value, name: Value, reader: &mut Reader) -> Result<()> {
        if let Some(Variable { place, .. }) = reader.own_export(package, name)? {
            self.exports.push(place);
            self.add_variable(place, Mode::SURE, reader)?;
        }
        Ok(())
    }

    pub fn follow_leads(&mut self, leads: &Leads, route: &Route) -> Result<()> {
        self.hashed_whole.extend(&leads.whole_environments);
        self.environments.extend(&leads.whole_environments);
        let mut environments = vec![route.environment];
        for &code in &leads.code {
            self.add_code(code, route.clone());
            let home =
                environment_of(code)?.filter(|home| !code.is_function() && !environments.contains(home));
            environments.extend(home.filter(|_| environments.len() < MOST_NAMES));
        }
        let unsure = Route { mode: route.mode.unsure(), ..route.clone() };
        for &code in &leads.language {
            environments
                .iter()
                .for_each(|&environment| self.add_language(code, Route { environment, ..unsure.clone() }));
        }
        self.jobs.extend(leads.environments.iter().map(|&object| Job::Environment(object, route.clone())));
        self.jobs.extend(leads.changing.iter().map(|&object| Job::Changing(object, route.clone())));
        self.clues.note_leads(leads)
    }

    fn perform(&mut self, job: Job, reader: &mut Reader) -> Result<()> {
        let (Job::Code(object, route)
        | Job::Language(object, route)
        | Job::Environment(object, route)
        | Job::Changing(object, route)) = &job;
        let environment = if matches!(job, Job::Language(..)) { route.environment } else { Value::null() };
        if !self.done.insert((*object, environment, route.mode)) {
            return Ok(());
        }
        match job {
            Job::Code(code, route) => self.use_code(code, &route, reader),
            Job::Language(code, route) => self.use_language(code, &route, reader),
            Job::Environment(environment, route) => {
                self.environments.push(environment);
                self.use_environment(environment, &route, reader)
            }
            Job::Changing(object, route) => self.use_changing(object, &[], &route, reader).map(drop),
        }
    }

    fn use_code(&mut self, object: Value, route: &Route, reader: &mut Reader) -> Result<()> {
        let environment = environment_of(object)?.expect("a closure or a formula");
        self.environments.push(environment);
        if let Some(package) = reader.bindings().package_of(environment)? {
            self.clues.note_package(package);
            self.clues.held_functions.add(object.is_function().then_some(object));
            return Ok(());
        }
        let Some(code) = reader.code(object, environment, &route.label())? else { return Ok(()) };
        if !self.visited_code.insert((code.identity, route.mode)) {
            return Ok(());
        }
        self.clues.note_code(&code, !object.is_function())?;
        if code.maker.is_none() {
            self.note_calls(&code.scope, route.mode, reader)?;
        }
        // What the code does to a package's object goes by the name of that object.
        let object_name = Some(route.root()).filter(|root| code.maker.is_some() && !root.contains(' '));
        let spelling = |name| object_name.map_or_else(|| spelt(name), str::to_owned);
        let outer = code.scope.usages.iter().flat_map(|usage| &usage.assignments).filter(|it| it.is_outer);
        for name in outer.map(|assignment| assignment.root) {
            let home = r::home_of(name, environment)?;
            let place = Place { home: home.unwrap_or_else(Value::global_environment), name };
            let route = Route { path: spelling(name), ..route.clone() };
            if !self.leaves_out(place, "variable", &route, reader)
                && (home.is_none() || reader.bindings().is_watchable(place)?)
            {
                self.fields.push(place);
                self.spellings.entry(place).or_insert(route.path);
            }
        }
        let variables = || code.scope.variables.iter().chain(code.own_exports.iter().flatten());
        for variable in variables().filter(|variable| variable.package.is_none()) {
            for access in accesses_of(&code, variable).filter(|access| access.is_assignment()) {
                self.note_reactive_write(variable, access, reader)?;
            }
        }
        for variable in variables() {
            if variable.package.is_some() {
                self.use_package_value(variable, &code, reader)?;
                continue;
            }
            let accesses: Vec<_> = accesses_of(&code, variable).collect();
            self.use_variable(variable, &accesses, Some(&code), route.mode, reader)?;
        }
        Ok(())
    }

    fn use_language(&mut self, object: Value, route: &Route, reader: &mut Reader) -> Result<()> {
        if reader.bindings().package_of(route.environment)?.is_some() {
            return Ok(());
        }
        let Some(code) = reader.code(object, route.environment, &route.label())? else { return Ok(()) };
        code.scope
            .exports
            .iter()
            .try_for_each(|export| self.add_export(export.detail, export.name, reader))?;
        for variable in code.scope.variables.iter().filter(|variable| variable.package.is_none()) {
            if !self.counted.contains(&variable.place) {
                let accesses: Vec<_> = accesses_of(&code, variable).collect();
                self.use_unnamed(variable, &accesses, Some(&code), route.mode, reader)?;
            }
        }
        Ok(())
    }

    /// With no accesses, the variable is used whole.
    fn use_variable(
        &mut self,
        variable: &Variable,
        accesses: &[&Access],
        code: Option<&Code>,
        mode: Mode,
        reader: &mut Reader,
    ) -> Result<()> {
        let Variable { place, mut value, .. } = *variable;
        let environment = code.map_or(place.home, |code| code.environment);
        let route = Route { path: spelt(place.name), environment, mode };
        if self.leaves_out(place, if value.is_function() { "function" } else { "variable" }, &route, reader) {
            return Ok(());
        }
        self.counted.insert(place);
        self.read.insert(place);
        if r::active_function(place.name, place.home)?.is_some() {
            self.use_active(place, &route, reader)?;
            value = Value::null();
        }
        if reader.probe().is_changing(value) {
            let live = self.use_changing(value, accesses, &route, reader)?;
            self.live_variables
                .extend(code.zip(live).map(|(code, live)| ((code.identity, place.name), live)));
            return Ok(());
        }
        if value
            .plain_strings()
            .is_some_and(|all| all.len() <= MOST_NAMES && !all.iter().any(|&one| is_formula(one)))
        {
            // The search has looked for functions of these names.
            self.clues.note_literals(value);
            if code.is_some() && !value.has_attributes() {
                return Ok(());
            }
        }
        let reading = reader.surface(value, &label_of(place.name, value))?;
        if accesses.is_empty() || !reading.leads.has_references {
            return self.use_whole(value, &route, reader);
        }
        for access in accesses.iter().filter(|access| !access.is_assignment()) {
            self.use_path(value, access, Route { mode: mode.inside(access), ..route.clone() }, reader)?;
        }
        Ok(())
    }

    pub fn use_whole(&mut self, value: Value, route: &Route, reader: &mut Reader) -> Result<()> {
        if value == Value::global_environment() {
            reader.give_up("global", route.label());
        }
        let reading = reader.surface(value, &route.label())?;
        let is_called =
            value.is_function() || value.kind() == Type::LANGSXP || route.path.starts_with(".__T__");
        let mode = if is_called { route.mode } else { route.mode.unsure() };
        self.follow_leads(&reading.leads, &Route { mode, ..route.clone() })
    }

    pub fn note_effect(&mut self, reason: &str, subject: String) {
        self.effect.get_or_insert_with(|| Problem::new(reason, subject));
    }
}

fn accesses_of<'a>(code: &'a Code, variable: &'a Variable) -> impl Iterator<Item = &'a Access> {
    let all = code.scope.usages.iter().flat_map(|usage| &usage.accesses);
    let mut seen = HashSet::default();
    // How it goes on from there makes no difference to the walk.
    all.filter(move |it| it.root == variable.place.name && seen.insert((&it.path, it.action, it.is_isolated)))
}

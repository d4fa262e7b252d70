//! Follows code to the fields that it reads, and to the live parts that it needs.
//!
//! Code that is *sure* to be used is called by name, or through a fixed path such as `object$method`. Only what
//! such code assigns is left out of the key. A method that merely sits in an object may be a setter for others.

use super::bindings::{Binding, Place, binds_symbol, environment_of, is_shared};
use super::clues::Clues;
use super::leads::{ENVIRONMENT_COST, FIELD_COST, Leads};
use super::live::Live;
use super::reader::{Code, Problem, Reader, label_of, spelt};
use super::scope::Variable;
use super::usage::{Access, Action};
use super::words::{MOST_NAMES, is_formula};
use crate::failure::Result;
use crate::r::record::record;
use crate::r::{self, Type, Value, known_symbol};
use foldhash::{HashMap, HashSet};
use std::collections::VecDeque;

/// An environment with more fields is hashed as one part.
pub const MOST_MEMBERS: usize = 1000;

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

    fn inside(self, access: &Access) -> Self {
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
    fn to_field(&self, name: Value) -> Self {
        Self { path: format!("{}${}", self.path, spelt(name)), ..*self }
    }

    fn label(&self) -> String {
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

record! {
    /// What `fields_of()` in R gives.
    pub struct Fields { values, is_watchable }
}

#[derive(Default)]
pub struct Reach {
    pub clues: Clues,
    /// What the code assigns, and the environments in which it may assign any field.
    pub assigned: HashSet<Place>,
    pub stores: HashSet<Value>,
    /// The variables that count already.
    pub counted: HashSet<Place>,
    pub extras: Vec<Extra>,
    pub lives: Vec<Live>,
    /// The live part for a variable of a piece of code.
    pub live_variables: HashMap<(u64, Value), usize>,
    /// To be watched, with the environments whose every field counts.
    pub fields: Vec<Place>,
    pub whole_environments: Vec<Value>,
    /// Variables that the code assigns only to change a field of theirs.
    pub holders: Vec<Place>,
    /// Something that the code does, and that a hit would not do.
    pub effect: Option<Problem>,
    pub untracked: Vec<(String, String)>,
    read: HashSet<Place>,
    /// The environments in arguments and live parts, whose fields are in a hash already.
    hashed_whole: HashSet<Value>,
    jobs: VecDeque<Job>,
    done: HashSet<(Value, Value, Mode)>,
    visited_code: HashSet<(u64, Mode)>,
    live_indices: HashMap<(Value, Vec<Vec<Value>>, bool), usize>,
    /// Reactive objects that are handed on whole, which is not always safe to read.
    handed_on: Vec<(Value, String)>,
}

impl Reach {
    /// A new start, with what an earlier try has found to be assigned.
    pub fn leaving_out(earlier: Self) -> Self {
        Self { assigned: earlier.assigned, stores: earlier.stores, ..Self::default() }
    }

    pub fn homes(&self) -> Vec<Value> {
        let homes = self.read.iter().map(|place| place.home).chain(self.whole_environments.iter().copied());
        homes.collect::<HashSet<_>>().into_iter().collect()
    }

    /// Whether something was counted before the code turned out to assign it.
    pub fn has_read_assigned(&self) -> bool {
        self.read.iter().any(|place| self.assigned.contains(place))
            || self.whole_environments.iter().any(|environment| self.stores.contains(environment))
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

    /// A variable that the code does not name. False if it counts already, or is left out.
    pub fn add_variable(&mut self, place: Place, mode: Mode, reader: &mut Reader) -> Result<bool> {
        if self.assigned.contains(&place) || self.counted.contains(&place) {
            return Ok(false);
        }
        let variable = reader.variable(place)?;
        self.extras.push(Extra::Variable(place, variable.value));
        self.use_variable(&variable, &[], None, mode, reader).map(|()| true)
    }

    pub fn follow_leads(&mut self, leads: &Leads, route: &Route) -> Result<()> {
        self.hashed_whole.extend(&leads.whole_environments);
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
            Job::Environment(environment, route) => self.use_environment(environment, &route, reader),
            Job::Changing(object, route) => self.use_changing(object, &[], &route, reader).map(drop),
        }
    }

    fn use_code(&mut self, object: Value, route: &Route, reader: &mut Reader) -> Result<()> {
        let environment = environment_of(object)?.expect("a closure or a formula");
        if let Some(package) = reader.bindings().package_of(environment)? {
            self.clues.note_package(package);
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
        // What a package changes in its own objects still tells one object from another.
        let trusts_assignments = route.mode.is_sure && code.maker.is_none();
        for &name in &code.scope.assigned {
            let home = r::home_of(name, environment)?;
            let place = Place { home: home.unwrap_or_else(Value::global_environment), name };
            if trusts_assignments {
                self.assigned.insert(place);
                self.untracked
                    .push((format!("variable `{}`", spelt(name)), "the code assigns it with <<-".to_owned()));
            } else if home.is_some() && reader.bindings().is_watchable(place)? {
                self.fields.push(place);
            }
        }
        let variables = || code.scope.variables.iter().chain(code.developed.iter().flatten());
        for variable in variables().filter(|variable| variable.package.is_none()) {
            for (access, is_local) in
                accesses_of(&code, variable).filter(|(access, _)| access.is_assignment())
            {
                self.assign(variable, access, trusts_assignments && !is_local, reader)?;
            }
        }
        for variable in variables() {
            if variable.package.is_some() {
                self.use_package_value(variable, &code, reader)?;
                continue;
            }
            let accesses: Vec<_> = accesses_of(&code, variable).map(|(access, _)| access).collect();
            self.use_variable(variable, &accesses, Some(&code), route.mode, reader)?;
        }
        Ok(())
    }

    fn use_language(&mut self, object: Value, route: &Route, reader: &mut Reader) -> Result<()> {
        if reader.bindings().package_of(route.environment)?.is_some() {
            return Ok(());
        }
        let Some(code) = reader.code(object, route.environment, &route.label())? else { return Ok(()) };
        for variable in code.scope.variables.iter().filter(|variable| variable.package.is_none()) {
            if !self.assigned.contains(&variable.place) && !self.counted.contains(&variable.place) {
                let accesses: Vec<_> = accesses_of(&code, variable).map(|(access, _)| access).collect();
                self.extras.push(Extra::Variable(variable.place, variable.value));
                self.use_variable(variable, &accesses, Some(&code), route.mode, reader)?;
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
        self.counted.insert(place);
        if self.assigned.contains(&place) {
            // `state$n <<- 1` leaves the variable as it is, and the other fields still count.
            if !value.is_environment() || accesses.iter().all(|access| access.path.is_empty()) {
                return Ok(());
            }
            self.holders.push(place);
        } else {
            self.read.insert(place);
        }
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

    fn use_whole(&mut self, value: Value, route: &Route, reader: &mut Reader) -> Result<()> {
        if value == Value::global_environment() {
            reader.give_up("global", route.label());
        }
        let reading = reader.surface(value, &route.label())?;
        let is_called =
            value.is_function() || value.kind() == Type::LANGSXP || route.path.starts_with(".__T__");
        let mode = if is_called { route.mode } else { route.mode.unsure() };
        self.follow_leads(&reading.leads, &Route { mode, ..route.clone() })
    }

    fn use_path(
        &mut self,
        mut value: Value,
        access: &Access,
        mut route: Route,
        reader: &mut Reader,
    ) -> Result<()> {
        for (at, &name) in access.path.iter().enumerate() {
            if reader.probe().is_changing(value) {
                let rest = Access { path: access.path[at..].to_vec(), ..*access };
                return self.use_changing(value, &[&rest], &route, reader).map(drop);
            }
            self.clues.note_classes_of(value);
            let inner = route.to_field(name);
            value = match step(value, name, reader)? {
                Step::Element(element) => element,
                Step::Field(place) => match self.use_field(place, &inner, reader)? {
                    Some(field) => field,
                    None => return Ok(()),
                },
                Step::Unknown => break,
            };
            route = inner;
        }
        if reader.probe().is_changing(value) {
            let rest = Access { path: Vec::new(), ..*access };
            return self.use_changing(value, &[&rest], &route, reader).map(drop);
        }
        self.use_whole(value, &route, reader)
    }

    /// Gives the value, unless it is left out or read live.
    fn use_field(&mut self, place: Place, route: &Route, reader: &mut Reader) -> Result<Option<Value>> {
        if self.assigned.contains(&place) {
            return Ok(None);
        }
        let pin = reader.bindings().pinned.get(&place).copied();
        let is_there = r::binds(place.home, place.name)?;
        if is_there && r::active_function(place.name, place.home)?.is_some() {
            return self.use_active(place, route, reader).map(|()| None);
        }
        let value = match pin {
            Some(pinned) => pinned.unwrap_or_else(Value::null),
            None if is_there => reader.bindings().value(place)?,
            None => Value::null(),
        };
        if !self.hashed_whole.contains(&place.home) && self.read.insert(place) {
            let is_watchable = pin.is_none() && (!is_there || reader.bindings().is_watchable(place)?);
            self.fields.extend(is_watchable.then_some(place));
            self.add_field(place.home, value, route)?;
        }
        Ok(Some(value))
    }

    fn add_field(&mut self, home: Value, value: Value, route: &Route) -> Result<()> {
        let is_among_functions = (value.is_function() || value.is_environment())
            && !self.stores.contains(&home)
            && !is_shared(home)?
            && r::call(c"lists_functions", &[home])?.is_true();
        self.extras.push(Extra::Field {
            label: format!("field {}", route.label()),
            value,
            is_among_functions,
        });
        Ok(())
    }

    fn use_active(&mut self, place: Place, route: &Route, reader: &mut Reader) -> Result<()> {
        if self.done.insert((place.home, place.name, route.mode)) {
            let name = reader.hold(r::character(std::iter::once(place.name))?)?;
            let arguments = vec![name, place.home, Value::logical(route.mode.is_isolated)];
            self.add_live(Live::new(format!("active binding {}", route.label()), c"read_active", arguments));
        }
        Ok(())
    }

    /// Every field counts, but for those that the code assigns.
    fn use_environment(&mut self, environment: Value, route: &Route, reader: &mut Reader) -> Result<()> {
        if self.stores.contains(&environment) || self.hashed_whole.contains(&environment) {
            return Ok(());
        }
        if !reader.spend(ENVIRONMENT_COST + FIELD_COST * r::names_in(environment)?.len()?, &route.label()) {
            return Ok(());
        }
        let is_first = !self.whole_environments.contains(&environment);
        self.whole_environments.extend(is_first.then_some(environment));
        self.clues.note_parent(environment)?;
        let fields = Fields::from_r(reader.hold(r::call(c"fields_of", &[environment])?)?);
        let mut members = Vec::new();
        for (index, (name, value)) in fields.values.named_elements()?.into_iter().enumerate() {
            let place = Place { home: environment, name };
            let pin = reader.bindings().pinned.get(&place).copied();
            let Some(value) = pin.unwrap_or(Some(value)).filter(|_| !self.assigned.contains(&place)) else {
                continue;
            };
            let is_new = self.read.insert(place);
            let is_watchable = pin.is_none() && fields.is_watchable.flag_at(index);
            self.fields.extend((is_new && is_watchable).then_some(place));
            members.push((name, value, is_new));
        }
        let names = reader.hold(r::character(members.iter().map(|&(name, ..)| name))?)?;
        let label = format!("the fields of {}", route.label());
        if members.len() > MOST_MEMBERS {
            let values: Vec<_> = members.iter().map(|&(_, value, _)| value).collect();
            let value = reader.hold(r::record::named_list(&values, names)?)?;
            self.extras.extend(is_first.then_some(Extra::Field { label, value, is_among_functions: false }));
            return self.use_whole(value, route, reader);
        }
        self.extras.extend(is_first.then_some(Extra::Field {
            label,
            value: names,
            is_among_functions: false,
        }));
        self.clues.note_literals(names);
        for (name, value, is_new) in members {
            let inner = route.to_field(name);
            if is_new {
                self.add_field(environment, value, &inner)?;
            }
            if value != Value::global_environment() {
                self.use_whole(value, &inner, reader)?;
            }
        }
        Ok(())
    }

    /// Gives the live part for it. With no accesses, the object is used whole.
    fn use_changing(
        &mut self,
        object: Value,
        accesses: &[&Access],
        route: &Route,
        reader: &mut Reader,
    ) -> Result<Option<usize>> {
        if accesses.iter().any(|access| access.path.is_empty() && access.action == Action::CallWithArguments)
        {
            self.note_effect("reactive_write", route.label());
        }
        let is_read = |access: &&&Access| {
            !access.is_assignment() && !(access.path.is_empty() && access.action == Action::CallWithArguments)
        };
        let mut first = None;
        for is_isolated in [false, true] {
            let group =
                accesses.iter().filter(is_read).filter(|it| route.mode.inside(it).is_isolated == is_isolated);
            let mut paths: Vec<_> = group.clone().map(|access| access.path.clone()).collect();
            paths.extend((accesses.is_empty() && route.mode.is_isolated == is_isolated).then(Vec::new));
            if paths.is_empty() {
                continue;
            }
            let is_handed_on = accesses.is_empty()
                || group.clone().any(|it| it.path.is_empty() && it.action == Action::Read);
            let identity = (object, paths, is_isolated);
            if let Some(&index) = self.live_indices.get(&identity) {
                first = first.or(Some(index));
                continue;
            }
            self.handed_on.extend((is_handed_on && !is_isolated).then(|| (object, route.label())));
            let paths = identity.1.iter().map(|path| reader.hold(r::character(path.iter().copied())?));
            let paths = reader.hold(r::list(&paths.collect::<Result<Vec<_>>>()?)?)?;
            let arguments = vec![object, paths, Value::logical(is_isolated)];
            let is_guarded = is_handed_on || r::call(c"is_session", &[object])?.is_true();
            let live = Live::new(format!("reactive {}", route.label()), c"read_changing", arguments);
            let index = self.add_live(Live { is_guarded, ..live });
            self.live_indices.insert(identity, index);
            first = first.or(Some(index));
        }
        Ok(first)
    }

    pub fn note_effect(&mut self, reason: &str, subject: String) {
        self.effect.get_or_insert_with(|| Problem::new(reason, subject));
    }

    /// The field that changes is the last one on the path that belongs to an environment.
    fn assign(
        &mut self,
        variable: &Variable,
        access: &Access,
        is_trusted: bool,
        reader: &mut Reader,
    ) -> Result<()> {
        let (mut value, mut path) = (variable.value, spelt(variable.place.name));
        let mut changed = None;
        for name in access.path.iter().copied().map(Some).chain([None]) {
            if reader.probe().is_changing(value)
                && (name.is_some() || access.action == Action::AssignAnyField)
            {
                let is_session = r::call(c"is_session", &[value])?.is_true();
                if !value.has_class_among(*r::text("hashtab")?.keep()) {
                    self.note_effect(
                        if is_session { "session_write" } else { "reactive_write" },
                        format!("`{path}`"),
                    );
                }
                return Ok(());
            }
            let Some(name) = name else { break };
            path = format!("{path}${}", spelt(name));
            value = match step(value, name, reader)? {
                Step::Element(element) => element,
                Step::Field(place) => {
                    changed = Some((place, path.clone()));
                    let binding =
                        r::binds(place.home, name)?.then(|| reader.bindings().peek(place)).transpose()?;
                    if let Some(Binding::Value(field)) = binding { field } else { Value::null() }
                }
                // An object that the path goes on into is changed, and not the field that holds it.
                Step::Unknown if value.is_environment() || r::is_slots_only(value) => return Ok(()),
                Step::Unknown => Value::null(),
            };
        }
        if is_trusted && access.action == Action::AssignAnyField && value.is_environment() {
            if !is_shared(value)? && self.stores.insert(value) {
                self.untracked.push((format!("the fields of `{path}`"), "the code assigns them".to_owned()));
            }
        } else if let Some((place, path)) = changed.filter(|_| is_trusted) {
            let is_active =
                r::binds(place.home, place.name)? && r::active_function(place.name, place.home)?.is_some();
            if !is_active {
                self.assigned.insert(place);
                self.untracked.push((format!("field `{path}`"), "the code assigns it".to_owned()));
            }
        }
        Ok(())
    }
}

/// Each comes with whether its name is also that of a local.
fn accesses_of<'a>(code: &'a Code, variable: &'a Variable) -> impl Iterator<Item = (&'a Access, bool)> {
    code.scope.usages.iter().flat_map(|usage| {
        let own = usage.accesses.iter().filter(|access| access.root == variable.place.name);
        own.map(|access| (access, usage.locals.contains(&access.root)))
    })
}

enum Step {
    Element(Value),
    Field(Place),
    /// The object may have its own way with `$`.
    Unknown,
}

/// Where `owner$name` leads.
fn step(owner: Value, name: Value, reader: &mut Reader) -> Result<Step> {
    if reader.probe().has_view(owner) {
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

//! Follows code to the variables that it reads, and those to more code.

use crate::cached::dependencies::bindings::{Place, environment_of};
use crate::cached::dependencies::indirect::IndirectUses;
use crate::cached::dependencies::live::Live;
use crate::cached::dependencies::reader::{Problem, Reader, spelt};
use crate::cached::dependencies::references::References;
use crate::cached::syntax::usage::Access;
use crate::cached::syntax::words::MOST_NAMES;
use crate::failure::Result;
use crate::r::{Type, Value};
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
    /// A variable whose name stands in a text or in a model's call, or is that of a method.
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
    /// The environment of the code which has the value in hand.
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

/// What must stay as it is for the guesses to hold.
#[derive(Default)]
pub struct Guesses {
    /// Environments in which a new name may matter.
    pub scopes: Vec<Value>,
    pub words: Vec<Value>,
    pub any_name_matters: bool,
    /// Variables and registered methods that were looked at.
    pub places: Vec<Place>,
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
    pub indirect: IndirectUses,
    /// What the code only assigns, as `flow.rs` has found.
    pub left_out: HashSet<Place>,
    /// What `ignore` has turned out to name.
    pub ignored: HashSet<Place>,
    /// The variables that count though the code does not name them.
    pub unnamed: Vec<(Place, Value)>,
    /// The code that stands for a place in a message.
    pub spellings: HashMap<Place, String>,
    /// The environments of the code and of the objects that were reached, in that order and with any repeats.
    pub environments: Vec<Value>,
    /// The variables that count already.
    pub counted: HashSet<Place>,
    pub extras: Vec<Extra>,
    pub lives: Vec<Live>,
    /// The live part for a variable of a piece of code.
    pub live_variables: HashMap<(u64, Value), usize>,
    /// For the snapshot, with the environments whose every field counts.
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
    pub visited_code: HashSet<(u64, Mode)>,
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
                let refusal = self.indirect.reactive_use.refusal(object)?;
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
        self.follow_references(
            &reading.references,
            &Route { path, environment: self.indirect.origin(), mode: Mode::UNSURE },
        )?;
        self.lives[index].outcome = Some((boxed, reading));
        Ok(())
    }

    pub fn has_live(&self, label: &str) -> bool {
        self.lives.iter().any(|live| live.label == label)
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

    pub fn follow_references(&mut self, references: &References, route: &Route) -> Result<()> {
        self.hashed_whole.extend(&references.whole_environments);
        self.environments.extend(&references.whole_environments);
        let mut environments = vec![route.environment];
        for &code in &references.code {
            self.add_code(code, route.clone());
            let home =
                environment_of(code)?.filter(|home| !code.is_function() && !environments.contains(home));
            environments.extend(home.filter(|_| environments.len() < MOST_NAMES));
        }
        let unsure = Route { mode: route.mode.unsure(), ..route.clone() };
        for &code in &references.language {
            environments
                .iter()
                .for_each(|&environment| self.add_language(code, Route { environment, ..unsure.clone() }));
        }
        self.jobs
            .extend(references.environments.iter().map(|&object| Job::Environment(object, route.clone())));
        self.jobs.extend(references.changing.iter().map(|&object| Job::Changing(object, route.clone())));
        self.indirect.note_references(references)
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

    pub fn use_whole(&mut self, value: Value, route: &Route, reader: &mut Reader) -> Result<()> {
        if value == Value::global_environment() {
            reader.give_up("global", route.label());
        }
        let reading = reader.surface(value, &route.label())?;
        let is_called =
            value.is_function() || value.kind() == Type::LANGSXP || route.path.starts_with(".__T__");
        let mode = if is_called { route.mode } else { route.mode.unsure() };
        self.follow_references(&reading.references, &Route { mode, ..route.clone() })
    }

    pub fn note_effect(&mut self, reason: &str, subject: String) {
        self.effect.get_or_insert_with(|| Problem::new(reason, subject));
    }
}

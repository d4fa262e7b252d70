//! Tells the places whose values may reach a call's result from those that the code only updates, as it does a
//! counter or a log.
//!
//! The analysis follows the calls from the cached function down. A function *matters* if its result is used, if it may raise an
//! error, or if it assigns a place that is read. What such a function reads is *read*, unless that only goes into the
//! same place again. A value that goes where it cannot be followed is read whole, and so is all that its code reads.

use crate::cached::dependencies::bindings::{Binding, Place, environment_of, local_chain};
use crate::cached::dependencies::reader::{Code, Reader, spelt};
use crate::cached::dependencies::reader::{Step, step};
use crate::cached::syntax::mentions::literal;
use crate::cached::syntax::role::{Fate, Handover, Role};
use crate::cached::syntax::usage::{Access, Action, Assignment, CallSite, Usage};
use crate::failure::Result;
use crate::inspect::Known;
use crate::r::{self, Kind, Type, Value};
use foldhash::{HashMap, HashSet};
use std::rc::Rc;

/// A function is followed for this many sets of arguments. After that, they count as read.
const MOST_VARIANTS: usize = 50;

/// Stands for every field of an environment.
pub fn any_field(home: Value) -> Place {
    Place { home, name: Value::blank_string() }
}

#[derive(Default, Clone)]
pub struct Places(pub HashSet<Place>);

impl Places {
    pub fn covers(&self, place: Place) -> bool {
        self.0.contains(&place) || self.0.contains(&any_field(place.home))
    }
}

#[derive(Default, Clone)]
pub struct Findings {
    pub read: Places,
    /// Read for more than a test.
    pub valued: Places,
    /// Assigned by the user's code.
    pub assigned: Places,
    /// Assigned only after a test for emptiness, and not from its own value.
    pub filled: Places,
    /// The filled places that may get a value which depends on the call's arguments.
    pub filled_from_locals: Places,
    pub overwritten: Places,
    /// Assigned from their own values, as a counter or a log is.
    pub updated: Places,
    /// The assigned places in the order in which they were met, as the code spells them.
    pub spellings: Vec<(Place, String)>,
}

impl Findings {
    pub fn write_only(&self) -> HashSet<Place> {
        self.assigned.0.iter().copied().filter(|&place| !self.read.covers(place)).collect()
    }

    /// The places where the code leaves a value for later code, with their spellings.
    pub fn outputs(&self) -> impl Iterator<Item = &(Place, String)> {
        self.spellings.iter().filter(|&&(place, _)| {
            !self.read.covers(place)
                && self.overwritten.0.contains(&place)
                && !self.updated.0.contains(&place)
        })
    }
}

/// A function, with what it is known to have been given.
struct Visit {
    code: Rc<Code>,
    passed: Vec<(Value, Passed)>,
    is_guarded: bool,
    is_used: bool,
    matters: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Passed {
    Object(Value),
    Name(Value),
}

/// What tells visits apart: the identity of the code, what it was given, and whether it is guarded.
type Variant = (u64, Vec<(Value, Passed)>, bool);

/// Where a path ends.
#[derive(Default)]
struct Target {
    /// The variables and fields on the way.
    places: Vec<Place>,
    value: Option<Value>,
    /// The path goes on into the value, by a method of its class.
    is_inside: bool,
}

#[derive(Default)]
pub struct Flow {
    pub findings: Findings,
    visits: Vec<Visit>,
    numbers: HashMap<Variant, usize>,
    variant_counts: HashMap<u64, usize>,
    escaped: HashSet<Value>,
    updated: HashSet<(Value, bool)>,
    has_grown: bool,
}

impl Flow {
    /// Any part of the value may be read, and any code in it run.
    pub fn escape(&mut self, value: Value, reader: &mut Reader) -> Result<()> {
        let mut pending = vec![value];
        while let Some(value) = pending.pop() {
            if is_plain(value) || reader.problem.is_some() || !self.escaped.insert(value) {
                continue;
            }
            self.has_grown = true;
            let reading = reader.try_surface(value)?;
            for &code in &reading.references.code {
                self.visit(code, Vec::new(), false, true, reader)?;
            }
            for &environment in &reading.references.environments {
                self.findings.valued.0.insert(any_field(environment));
                if self.findings.read.0.insert(any_field(environment)) {
                    pending.extend(reader.fields_of(environment)?);
                }
            }
        }
        Ok(())
    }

    /// For a variable that the code reaches without naming it.
    pub fn escape_variable(&mut self, place: Place, value: Value, reader: &mut Reader) -> Result<()> {
        self.note_read(&[place], false);
        self.escape(value, reader)
    }

    /// Goes on until nothing more turns out to be read.
    pub fn settle(&mut self, reader: &mut Reader) -> Result<()> {
        while std::mem::take(&mut self.has_grown) {
            let mut number = 0;
            while number < self.visits.len() && reader.problem.is_none() {
                self.follow(number, reader)?;
                number += 1;
            }
        }
        Ok(())
    }

    /// `None` for a package's own function.
    fn visit(
        &mut self,
        function: Value,
        passed: Vec<(Value, Passed)>,
        is_guarded: bool,
        is_used: bool,
        reader: &mut Reader,
    ) -> Result<Option<usize>> {
        let environment = environment_of(function)?.expect("a closure or a formula");
        if reader.bindings().package_of(environment)?.is_some() {
            return Ok(None);
        }
        let Some(code) = reader.code(function, environment, "its code")? else { return Ok(None) };
        let count = self.visits.len();
        let number = *self.numbers.entry((code.identity, passed.clone(), is_guarded)).or_insert(count);
        if number == count {
            *self.variant_counts.entry(code.identity).or_default() += 1;
            self.visits.push(Visit { code, passed, is_guarded, is_used: false, matters: false });
        }
        self.has_grown |= number == count || (is_used && !self.visits[number].is_used);
        self.visits[number].is_used |= is_used;
        Ok(Some(number))
    }

    fn is_used(&self, number: usize, fate: Fate) -> bool {
        fate == Fate::Used || (fate == Fate::Returned && self.visits[number].is_used)
    }

    fn note_read(&mut self, places: &[Place], is_test: bool) {
        for &place in places {
            self.has_grown |= self.findings.read.0.insert(place);
            self.findings.valued.0.extend((!is_test).then_some(place));
        }
    }

    fn follow(&mut self, number: usize, reader: &mut Reader) -> Result<()> {
        let code = Rc::clone(&self.visits[number].code);
        let mut matters = self.visits[number].is_used
            || (code.maker.is_none() && code.scope.called.iter().any(|&name| Known::FarReaching.has(name)));
        for usage in &code.scope.usages {
            let mut written = Vec::new();
            for assignment in &usage.assignments {
                written.push(self.follow_assignment(number, usage, assignment, reader)?);
            }
            matters |= written.iter().flatten().any(|&place| self.may_be_read(place));
            let mut handed = HashSet::default();
            for (call, arguments) in usage.calls.iter().zip(arguments_by_call(usage)) {
                matters |= self.follow_call(number, usage, call, &arguments, &mut handed, reader)?;
            }
            self.has_grown |= matters && !self.visits[number].matters;
            self.visits[number].matters |= matters;
            for access in &usage.accesses {
                let is_handed = access.role.handover.is_some_and(|handover| handed.contains(&handover));
                self.follow_access(number, usage, access, &written, is_handed, reader)?;
            }
        }
        if self.visits[number].matters {
            let scope = &code.scope;
            let looked_up = scope.texts.iter().filter(|_| scope.is_indirect);
            let in_text: HashSet<_> = looked_up.chain(&scope.named_in_text).collect();
            for variable in scope.variables.iter().filter(|variable| variable.package.is_none()) {
                let name = variable.place.name;
                let has_access = code.accesses_to(name).next().is_some();
                if (!has_access || in_text.contains(&name)) && !is_ignored(variable.place, reader) {
                    self.escape_variable(variable.place, variable.value, reader)?;
                }
            }
        }
        Ok(())
    }

    fn may_be_read(&self, place: Place) -> bool {
        let read = &self.findings.read;
        read.covers(place)
            || (place == any_field(place.home) && read.0.iter().any(|it| it.home == place.home))
    }

    /// Gives the place, unless it is a local.
    fn follow_assignment(
        &mut self,
        number: usize,
        usage: &Usage,
        assignment: &Assignment,
        reader: &mut Reader,
    ) -> Result<Option<Place>> {
        let Assignment { root, ref path, is_by_key, is_outer, role } = *assignment;
        let code = Rc::clone(&self.visits[number].code);
        let mut target = self.resolve(number, root, path, role.key, reader)?;
        let is_passed = self.passed(number, root).is_some();
        // Without `<<-`, only a field of an environment lies outside.
        let changes_variable = target.places.len() <= usize::from(!is_passed);
        let place = match target.value {
            Some(table) if is_by_key && table.is_environment() && target.is_inside => Some(any_field(table)),
            _ if !changes_variable => target.places.pop(),
            _ if is_outer && !is_passed && !is_shadowed(root, usage, &code) => {
                let home = r::home_of(root, code.environment)?.unwrap_or_else(Value::global_environment);
                Some(Place { home, name: root })
            }
            _ => None,
        };
        let Some(place) = place else { return Ok(None) };
        if code.maker.is_none()
            && (is_passed || !usage.locals.contains(&root) || changes_variable)
            && self.findings.assigned.0.insert(place)
        {
            let names: Vec<_> = std::iter::once(&root).chain(path).map(|&name| spelt(name)).collect();
            self.findings.spellings.push((place, names.join("$")));
        }
        if self.is_packages_fill(number) {
            self.findings.filled.0.insert(any_field(place.home));
        } else if role.is_guarded || self.visits[number].is_guarded {
            self.findings.filled.0.insert(place);
        } else {
            self.findings.overwritten.0.insert(place);
        }
        Ok(Some(place))
    }

    /// Whether this is a package's code that fills a table of its own. How it keeps count there does not matter.
    fn is_packages_fill(&self, number: usize) -> bool {
        self.visits[number].is_guarded && self.visits[number].code.maker.is_some()
    }

    /// Tells whether the function that is called matters. The arguments that it was followed with go into `handed`.
    fn follow_call(
        &mut self,
        number: usize,
        usage: &Usage,
        call: &CallSite,
        arguments: &[&Access],
        handed: &mut HashSet<Handover>,
        reader: &mut Reader,
    ) -> Result<bool> {
        let Some(root) = call.root else { return Ok(false) };
        let target = self.resolve(number, root, &call.path, None, reader)?;
        let is_used = self.is_used(number, call.role.fate)
            && !self.feeds_itself(number, usage, root, call.role, reader)?;
        let is_guarded = call.role.is_guarded || self.visits[number].is_guarded;
        let function = target.value.filter(|it| it.closure().is_some() && !target.is_inside);
        let maker = function
            .and_then(Value::closure)
            .map(|it| reader.bindings().maker_of(it.environment))
            .transpose()?;
        let mut objects = Vec::new();
        for access in arguments.iter().filter(|access| access.action == Action::Read) {
            let argument = self.resolve(number, access.root, &access.path, None, reader)?;
            let object = argument.value.filter(|&value| !argument.is_inside && !is_plain(value));
            objects.extend(access.role.handover.zip(object));
        }
        // As `if (!table$has(key)) table$set(key, value)`, and unlike `if (!queue$empty()) queue$remove()`.
        let is_fill = is_guarded && call.argument_count > 1;
        let is_within_package = function.is_some() && self.visits[number].code.maker.is_some();
        if maker != Some(None) && !is_used && !is_within_package {
            // What a package does to an object of its own is seen when the call is made.
            if let Some(method) = target.value.filter(|_| maker.is_some() || target.is_inside) {
                self.note_update(method, is_fill, reader)?;
            }
            for (handover, object) in objects {
                if reader.is_packages_object(object)? {
                    self.note_update(object, is_fill, reader)?;
                    handed.insert(handover);
                }
            }
            return Ok(false);
        }
        let Some(function) = function else { return Ok(false) };
        if function.has_class() {
            return self.escape(function, reader).map(|()| true);
        }
        let passed = self.match_arguments(function, call, &objects, handed, reader)?;
        let is_guarded =
            if maker == Some(None) { is_guarded } else { is_fill || self.is_packages_fill(number) };
        let callee = self.visit(function, passed, is_guarded, is_used, reader)?;
        Ok(callee.is_some_and(|callee| self.visits[callee].matters))
    }

    fn match_arguments(
        &mut self,
        function: Value,
        call: &CallSite,
        objects: &[(Handover, Value)],
        handed: &mut HashSet<Handover>,
        reader: &mut Reader,
    ) -> Result<Vec<(Value, Passed)>> {
        let closure = function.closure().expect("a closure");
        let is_packages = reader.bindings().package_of(closure.environment)?.is_some();
        let code = if is_packages { None } else { reader.code(function, closure.environment, "its code")? };
        let Some(code) =
            code.filter(|it| self.variant_counts.get(&it.identity).is_none_or(|&it| it < MOST_VARIANTS))
        else {
            return Ok(Vec::new());
        };
        let usage = &code.scope.usages[0];
        let reads_any = !usage.generics.is_empty() || !usage.quoted.is_empty() || code.scope.is_indirect;
        let formals: Vec<_> = closure.formals.cells().filter_map(|(tag, _)| tag.symbol_name()).collect();
        let unnamed = formals.iter().filter(|formal| !call.tags.contains(formal));
        let unnamed: Vec<_> = unnamed.take_while(|formal| formal.string_bytes() != b"...").copied().collect();
        let formal_of = |handover: &Handover| {
            let formal = handover.tag.or(unnamed.get(handover.position).copied())?;
            (formals.contains(&formal) && !code.scope.named_in_text.contains(&formal)).then_some(formal)
        };
        let mut passed = Vec::new();
        for (handover, object) in objects.iter().filter(|_| !reads_any) {
            if let Some(formal) = formal_of(handover) {
                passed.push((formal, Passed::Object(*object)));
                handed.insert(*handover);
            }
        }
        let roles = usage.accesses.iter().map(|it| it.role).chain(usage.assignments.iter().map(|it| it.role));
        let keys: Vec<_> = roles.filter_map(|role| role.key?.symbol_name()).collect();
        for (handover, name) in &call.literals {
            let formal = formal_of(handover).filter(|it| keys.contains(it) && !usage.rebound.contains(it));
            passed.extend(formal.map(|formal| (formal, Passed::Name(*name))));
        }
        Ok(passed)
    }

    fn follow_access(
        &mut self,
        number: usize,
        usage: &Usage,
        access: &Access,
        written: &[Option<Place>],
        is_handed: bool,
        reader: &mut Reader,
    ) -> Result<()> {
        let role = access.role;
        let mut target = self.resolve(number, access.root, &access.path, role.key, reader)?;
        let any_of_table = target.value.filter(|it| it.is_environment() && target.is_inside).map(any_field);
        if let Some((index, place)) = role.assignment.and_then(|index| Some((index, written[index]?))) {
            let assignment = &usage.assignments[index];
            if usage.locals.contains(&access.root) && !assignment.is_by_key {
                self.findings.filled_from_locals.0.insert(place);
            }
            // As `log[[count]] <- line`.
            if !access.is_assignment()
                && target.places.iter().any(|other| self.findings.updated.0.contains(other))
            {
                self.has_grown |= self.findings.updated.0.insert(place);
            }
            let own = target.places.iter().position(|&it| it == place);
            if !access.is_assignment() && (own.is_some() || any_of_table == Some(place)) {
                let is_update = !role.is_test && !self.is_packages_fill(number);
                self.findings.overwritten.0.extend(is_update.then_some(place));
                self.has_grown |= self.findings.updated.0.insert(place);
                if !self.is_used(number, assignment.role.fate) {
                    target.places.truncate(own.unwrap_or(usize::MAX));
                    target.value = None;
                }
            }
        }
        if access.is_assignment() {
            // A list is assigned with all its other elements. For a local copy, they are read.
            let is_copied = !target.places.last().is_some_and(|place| written.contains(&Some(*place)));
            target.places.truncate(target.places.len().saturating_sub(usize::from(!is_copied)));
            target.value = target.value.filter(|value| is_copied && !value.is_environment());
        }
        let is_idle = access.action == Action::Read && !self.is_used(number, role.fate);
        if !self.visits[number].matters
            || is_idle
            || self.feeds_itself(number, usage, access.root, role, reader)?
        {
            return Ok(());
        }
        self.note_read(&target.places, role.is_test);
        let is_followed = match access.action {
            Action::Call | Action::CallWithArguments => !target.is_inside || !self.is_used(number, role.fate),
            _ => is_handed,
        };
        match target.value.filter(|_| !is_followed) {
            Some(value) if role.is_test && any_of_table.is_some() => {
                self.note_read(&[any_field(value)], true);
                Ok(())
            }
            Some(value) => self.escape(value, reader),
            None => Ok(()),
        }
    }

    /// As the inner `bar` does in `setTxtProgressBar(bar, getTxtProgressBar(bar) + 1)`.
    fn feeds_itself(
        &self,
        number: usize,
        usage: &Usage,
        root: Value,
        role: Role,
        reader: &mut Reader,
    ) -> Result<bool> {
        let call = role.effect.map(|index| &usage.calls[index]);
        if !call.is_some_and(|call| call.subject == Some(root) && !self.is_used(number, call.role.fate)) {
            return Ok(false);
        }
        let subject = self.resolve(number, root, &[], None, reader)?.value;
        subject.map_or(Ok(false), |subject| reader.is_packages_object(subject))
    }

    fn note_update(&mut self, object: Value, is_fill: bool, reader: &mut Reader) -> Result<()> {
        let mut pending = vec![object];
        while let Some(value) = pending.pop() {
            if is_plain(value) || !self.updated.insert((value, is_fill)) {
                continue;
            }
            let reading = reader.try_surface(value)?;
            let mut homes = reading.references.environments.clone();
            for &code in &reading.references.code {
                let environment = environment_of(code)?.expect("a closure or a formula");
                let is_packages = reader.bindings().maker_of(environment)?.is_some();
                homes.extend(if is_packages { local_chain(environment)?.0 } else { Vec::new() });
            }
            for home in homes {
                let places = if is_fill { &mut self.findings.filled } else { &mut self.findings.overwritten };
                places.0.insert(any_field(home));
                pending.extend(reader.fields_of(home)?.into_iter().filter(|it| it.is_environment()));
            }
        }
        Ok(())
    }

    fn passed(&self, number: usize, name: Value) -> Option<Passed> {
        self.visits[number].passed.iter().find(|&&(formal, _)| formal == name).map(|&(_, passed)| passed)
    }

    fn resolve(
        &self,
        number: usize,
        root: Value,
        path: &[Value],
        key: Option<Value>,
        reader: &mut Reader,
    ) -> Result<Target> {
        let code = &self.visits[number].code;
        let mut target = match (self.passed(number, root), code.own_variable(root)) {
            (Some(Passed::Object(object)), _) => Target { value: Some(object), ..Target::default() },
            (None, Some(variable)) if !is_ignored(variable.place, reader) => {
                Target { places: vec![variable.place], value: Some(variable.value), is_inside: false }
            }
            _ => return Ok(Target::default()),
        };
        let name_of_key =
            |key: Value| match key.symbol_name().and_then(|formal| self.passed(number, formal)) {
                Some(Passed::Name(name)) => Some(name),
                _ => literal(key)
                    .filter(|name| name.string_bytes().is_ascii() && !name.string_bytes().is_empty()),
            };
        let mut spelling = spelt(root);
        for name in path.iter().copied().map(Some).chain(key.map(name_of_key)) {
            let owner = target.value.expect("a value so far");
            spelling = format!("{spelling}${}", name.map(spelt).unwrap_or_default());
            match name.map(|name| step(owner, name, reader)).transpose()? {
                _ if reader.bindings().ignores(&spelling) => return Ok(Target::default()),
                Some(Step::Element(element)) => target.value = Some(element),
                Some(Step::Field(place)) => {
                    target.places.push(place);
                    let binding = r::binds(place.home, place.name)?
                        .then(|| reader.bindings().peek(place))
                        .transpose()?;
                    match binding {
                        Some(Binding::Value(value)) => target.value = Some(value),
                        // An active binding may read any field.
                        Some(Binding::Active(_)) => return Ok(Target { is_inside: true, ..target }),
                        _ => return Ok(Target { value: None, ..target }),
                    }
                }
                _ => return Ok(Target { is_inside: true, ..target }),
            }
        }
        Ok(target)
    }
}

fn arguments_by_call(usage: &Usage) -> Vec<Vec<&Access>> {
    let mut by_call = vec![Vec::new(); usage.calls.len()];
    for access in &usage.accesses {
        access.role.handover.into_iter().for_each(|handover| by_call[handover.call].push(access));
    }
    by_call
}

fn is_ignored(place: Place, reader: &mut Reader) -> bool {
    reader.bindings().ignores(&spelt(place.name))
}

/// `<<-` in a function that the code defines may mean a local of the code.
fn is_shadowed(name: Value, usage: &Usage, code: &Code) -> bool {
    usage.locals.contains(&name) && !code.scope.variables.iter().any(|variable| variable.place.name == name)
}

/// Whether the value leads to no place and no code.
fn is_plain(value: Value) -> bool {
    let is_atomic = value.kind().width().is_some() || value.kind() == Type::STRSXP;
    value.is_null() || (is_atomic && !value.has_attributes())
}

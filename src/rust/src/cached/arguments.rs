//! The inputs of one call: their hashes, and the walk over what they lead to.

use crate::cached::dependencies::bindings::{Bindings, Place, as_string, environment_of, user_chain};
use crate::cached::dependencies::changes::places_from_r;
use crate::cached::dependencies::indirect::{CodeTraits, IndirectUses};
use crate::cached::dependencies::parts::Parts;
use crate::cached::dependencies::plan::{Plan, Start, name_rule};
use crate::cached::dependencies::reach::{Mode, Reach, Route};
use crate::cached::dependencies::reader::{Reader, elements_of, label_of, spelt};
use crate::cached::dependencies::references::{References, new_fingerprint};
use crate::cached::dependencies::scope::{Purpose, Scope, Variable, search, symbols_in_texts};
use crate::cached::dependencies::steady::unsteady_call;
use crate::cached::last_object;
use crate::cached::syntax::words::strings_of;
use crate::failure::Result;
use crate::inspect::hash::Digest;
use crate::r::record::{named_list, record};
use crate::r::{self, Type, Value, callbacks};
use std::hash::{Hash, Hasher};

record! {
    /// What `quoted_input()` in R makes of an argument that counts by its code, or of `...`.
    pub struct Quoted {
        /// As `substitute()` shows it. For an argument that was forced elsewhere, that is more than its quosure does.
        code,
        quosures,
    }
}

/// Where the function and its caller stand.
#[derive(Clone, Copy)]
pub struct Setting {
    /// The [`Plan`] of the function.
    pub plan: Value,
    pub environment: Value,
    /// The function may evaluate code, or find methods, in its caller's frame.
    pub looks_at_caller: bool,
    /// For [`last_object::read`].
    pub last_object: Value,
}

pub struct Arguments {
    pub reader: Reader,
    setting: Setting,
    /// What goes into the key, with quoted arguments joined by their variables.
    pub values: Vec<Value>,
    pub hashes: Vec<u8>,
    pub references: References,
    pub holds_table: bool,
    /// The numbers of the values that hold an environment or a pointer.
    pub with_objects: Vec<f64>,
    /// What the quoted code reaches, and where it will run.
    quoted: Vec<(Scope, Value)>,
    counted: foldhash::HashMap<(Place, Value), usize>,
    caller: Option<Value>,
}

pub fn input_label(inputs: Value, index: usize) -> Result<String> {
    let name = inputs.named_elements()?.get(index).map(|&(name, _)| spelt(name));
    Ok(match name {
        Some(name) if name.starts_with('`') || name.contains(' ') => name,
        Some(name) => format!("argument `{name}`"),
        None => "what the arguments name".to_owned(),
    })
}

/// If a function may reach a variable that it does not name, these are the way to it. `inputs` gives the names.
fn code_in(values: &[Value], inputs: Value) -> Result<Value> {
    let dots = inputs.named_elements()?.iter().position(|(name, _)| name.string_bytes() == b"...");
    let dots = dots.map(|index| values[index]).filter(|dots| !dots.has_class()).map(elements_of);
    let is_language = |value: &&Value| matches!(value.kind(), Type::SYMSXP | Type::LANGSXP | Type::EXPRSXP);
    let mut code = symbols_in_texts(values)?;
    code.extend(values.iter().chain(dots.iter().flatten()).filter(is_language));
    callbacks::as_one_call(*r::list(&code)?.keep())
}

/// As if no other argument had been hashed, so that the hash can serve again.
fn read_apart(value: Value, memory: Value, reader: &mut Reader) -> Result<Option<Digest>> {
    let (mut references, visited) =
        (std::mem::take(&mut reader.probe().references), reader.probe().visited.take());
    let met = reader.hasher.swap_environments(Default::default());
    let reading = last_object::read(value, memory, reader)?;
    reader.hasher.swap_environments(met);
    references.join(reading.references);
    let probe = reader.probe();
    (probe.references, probe.visited, probe.refusal) = (references, visited, reading.refusal);
    Ok(probe.refusal.is_none().then_some(reading.digest))
}

impl Arguments {
    /// `inputs` is a named list. A problem with it is left in the reader.
    pub fn new(inputs: Value, setting: Setting) -> Result<Self> {
        let mut arguments = Self::of_values(elements_of(inputs), setting);
        for index in 0..arguments.values.len() {
            if arguments.values[index].inherits("cachers_quoted") {
                arguments.values[index] =
                    arguments.join_variables(arguments.values[index], &input_label(inputs, index)?)?;
            }
        }
        if Plan::from_r(setting.plan).is_indirect.is_true() {
            let code = code_in(&arguments.values, inputs)?;
            let code = arguments.reader.hold(code)?;
            let variables = arguments.variables_in(code, setting.environment, Purpose::Function)?;
            arguments.values.push(variables);
        }
        Ok(arguments)
    }

    pub fn of_values(values: Vec<Value>, setting: Setting) -> Self {
        let traits = CodeTraits::from_r(Plan::from_r(setting.plan).traits);
        let mut reader = Reader::new(Bindings::default());
        reader.probe().keeps_all_text = traits.follows_words.is_true() || traits.uses_all_words();
        reader.probe().reactive_use = traits.reactive_use();
        let (hashes, references, quoted) =
            (Vec::with_capacity(16 * (values.len() + 4)), References::default(), Vec::new());
        Self {
            reader,
            setting,
            values,
            hashes,
            references,
            holds_table: false,
            with_objects: Vec::new(),
            quoted,
            counted: Default::default(),
            caller: None,
        }
    }

    /// `list(code, list(list(list(expression), variables), ...))`.
    fn join_variables(&mut self, input: Value, label: &str) -> Result<Value> {
        let Quoted { code, quosures } = Quoted::from_r(input);
        let mut joined = Vec::new();
        for quosure in elements_of(quosures) {
            let expression = quosure.cells().nth(1).map_or_else(Value::null, |(_, expression)| expression);
            let environment = environment_of(quosure)?.expect("a quosure");
            let wrapped = self.reader.hold(callbacks::call_of("(", expression)?)?;
            let variables = self.variables_in(wrapped, environment, Purpose::Argument)?;
            let scope = &self.quoted.last().expect("just searched").0;
            let pending =
                scope.variables.iter().filter(|variable| variable.is_code).map(|variable| variable.value);
            for code in pending.chain([expression]).collect::<Vec<_>>() {
                if let Some(cause) = unsteady_call(code, environment, self.reader.bindings())? {
                    self.reader.give_up("unsteady", format!("{label}, which calls `{}()`", spelt(cause)));
                }
            }
            joined.push(self.reader.hold(r::list(&[*r::list(&[expression])?.keep(), variables])?)?);
        }
        let joined = named_list(&joined, quosures.labels()[0])?.keep();
        self.reader.hold(r::list(&[code, *joined])?)
    }

    /// A list with `list(name, package or list(value))` for each.
    fn variables_in(&mut self, code: Value, environment: Value, purpose: Purpose) -> Result<Value> {
        let scope = search(code, environment, purpose, self.reader.bindings())?;
        let variables = self.reader.hold(r::allocate(Type::VECSXP, scope.variables.len())?)?;
        let ignored = strings_of(Plan::from_r(self.setting.plan).ignored)?;
        for (index, variable) in
            scope.variables.iter().enumerate().filter(|(_, it)| !ignored.contains(&it.place.name))
        {
            let counted = match variable.package {
                Some(package) => as_string(package)?,
                None => self.counted_value(variable, &scope)?.keep(),
            };
            variables.set(index, r::list(&[*as_string(variable.place.name)?, *counted])?);
        }
        self.quoted.push((scope, environment));
        Ok(variables)
    }

    /// Many arguments may name one large variable. After the first, its number stands for it.
    fn counted_value(&mut self, variable: &Variable, scope: &Scope) -> Result<Value> {
        if self.reader.probe().is_changing(variable.value)
            || r::active_function(variable.place.name, variable.place.home)?.is_some()
        {
            return self.boxed_value(variable, scope);
        }
        let (count, id) = (self.counted.len(), (variable.place, variable.value));
        match *self.counted.entry(id).or_insert(count) {
            number if number < count => r::double(number as f64),
            _ => self.boxed_value(variable, scope),
        }
    }

    fn boxed_value(&mut self, variable: &Variable, scope: &Scope) -> Result<Value> {
        let Variable { place, value, .. } = *variable;
        let accesses =
            scope.usages.iter().flat_map(|usage| &usage.accesses).filter(|access| access.root == place.name);
        let is_isolated =
            Value::logical(accesses.clone().count() > 0 && accesses.clone().all(|it| it.is_isolated));
        if r::active_function(place.name, place.home)?.is_some() {
            return callbacks::read_active(*as_string(place.name)?, place.home, is_isolated);
        }
        if value == Value::global_environment() {
            self.reader.give_up("global", label_of(place.name, value));
        }
        if !self.reader.probe().is_changing(value) || accesses.clone().count() == 0 {
            return r::list(&[value]);
        }
        let paths = accesses.map(|access| self.reader.hold(r::character(access.path.iter().copied())?));
        let paths = r::list(&paths.collect::<Result<Vec<_>>>()?)?.keep();
        callbacks::read_changing(value, *paths, is_isolated)
    }

    /// `inputs` only serves for its names.
    pub fn hash(&mut self, inputs: Value) -> Result<()> {
        let are_plain = !r::any_other_attribute(&self.values)?;
        for (index, &value) in self.values.iter().enumerate() {
            if value == Value::global_environment() {
                self.reader.give_up("global", input_label(inputs, index)?);
            }
            let count_objects = |references: &References| {
                references.whole_environments.len() + usize::from(references.has_pointer)
            };
            let object_count = count_objects(&self.reader.probe().references);
            let digest = if !are_plain && last_object::is_worth_remembering(value) {
                read_apart(value, self.setting.last_object, &mut self.reader)?
            } else {
                self.reader.hasher.digest(value, are_plain)?
            };
            let Some(digest) = digest else {
                let reason = self.reader.probe().refusal.take().unwrap_or_else(|| "opaque".to_owned());
                self.reader.give_up(reason, input_label(inputs, index)?);
                break;
            };
            self.hashes.extend(digest.hash.to_le_bytes());
            self.holds_table |= digest.holds_table;
            self.with_objects.extend(
                (count_objects(&self.reader.probe().references) > object_count).then_some(index as f64 + 1.0),
            );
        }
        self.references = std::mem::take(&mut self.reader.probe().references);
        Ok(())
    }

    /// A hash that two calls share if their walks would find the same. `None` if there is nothing to walk to.
    pub fn fingerprint(&mut self, caller: impl FnOnce() -> Result<Value>) -> Result<Option<[u8; 8]>> {
        let references = &self.references;
        let has_objects =
            references.has_references || !references.classes.is_empty() || !references.language.is_empty();
        if !has_objects
            && !self.setting.looks_at_caller
            && references.texts.is_empty()
            && references.labels.is_empty()
        {
            return Ok(None);
        }
        let looks_at_caller = self.setting.looks_at_caller;
        let mut rule = name_rule(Plan::from_r(self.setting.plan).traits);
        rule.follows_words |= looks_at_caller;
        // Code in the arguments brings more environments, in which any of the words may be a name.
        rule.uses_all_words |= references.has_references;
        let words = rule.words_in(references, &self.reader.hasher.guide.bindings.walk)?;
        let mut fingerprint = new_fingerprint();
        if looks_at_caller || !words.is_empty() {
            let caller = *self.caller.insert(caller()?);
            for scope in if rule.scopes.contains(&caller) { Vec::new() } else { user_chain(caller)? } {
                // A caller's frame is new at each call, and mostly has nothing to do with the arguments.
                if !rule.scopes.contains(&scope) && (looks_at_caller || !words.among(scope)?.is_empty()) {
                    scope.hash(&mut fingerprint);
                    rule.scopes.push(scope);
                }
            }
        }
        let has_names = rule.add_relevant(&words, &mut fingerprint)?;
        if !has_objects && !looks_at_caller && !has_names {
            return Ok(None);
        }
        references.add_to_fingerprint(&mut fingerprint)?;
        for variable in self.quoted.iter().flat_map(|(scope, _)| &scope.variables) {
            variable.place.hash(&mut fingerprint);
        }
        Ok(Some(fingerprint.finish().to_le_bytes()))
    }

    /// What must stay alive as long as the fingerprint, since that goes by addresses.
    pub fn objects(&self) -> Result<Value> {
        let homes =
            self.quoted.iter().flat_map(|(scope, _)| &scope.variables).map(|variable| variable.place.home);
        r::list(&self.references.objects().chain(homes).collect::<Vec<_>>())
    }

    /// The variables that a function could assign in its caller's frame, given the code of its arguments.
    pub fn callers_variables(&mut self) -> Result<Vec<Place>> {
        let mut places = Vec::new();
        for (scope, environment) in &self.quoted {
            for &name in &scope.asked {
                for home in [*environment, Value::global_environment()] {
                    let place = Place { home, name };
                    let is_inert = !r::binds(home, name)? || self.reader.bindings().is_inert(place)?;
                    places.extend((is_inert && home.parent_environment().is_some()).then_some(place));
                }
            }
        }
        Ok(places)
    }
}

impl Start for Arguments {
    fn values(&self) -> Vec<Value> {
        self.references.code.clone()
    }

    fn add_to(&self, reach: &mut Reach, reader: &mut Reader) -> Result<()> {
        let (plan, Setting { environment, looks_at_caller, .. }) =
            (Plan::from_r(self.setting.plan), self.setting);
        let traits = CodeTraits::from_r(plan.traits);
        reach.indirect = IndirectUses::starting_at(environment)?;
        reach.indirect.inherit(traits)?;
        reach.counted.extend(places_from_r(plan.counted)?);
        for (scope, _) in &self.quoted {
            reach.counted.extend(scope.variables.iter().map(|variable| variable.place));
            reach.note_calls(scope, Mode::SURE, reader)?;
            scope
                .exports
                .iter()
                .try_for_each(|export| reach.add_export(export.detail, export.name, reader))?;
        }
        let route = Route { path: "an argument".to_owned(), environment, mode: Mode::UNSURE };
        for &value in &self.values {
            let given = if value.has_class() { Vec::new() } else { elements_of(value) };
            let is_code = |code: &Value| {
                self.references.code.contains(code)
                    && (*code == value || given.len() < 10 && !code.is_function())
            };
            for code in given.iter().copied().chain([value]).filter(is_code) {
                reach.add_code(code, Route { mode: Mode::SURE, ..route.clone() });
            }
        }
        reach.follow_references(&self.references, &route)?;
        if let Some(caller) = self.caller {
            reach.indirect.scopes.add(user_chain(caller)?);
        }
        if let Some(environment) = self.caller.filter(|_| looks_at_caller) {
            reach.indirect.follows_words = true;
            reach.indirect.functions.add(strings_of(traits.functions)?);
            for &code in &self.references.language {
                reach.add_language(code, Route { environment, ..route.clone() });
            }
        }
        Ok(())
    }

    fn number(&self, parts: &mut Parts) -> Result<()> {
        // The names of functions are in the hashes already, and R's own version is in the function's key.
        let is_other = |package: &Value| !matches!(package.string_bytes(), b"base" | b"stats");
        for (scope, _) in &self.quoted {
            let called =
                scope.variables.iter().filter(|variable| scope.called.contains(&variable.place.name));
            let packages = called
                .filter_map(|variable| variable.package)
                .chain(scope.exports.iter().map(|it| it.detail));
            parts.packages.add(packages.filter(is_other));
        }
        parts.link_code_in(&self.references, "an argument")
    }
}

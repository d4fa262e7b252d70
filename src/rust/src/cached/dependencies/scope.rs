//! The variables that a piece of code can reach in the environments around it.

use crate::cached::dependencies::bindings::{
    Binding, Bindings, Place, as_string, environment_of, has_name_in_keys,
};
use crate::cached::dependencies::steady::unsteady_call;
use crate::cached::syntax::mentions::{Mention, Use};
use crate::cached::syntax::scanner::{Facts, scan};
use crate::cached::syntax::usage::Usage;
use crate::cached::syntax::words::{self, MOST_NAMES, is_word, strings_of};
use crate::failure::Result;
use crate::inspect::Known;
use crate::r::record::record;
use crate::r::{self, Type, Value, callbacks};
use foldhash::{HashMap, HashSet};

const LONGEST_SYMBOL: usize = 10_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Local environments only, by rules that never change.
    CacheKey,
    Function,
    /// Code that will run in the caller's frame.
    Argument,
}

pub struct Variable {
    pub place: Place,
    pub value: Value,
    /// `None` unless the code reads nothing but these.
    pub fields: Option<Vec<Value>>,
    pub package: Option<Value>,
    /// The value is the code of a promise, which must stay unevaluated.
    pub is_code: bool,
}

#[derive(Default)]
pub struct Scope {
    /// In the order of their names.
    pub variables: Vec<Variable>,
    /// Every name that was looked for, in vain too.
    pub asked: Vec<Value>,
    /// With `<<-`.
    pub assigned: Vec<Value>,
    pub called: Vec<Value>,
    /// `detail::name`.
    pub exports: Vec<Mention>,
    pub texts: Vec<Value>,
    /// The names that were found in those.
    pub named_in_text: Vec<Value>,
    /// The code may reach a variable that it does not name.
    pub is_indirect: bool,
    /// Of the code, and of any code in its variables.
    pub usages: Vec<Usage>,
}

struct Search<'a> {
    bindings: &'a mut Bindings,
    purpose: Purpose,
    homes: Vec<Value>,
    scope: Scope,
    found: HashMap<Place, usize>,
    pending: Vec<Value>,
    seen_texts: HashSet<Value>,
}

/// `code` may be a closure.
pub fn search(code: Value, environment: Value, purpose: Purpose, bindings: &mut Bindings) -> Result<Scope> {
    let homes = match purpose {
        Purpose::CacheKey => homes_in_keys(environment)?,
        _ => environment.environment_chain().collect(),
    };
    let mut search = Search {
        bindings,
        purpose,
        homes,
        scope: Scope::default(),
        found: HashMap::default(),
        pending: vec![code],
        seen_texts: HashSet::default(),
    };
    search.run()?;
    let Search { mut scope, homes, .. } = search;
    scope.variables.sort_by_cached_key(|variable| {
        let depth = homes.iter().position(|&home| home == variable.place.home);
        ([variable.place.name.string_bytes(), b" "].concat(), depth)
    });
    Ok(scope)
}

fn homes_in_keys(environment: Value) -> Result<Vec<Value>> {
    let mut homes = Vec::new();
    for home in environment.environment_chain() {
        if has_name_in_keys(home)? {
            break;
        }
        homes.push(home);
    }
    Ok(homes)
}

impl Search<'_> {
    fn run(&mut self) -> Result<()> {
        let mut followed = 0;
        loop {
            self.follow_pending()?;
            let Some(&text) = self.scope.texts.get(followed) else { break };
            self.follow_text(text)?;
            followed += 1;
        }
        if self.scope.is_indirect {
            for text in self.scope.texts.clone() {
                for word in words_in(text)? {
                    self.follow_word(word)?;
                }
            }
        }
        self.follow_pending()
    }

    fn follow_pending(&mut self) -> Result<()> {
        while let Some(code) = self.pending.pop() {
            self.follow_code(code)?;
        }
        Ok(())
    }

    fn follow_code(&mut self, code: Value) -> Result<()> {
        let Facts { mentions, usage, .. } = scan(code)?;
        self.scope.usages.extend((self.purpose != Purpose::CacheKey).then_some(usage));
        let bound = mentions.iter().filter(|mention| mention.how == Use::Bound).map(|it| it.name).collect();
        for mention in &mentions {
            self.follow_mention(*mention, &bound)?;
        }
        let respelt = self.scope.usages.last().map(|usage| usage.respelt.clone());
        respelt.into_iter().flatten().try_for_each(|name| self.follow_users(name))
    }

    fn follow_mention(&mut self, mention: Mention, bound: &HashSet<Value>) -> Result<()> {
        let Mention { name, how, detail } = mention;
        if how == Use::Text {
            // A formula may be pasted together from anything.
            self.scope.is_indirect |= words::is_formula(name);
            self.note_text(name);
            return Ok(());
        }
        if name.encoding() == r::Encoding::CE_BYTES || name.string_bytes().len() > LONGEST_SYMBOL {
            return Ok(());
        }
        let name = r::as_name(name)?;
        let is_indirect = match how {
            Use::Value => !self.follow_name(name, None)? && Known::IndirectAsValue.has(name),
            Use::Field if name.string_bytes() == b".GlobalEnv" && is_word(detail) => {
                self.follow_name(r::as_name(detail)?, None).map(|_| false)?
            }
            Use::Field => self.follow_name(name, Some(detail)).map(|_| false)?,
            Use::Call => {
                self.scope.called.push(name);
                // A module holds the functions that it imports in variables of its own.
                let is_users = self.follow_function(name, true)? && !self.is_imported(name)?;
                !is_users && (Known::Indirect.has(name) || self.is_global_spy(name)?)
            }
            Use::ShadowedCall => self.follow_function(name, false).map(|_| false)?,
            Use::Export => {
                self.scope.called.push(name);
                self.scope.exports.push(Mention { name, how, detail: r::as_name(detail)? });
                Known::Indirect.has(name)
            }
            Use::Assigned if !bound.contains(&mention.name) => {
                self.scope.assigned.push(name);
                false
            }
            // If the variable changes, the call is seen to have an effect.
            Use::Bound if self.purpose == Purpose::Argument => self.follow_users(name).map(|()| false)?,
            _ => false,
        };
        self.scope.is_indirect |= is_indirect;
        Ok(())
    }

    fn is_imported(&mut self, name: Value) -> Result<bool> {
        let variable = self.scope.variables.iter().rfind(|variable| variable.place.name == name);
        match variable.and_then(|variable| variable.value.closure()) {
            Some(closure) if self.purpose != Purpose::CacheKey => {
                Ok(self.bindings.package_of(closure.environment)?.is_some())
            }
            _ => Ok(false),
        }
    }

    fn is_global_spy(&mut self, name: Value) -> Result<bool> {
        let place = Place { home: Value::global_environment(), name };
        if self.purpose != Purpose::CacheKey || !r::binds(place.home, name)? {
            return Ok(false);
        }
        match self.bindings.peek(place)? {
            Binding::Value(value) => self.reaches_caller(value),
            _ => Ok(false),
        }
    }

    /// The nearest variable of this name, from the environment at `depth` on.
    fn find(&self, name: Value, depth: usize) -> Result<Option<(Place, usize)>> {
        let Some(&start) = self.homes.get(depth) else { return Ok(None) };
        let Some(home) = r::home_of(name, start)? else { return Ok(None) };
        Ok(self.homes.iter().position(|&other| other == home).map(|depth| (Place { home, name }, depth)))
    }

    /// Tells whether there is such a variable outside packages.
    fn follow_name(&mut self, name: Value, field: Option<Value>) -> Result<bool> {
        self.scope.asked.push(name);
        self.find(name, 0)?.map_or(Ok(false), |(place, _)| self.note_variable(place, field))
    }

    /// For a name that is only a guess, and so says nothing about packages.
    fn follow_users(&mut self, name: Value) -> Result<()> {
        self.scope.asked.push(name);
        if let Some((place, _)) = self.find(name, 0)? {
            if self.bindings.package_of(place.home)?.is_none() && !self.found.contains_key(&place) {
                self.note_variable(place, None)?;
            }
        }
        Ok(())
    }

    /// As R does, it passes over variables that are not functions.
    fn follow_function(&mut self, name: Value, may_force: bool) -> Result<bool> {
        self.scope.asked.push(name);
        let mut start = 0;
        while let Some((place, depth)) = self.find(name, start)? {
            let is_function = match self.bindings.peek(place)? {
                Binding::Value(value) | Binding::Active(value) => value.is_function(),
                Binding::Promise => may_force && self.bindings.value(place)?.is_function(),
            };
            if is_function {
                return self.note_variable(place, None);
            }
            start = depth + 1;
        }
        Ok(false)
    }

    fn note_text(&mut self, text: Value) {
        if !text.is_na_string() && self.seen_texts.insert(text) {
            self.scope.texts.push(text);
        }
    }

    /// Text may name a function, as for `sapply()`, or hold variables in braces, as for `glue()`.
    fn follow_text(&mut self, text: Value) -> Result<()> {
        if is_word(text) {
            self.follow_function(r::as_name(text)?, false)?;
        }
        if text.string_bytes().contains(&b'{') {
            for word in words::split(&words::in_braces(&words::to_text(text)?)) {
                self.follow_word(r::name(word)?)?;
            }
        }
        Ok(())
    }

    fn follow_word(&mut self, word: Value) -> Result<()> {
        self.scope.named_in_text.push(word);
        self.follow_name(word, None).map(drop)
    }

    fn note_variable(&mut self, place: Place, field: Option<Value>) -> Result<bool> {
        if let Some(&index) = self.found.get(&place) {
            let variable = &mut self.scope.variables[index];
            variable.fields = variable.fields.take().zip(field).map(|(mut fields, field)| {
                fields.extend((!fields.contains(&field)).then_some(field));
                fields
            });
            return Ok(variable.package.is_none());
        }
        let code = self.code_to_leave(place)?;
        let value = code.map_or_else(|| self.bindings.value(place), Ok)?;
        let package = self.bindings.package_of_variable(place, value)?;
        self.found.insert(place, self.scope.variables.len());
        let fields = field.map(|field| vec![field]);
        self.scope.variables.push(Variable { place, value, fields, package, is_code: code.is_some() });
        if package.is_none() {
            self.follow_value(value)?;
        }
        Ok(package.is_none())
    }

    /// Once a promise has been evaluated, `{{ }}` and the like no longer find its code.
    fn code_to_leave(&mut self, place: Place) -> Result<Option<Value>> {
        let is_quoted =
            |usage: &Usage| place.name.string_bytes() == b"..." || usage.quoted.contains(&place.name);
        if !self.scope.usages.iter().any(is_quoted) {
            return Ok(None);
        }
        let Some(code) = self.bindings.pending_code(place)? else { return Ok(None) };
        let is_steady = unsteady_call(code, place.home, self.bindings)?.is_none();
        Ok((is_steady || self.purpose == Purpose::Argument).then_some(code))
    }

    /// A value can lead on to more variables, as code to be evaluated here or as their names.
    fn follow_value(&mut self, value: Value) -> Result<()> {
        match value.kind() {
            Type::SYMSXP | Type::LANGSXP | Type::EXPRSXP if environment_of(value)?.is_none() => {
                self.pending.push(value)
            }
            Type::STRSXP if value.len()? <= MOST_NAMES => {
                strings_of(value)?.into_iter().for_each(|text| self.note_text(text));
            }
            _ => self.scope.is_indirect |= self.reaches_caller(value)?,
        }
        Ok(())
    }

    fn reaches_caller(&mut self, value: Value) -> Result<bool> {
        let Some(closure) = value.closure() else { return Ok(false) };
        let is_of_package =
            closure.environment != Value::global_environment() && has_name_in_keys(closure.environment)?;
        let is_own =
            self.purpose != Purpose::CacheKey && self.bindings.package_of(closure.environment)?.is_none();
        let is_suspect = (is_of_package && !is_own) || {
            let mentions = scan(value)?.mentions;
            mentions.iter().any(|mention| Known::CallerReader.has(mention.name))
                && !mentions.iter().any(|mention| Known::CallQuoter.has(mention.name))
        };
        Ok(is_suspect && ((is_of_package && is_own) || callbacks::reaches_caller(value)?))
    }
}

/// The text itself, if a variable could have that name, and each word in it.
fn words_in(text: Value) -> Result<Vec<Value>> {
    let whole = is_word(text).then(|| r::as_name(text));
    whole.into_iter().chain(words::split(&words::to_text(text)?).map(r::name)).collect()
}

/// The symbols that the first strings of each vector may stand for, at any depth in these lists.
pub fn symbols_in_texts(values: &[Value]) -> Result<Vec<Value>> {
    let (mut pending, mut symbols) = (values.to_vec(), Vec::new());
    let mut seen = HashSet::default();
    while let Some(value) = pending.pop() {
        match value.kind() {
            Type::VECSXP | Type::EXPRSXP if seen.insert(value) => {
                for index in 0..value.len()? {
                    pending.push(value.at(index)?);
                }
            }
            Type::STRSXP => {
                for index in 0..value.len()?.min(MOST_NAMES) {
                    let text = value.at(index)?;
                    for word in if text.is_na_string() { Vec::new() } else { words_in(text)? } {
                        symbols.push(r::symbol(word)?);
                    }
                }
            }
            _ => {}
        }
    }
    Ok(symbols)
}

record! {
    pub struct LocalVariable { name, home, value, fields }
}

record! {
    pub struct LocalScope { variables, is_indirect }
}

/// What `cache_key()` needs: a [`LocalScope`] with a list of [`LocalVariable`], each value in a list.
pub fn local_scope(code: Value, environment: Value) -> Result<Value> {
    let mut bindings = Bindings::default();
    let scope = search(code, environment, Purpose::CacheKey, &mut bindings)?;
    let variables = r::allocate(Type::VECSXP, scope.variables.len())?.keep();
    for (index, variable) in scope.variables.iter().enumerate() {
        let fields =
            variable.fields.as_ref().map(|fields| r::character(fields.iter().copied())).transpose()?;
        let fields = fields.unwrap_or_else(Value::null).keep();
        let (name, value) = (as_string(variable.place.name)?, r::list(&[variable.value])?.keep());
        let record = LocalVariable { name: *name, home: variable.place.home, value: *value, fields: *fields };
        variables.set(index, record.to_r()?);
    }
    LocalScope { variables: *variables, is_indirect: Value::logical(scope.is_indirect) }.to_r()
}

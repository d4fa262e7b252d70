//! What a value refers to: the code, environments, text and classes that the hasher meets in it.

use crate::cached::dependencies::bindings::{Bindings, environment_of, is_shared};
use crate::cached::dependencies::code_hashes::hash_of_text;
use crate::cached::syntax::words::{MOST_NAMES, Words};
use crate::failure::Result;
use crate::inspect::Known;
use crate::inspect::hash::{Context, Guide};
use crate::inspect::{ProxyMethods, Walk};
use crate::r::{self, Kept, Type, Value, callbacks, record::named_list};
use foldhash::HashMap;
use foldhash::quality::FixedState;
use std::hash::{BuildHasher, Hash, Hasher};

/// What a walk may spend, and what each step costs. A unit is about a microsecond.
const BUDGET: usize = 600_000;
pub const ENVIRONMENT_COST: usize = 150;
const VIEW_COST: usize = 20;
const CODE_COST: usize = 10;
pub const FIELD_COST: usize = 3;

/// A value with more short texts than this is data, unless the code is known to look names up.
const MOST_TEXTS: usize = 1000;

#[derive(Default)]
pub struct References {
    /// Closures, formulas and quosures.
    pub code: Vec<Value>,
    /// Code with no environment of its own, such as the call inside a model.
    pub language: Vec<Value>,
    /// The environments that were not hashed whole.
    pub environments: Vec<Value>,
    pub whole_environments: Vec<Value>,
    /// Objects that can change while no variable does, as Shiny's reactives can.
    pub changing: Vec<Value>,
    pub texts: Vec<Value>,
    /// Names, levels and long texts.
    pub labels: Vec<Value>,
    pub classes: Vec<Value>,
    /// Something counts by more than its own contents.
    pub has_references: bool,
    pub has_view: bool,
    /// The value has a view that may be another the next time.
    pub has_changing_view: bool,
    /// It may be another although the `checks` hold.
    pub has_unchecked_view: bool,
    pub has_pointer: bool,
    /// Calls that give `TRUE` as long as the views hold.
    pub checks: Vec<Value>,
    /// The kind of an object whose state is not tracked.
    pub untracked: Option<Value>,
}

impl References {
    pub fn words(&self, follows_words: bool, walk: &Walk) -> Result<Words> {
        let mut words = Words::default();
        let labels = if follows_words { &self.labels[..] } else { &[] };
        self.texts.iter().chain(labels).try_for_each(|&vector| words.add(vector, follows_words, walk))?;
        Ok(words)
    }

    /// Adds all but the text. It goes by addresses, so keep [`Self::objects`] as long as the result.
    pub fn add_to_fingerprint(&self, fingerprint: &mut impl Hasher) -> Result<()> {
        for &code in self.code.iter().chain(&self.language) {
            identity_of(code, environment_of(code)?).hash(fingerprint);
        }
        (&self.environments, &self.whole_environments, &self.changing, &self.classes).hash(fingerprint);
        Ok(())
    }

    /// Takes in what another value refers to, as far as an argument's walk has a use for it.
    pub fn join(&mut self, other: Self) {
        self.code.extend(other.code);
        self.language.extend(other.language);
        self.whole_environments.extend(other.whole_environments);
        self.texts.extend(other.texts);
        self.labels.extend(other.labels);
        self.classes.extend(other.classes);
        self.has_references |= other.has_references;
        self.has_view |= other.has_view;
        self.has_pointer |= other.has_pointer;
        self.untracked = self.untracked.or(other.untracked);
    }

    pub fn objects(&self) -> impl Iterator<Item = Value> {
        let kinds = [
            &self.code,
            &self.language,
            &self.environments,
            &self.whole_environments,
            &self.changing,
            &self.classes,
        ];
        kinds.into_iter().flatten().copied()
    }
}

pub fn new_fingerprint() -> impl Hasher {
    FixedState::default().build_hasher()
}

/// A number that two pieces of code share if they would reach the same variables. R makes a new formula each
/// time that `~` runs.
pub fn identity_of(code: Value, environment: Option<Value>) -> u64 {
    let mut fingerprint = new_fingerprint();
    environment.hash(&mut fingerprint);
    let mut pending = vec![code];
    while let Some(node) = pending.pop() {
        match (node.closure(), node.cell(), node.plain_strings()) {
            (Some(closure), ..) => (closure.formals, closure.body).hash(&mut fingerprint),
            (_, Some([tag, element, rest]), _) => {
                tag.hash(&mut fingerprint);
                pending.extend([rest, element]);
            }
            (.., Some(strings)) => strings.first().hash(&mut fingerprint),
            _ => matches!(node.kind(), Type::SYMSXP | Type::EXPRSXP).then_some(node).hash(&mut fingerprint),
        }
    }
    fingerprint.finish()
}

/// How much of an environment goes into a hash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    Surface,
    /// The functions in it. The fields that code reads are parts of their own.
    Functions,
    /// As for an argument.
    Whole,
}

/// What the code does that makes it unsafe to read all of a reactive object.
#[derive(Clone, Copy, Default)]
pub struct ReactiveUse {
    pub isolates: bool,
    pub assigns_fields: bool,
}

impl ReactiveUse {
    pub fn refusal(self, object: Value) -> Result<Option<String>> {
        if !self.isolates && !self.assigns_fields {
            return Ok(None);
        }
        let is_unsafe = callbacks::is_unsafe_to_read(object, self.isolates, self.assigns_fields)?;
        Ok(is_unsafe.then(|| "whole_reactive".to_owned()))
    }
}

/// Guides the hasher for `cached()`, and takes down the references.
pub struct Probe {
    pub bindings: Bindings,
    pub references: References,
    pub depth: Depth,
    pub keeps_all_text: bool,
    pub reactive_use: ReactiveUse,
    /// For [`Depth::Functions`]. An empty name stands for all.
    pub left_out_fields: HashMap<Value, Vec<Value>>,
    /// Why the last value could not be seen into.
    pub refusal: Option<String>,
    /// Ends cycles among objects that are no environments.
    pub visited: Option<Kept>,
    spent: usize,
    proxy_methods: ProxyMethods,
}

impl Probe {
    pub fn new(bindings: Bindings) -> Self {
        Self {
            bindings,
            references: References::default(),
            depth: Depth::Whole,
            keeps_all_text: true,
            reactive_use: ReactiveUse::default(),
            left_out_fields: HashMap::default(),
            refusal: None,
            visited: None,
            spent: 0,
            proxy_methods: ProxyMethods::default(),
        }
    }

    /// False once the budget has run out.
    pub fn spend(&mut self, cost: usize) -> bool {
        self.spent += cost;
        self.spent <= BUDGET
    }

    pub fn is_changing(&self, object: Value) -> bool {
        Known::ChangingClass.has_class_of(object)
    }

    pub fn has_view(&mut self, object: Value) -> Result<bool> {
        Ok(matches!(object.kind(), Type::EXTPTRSXP | Type::WEAKREFSXP)
            || r::is_slots_only(object)
            || Known::ViewedClass.has_class_of(object)
            || self.proxy_methods.has_method(object)?)
    }

    fn refuse(&mut self, reason: impl Into<String>) -> Result<Value> {
        self.refusal = Some(reason.into());
        Ok(Value::logical(false))
    }

    /// A package's code counts by the package. For other code the walk goes on, and links it to what it finds.
    fn scope_of(&mut self, walk: &Walk, code: Value, environment: Value) -> Result<Value> {
        self.references.code.push(code);
        let package = self.bindings.package_of(environment)?;
        walk.hold(package.map_or_else(|| r::list(&[]), |package| r::character(std::iter::once(package)))?)
    }

    fn environment_insides(&mut self, walk: &Walk, environment: Value) -> Result<Value> {
        if is_shared(environment)? {
            return walk.hold(callbacks::shared_name(environment)?);
        }
        if self.depth == Depth::Surface {
            self.references.environments.push(environment);
            return walk.hold(r::list(&[])?);
        }
        let field_count = if self.depth == Depth::Whole { r::names_in(environment)?.len()? } else { 0 };
        if !self.spend(ENVIRONMENT_COST + FIELD_COST * field_count) {
            return self.refuse("budget");
        }
        if self.depth == Depth::Whole {
            self.references.whole_environments.push(environment);
            return walk.hold(callbacks::whole_environment(environment)?);
        }
        let left_out = self.left_out_fields.get(&environment).map_or(&[][..], Vec::as_slice);
        walk.hold(callbacks::functions_in(environment, *r::character(left_out.iter().copied())?.keep())?)
    }
}

impl Guide for Probe {
    const IS_TRACKING: bool = true;

    fn proxy(&mut self, walk: &Walk, object: Value) -> Result<Value> {
        if !self.has_view(object)? {
            return Ok(Value::null());
        }
        if !self.spend(VIEW_COST) {
            return self.refuse("budget");
        }
        if self.is_changing(object) {
            if self.depth != Depth::Whole {
                self.references.changing.push(object);
                self.references.has_references = true;
                return walk.hold(r::list(&[])?);
            }
            if let Some(reason) = self.reactive_use.refusal(object)? {
                return self.refuse(reason);
            }
        }
        let visited = match &self.visited {
            Some(visited) => visited,
            None => self.visited.insert(callbacks::new_visited()?.keep()),
        };
        let view = walk.hold(callbacks::tracked_view(object, **visited, self.depth == Depth::Whole)?)?;
        if view.kind() == Type::STRSXP {
            return self.refuse(view.to_text());
        }
        if !view.is_null() {
            (self.references.has_references, self.references.has_view) = (true, true);
            self.references.has_changing_view |= !is_live_view(object);
            self.references.has_unchecked_view |= !Known::CheckedClass.has_class_of(object);
            self.references.has_pointer |= matches!(object.kind(), Type::EXTPTRSXP | Type::WEAKREFSXP);
            if view.plain_at(1).plain_len(Type::VECSXP) == Some(0) {
                self.references.untracked = Some(view.plain_at(0));
            }
        }
        Ok(view)
    }

    fn insides(&mut self, walk: &Walk, value: Value) -> Result<Value> {
        self.references.has_references = true;
        if value.is_environment() {
            return self.environment_insides(walk, value);
        }
        let Some(closure) = value.closure() else { return walk.hold(callbacks::primitive_name(value)?) };
        if !self.spend(CODE_COST) {
            return self.refuse("budget");
        }
        let is_cache_method = !is_shared(closure.environment)?
            && closure.environment.parent_environment().map_or(Ok(false), is_shared)?
            && has_cache_variable(closure.environment)?
            && callbacks::is_cache_frame(closure.environment)?;
        let scope = if is_cache_method {
            walk.hold(callbacks::cache_of_frame(closure.environment)?)?
        } else {
            self.scope_of(walk, value, closure.environment)?
        };
        walk.hold(match hash_of_text(closure)? {
            Some(hash) => r::list(&[*r::raw(&hash.to_le_bytes())?.keep(), scope])?,
            None => r::list(&[*formals_as_list(closure.formals)?.keep(), closure.body, scope])?,
        })
    }

    fn formula_scope(&mut self, walk: &Walk, formula: Value, environment: Value) -> Result<Value> {
        self.references.has_references = true;
        self.scope_of(walk, formula, environment)
    }

    #[inline]
    fn note_text(&mut self, vector: Value, context: Context) {
        let is_short = vector.plain_len(Type::STRSXP).is_some_and(|len| len <= MOST_NAMES);
        match context {
            Context::Data if is_short && self.references.texts.len() < MOST_TEXTS => {
                self.references.texts.push(vector)
            }
            Context::Data | Context::Label if self.keeps_all_text => self.references.labels.push(vector),
            _ => {}
        }
    }

    fn note_language(&mut self, code: Value) {
        self.references.language.extend((!code.is_missing_argument()).then_some(code));
    }

    fn note_class(&mut self, class: Value) {
        for name in class.plain_strings().unwrap_or_default() {
            self.references.classes.extend((!self.references.classes.contains(name)).then_some(*name));
        }
    }
}

fn has_cache_variable(frame: Value) -> Result<bool> {
    Known::CacheVariable.names().iter().try_fold(false, |has, &name| Ok(has || r::binds(frame, name)?))
}

/// Whether this is what a reader of a live part has made, with `as_view()`.
pub fn is_live_view(object: Value) -> bool {
    object.inherits("cachers_view")
}

/// What `as.list(formals(f))` gives.
fn formals_as_list(formals: Value) -> Result<Value> {
    let (tags, defaults): (Vec<_>, Vec<_>) = formals.cells().unzip();
    if tags.is_empty() {
        return r::list(&[]);
    }
    let names = tags.iter().map(|tag| tag.symbol_name().unwrap_or_else(Value::blank_string));
    named_list(&defaults, *r::character(names)?.keep())
}

//! What a walk has seen that hints at variables, methods and settings which the code does not name outright.

use crate::cached::dependencies::bindings::{local_chain, user_chain};
use crate::cached::dependencies::reader::{Code, elements_of};
use crate::cached::dependencies::references::{ReactiveUse, References};
use crate::cached::dependencies::scope::Scope;
use crate::cached::syntax::words::strings_of;
use crate::failure::Result;
use crate::inspect::Known;
use crate::r::record::record;
use crate::r::{self, Value};
use foldhash::HashSet;

/// Keeps the order in which things were added, since keys depend on it.
#[derive(Default, Clone)]
pub struct OrderedSet {
    items: Vec<Value>,
    known: HashSet<Value>,
}

impl OrderedSet {
    pub fn add(&mut self, items: impl IntoIterator<Item = Value>) {
        self.items.extend(items.into_iter().filter(|&item| self.known.insert(item)));
    }

    pub fn has(&self, item: Value) -> bool {
        self.known.contains(&item)
    }

    pub fn items(&self) -> &[Value] {
        &self.items
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }
}

#[derive(Default, Clone)]
pub struct IndirectUses {
    /// The environment of the cached function.
    pub origin: Option<Value>,
    /// Where the user's variables are, and among those, the environments of formulas and the parents of
    /// objects. Code from elsewhere may be evaluated in the latter.
    pub scopes: OrderedSet,
    pub open_scopes: OrderedSet,
    /// The names in formulas, and in all the code.
    pub formula_names: OrderedSet,
    pub free_names: OrderedSet,
    pub field_names: OrderedSet,
    /// The names of the functions that are used, any of which may be a generic.
    pub functions: OrderedSet,
    /// The S3 generics of packages among them, each with the table of its methods.
    pub generic_tables: Vec<(Value, Value)>,
    pub classes: OrderedSet,
    /// Functions of packages that were met as values.
    pub held_functions: OrderedSet,
    /// Character vectors: short ones in data, other ones in data, and those in code.
    pub texts: Vec<Value>,
    pub labels: Vec<Value>,
    pub literals: Vec<Value>,
    /// Functions such as `getOption` that are given a name which the code computes.
    pub setting_readers: OrderedSet,
    /// Any text may be the name of a variable.
    pub follows_words: bool,
    pub changes_scope: bool,
    pub builds_text: bool,
    pub computes_variable_names: bool,
    pub computes_function_names: bool,
    pub sets_classes: bool,
    pub calls_generic: bool,
    pub has_date_times: bool,
    pub reactive_use: ReactiveUse,
}

record! {
    /// What the walk over a call's arguments takes from the walk over the function.
    pub struct CodeTraits {
        follows_words,
        builds_variable_names,
        builds_function_names,
        setting_readers,
        isolates,
        assigns_fields,
        open_names,
        functions,
        generics,
        generic_tables,
        scopes,
    }
}

impl CodeTraits {
    pub fn reactive_use(self) -> ReactiveUse {
        ReactiveUse { isolates: self.isolates.is_true(), assigns_fields: self.assigns_fields.is_true() }
    }

    /// Whether a text may matter though no variable has it as its name.
    pub fn uses_all_words(self) -> bool {
        self.builds_variable_names.is_true()
            || self.builds_function_names.is_true()
            || self.setting_readers.plain_strings().is_some_and(|readers| !readers.is_empty())
    }
}

impl IndirectUses {
    pub fn starting_at(origin: Value) -> Result<Self> {
        let mut indirect = Self { origin: Some(origin), ..Self::default() };
        indirect.scopes.add(user_chain(origin)?);
        Ok(indirect)
    }

    pub fn origin(&self) -> Value {
        self.origin.unwrap_or_else(Value::global_environment)
    }

    pub fn inherit(&mut self, traits: CodeTraits) -> Result<()> {
        self.follows_words = traits.follows_words.is_true();
        self.computes_variable_names = traits.builds_variable_names.is_true();
        self.computes_function_names = traits.builds_function_names.is_true();
        self.builds_text = self.computes_variable_names || self.computes_function_names;
        self.reactive_use = traits.reactive_use();
        self.setting_readers.add(strings_of(traits.setting_readers)?);
        self.formula_names.add(strings_of(traits.open_names)?);
        self.generic_tables =
            strings_of(traits.generics)?.into_iter().zip(elements_of(traits.generic_tables)).collect();
        self.scopes.add(elements_of(traits.scopes));
        Ok(())
    }

    pub fn traits(&self) -> Result<Value> {
        let names = |names: &[Value]| r::character(names.iter().copied()).map(Value::keep);
        let (generics, tables): (Vec<_>, Vec<_>) = self.generic_tables.iter().copied().unzip();
        CodeTraits {
            follows_words: Value::logical(self.follows_words),
            builds_variable_names: Value::logical(self.builds_text && self.computes_variable_names),
            builds_function_names: Value::logical(self.builds_text && self.computes_function_names),
            setting_readers: *names(self.setting_readers.items())?,
            isolates: Value::logical(self.reactive_use.isolates),
            assigns_fields: Value::logical(self.reactive_use.assigns_fields),
            open_names: *names(self.open_names().items())?,
            functions: *names(self.functions.items())?,
            generics: *names(&generics)?,
            generic_tables: *r::list(&tables)?.keep(),
            scopes: *r::list(self.scopes.items())?.keep(),
        }
        .to_r()
    }

    /// The names that may be looked up in one of the open scopes.
    pub fn open_names(&self) -> OrderedSet {
        let mut names = self.formula_names.clone();
        if self.changes_scope {
            names.add(self.free_names.items().iter().copied());
        }
        names
    }

    pub fn note_references(&mut self, references: &References) -> Result<()> {
        self.texts.extend(&references.texts);
        self.labels.extend(&references.labels);
        self.note_classes(&references.classes);
        references.whole_environments.iter().try_for_each(|&environment| self.note_parent(environment))
    }

    pub fn note_classes_of(&mut self, value: Value) {
        let [_, class, _] = value.labels();
        self.note_classes(class.plain_strings().unwrap_or_default());
    }

    fn note_classes(&mut self, classes: &[Value]) {
        self.has_date_times |= classes.iter().any(|class| class.string_bytes().starts_with(b"POSIX"));
        self.classes.add(classes.iter().copied());
    }

    pub fn note_literals(&mut self, vector: Value) {
        self.literals.push(vector);
    }

    pub fn note_parent(&mut self, environment: Value) -> Result<()> {
        environment.parent_environment().map_or(Ok(()), |parent| self.open_scope(parent))
    }

    pub fn open_scope(&mut self, environment: Value) -> Result<()> {
        let (locals, _) = local_chain(environment)?;
        self.open_scopes.add(locals);
        Ok(())
    }

    pub fn note_package(&mut self, package: Value) {
        self.has_date_times |= Known::DateTimePackage.has(package);
    }

    pub fn note_function(&mut self, name: Value) {
        self.functions.add([name]);
        self.has_date_times |= Known::DateTimeStart.has_start_of(name);
    }

    pub fn note_code(&mut self, code: &Code, is_formula: bool) -> Result<()> {
        if is_formula {
            self.open_scope(code.environment)?;
            self.formula_names.add(code.scope.asked.iter().copied());
        }
        if code.maker.is_none() {
            self.scopes.add(user_chain(code.environment)?);
        }
        Ok(())
    }

    /// For the user's own code.
    pub fn note_scope(&mut self, scope: &Scope) {
        self.follows_words |= scope.is_indirect;
        self.has_date_times |= scope.texts.iter().any(|&text| Known::DateTimeStart.has_start_of(text));
        self.free_names.add(scope.asked.iter().copied());
        for export in &scope.exports {
            self.note_package(export.detail);
        }
        let passed = scope.variables.iter().filter(|variable| variable.value.is_function());
        for name in scope.called.iter().copied().chain(passed.map(|variable| variable.place.name)) {
            self.note_function(name);
            self.follows_words |= Known::TextEvaluator.has(name);
            self.changes_scope |= Known::ScopeChanger.has(name);
            self.builds_text |= Known::TextBuilder.has(name);
            self.sets_classes |= Known::ClassSetter.has(name);
            self.reactive_use.isolates |= Known::Isolator.has(name);
        }
        for usage in &scope.usages {
            usage.generics.iter().for_each(|&generic| self.note_function(generic));
            self.calls_generic |= !usage.generics.is_empty();
            self.formula_names.add(usage.formula_names.iter().chain(&usage.respelt).copied());
            self.field_names.add(usage.field_names.iter().copied());
            self.computes_variable_names |= usage.computes_variable_names;
            self.computes_function_names |= usage.computes_function_names;
            self.follows_words |= usage.computes_variable_names || usage.has_other_delimiters;
            let computed = usage.settings.iter().filter(|setting| setting.name.is_none());
            self.setting_readers.add(computed.map(|setting| setting.reader));
            self.reactive_use.assigns_fields |= usage.accesses.iter().any(|access| {
                let is_setter = access.path.is_empty()
                    && access.action == crate::cached::syntax::usage::Action::CallWithArguments;
                (access.is_assignment() || is_setter) && usage.locals.contains(&access.root)
            });
        }
    }
}

//! Turns clues into parts: the variables that a text may name, the user's methods, and settings.

use super::bindings::{Binding, Place, as_string, local_chain};
use super::live::Live;
use super::reach::{Mode, Reach};
use super::reader::{Code, Reader, spelt};
use super::role::{is_call_to, statements};
use super::scope::{Scope, Variable};
use super::usage::Setting;
use super::vocabulary as known;
use super::words::{Words, has_fragment, is_word, strings_of};
use crate::failure::Result;
use crate::r::{self, Value, known_symbol};
use foldhash::HashSet;

/// With more pairs of a generic and a class, only the methods that are there are watched.
const MOST_WATCHED_METHODS: usize = 500;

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

impl Reach {
    /// Notes what the user's own code calls.
    pub fn note_calls(&mut self, scope: &Scope, mode: Mode, reader: &mut Reader) -> Result<()> {
        self.clues.note_scope(scope);
        let literals = reader.hold(r::character(scope.texts.iter().copied())?)?;
        self.clues.note_literals(literals);
        self.clues.calls_generic |= !scope.exports.is_empty();
        for &name in &scope.called {
            let subject = || format!("`{}()`", spelt(name));
            if known::TIMERS.has(name) {
                self.note_effect("timer", subject());
            } else if name.string_bytes() == b"dynGet" {
                reader.give_up("callers", subject());
            }
        }
        for usage in &scope.usages {
            if usage.lists_globals {
                reader.give_up("global", "What its code lists");
            }
            for &Setting { reader: function, name } in &usage.settings {
                let Some(name) = name else { continue };
                let label = format!("`{}(\"{}\")`", spelt(function), spelt(name));
                if reader.bindings().ignores(&spelt(name)) {
                    self.untracked.push((label, "ignored".to_owned()));
                } else if !self.has_live(&label) {
                    let [function, name] = [function, name].map(|it| reader.hold(*as_string(it)?));
                    let arguments = vec![function?, name?, Value::logical(mode.is_isolated)];
                    self.add_live(Live::new(label, c"read_setting", arguments));
                }
            }
        }
        Ok(())
    }

    fn has_live(&self, label: &str) -> bool {
        self.lives.iter().any(|live| live.label == label)
    }

    /// A package's function counts by the package, but the user may have given it methods.
    pub fn use_package_value(&mut self, variable: &Variable, code: &Code, reader: &mut Reader) -> Result<()> {
        if code.maker.is_none() {
            self.clues.note_package(variable.package.expect("a package's"));
            self.use_package_function(variable.place.name, variable.value, reader)?;
        }
        Ok(())
    }

    pub fn use_package_function(&mut self, name: Value, function: Value, reader: &mut Reader) -> Result<()> {
        let Some(closure) = function.closure() else { return Ok(()) };
        let is_s3 = statements(closure.body).into_iter().any(|statement| is_call_to(statement, "UseMethod"));
        self.clues.calls_generic |= is_s3 || function.is_s4();
        let (_, top) = local_chain(closure.environment)?;
        let table = r::look_up_field(known_symbol!(".__S3MethodsTable__.")?, top)?;
        if is_s3 && table.is_environment() && !self.clues.generic_tables.contains(&(name, table)) {
            self.clues.generic_tables.push((name, table));
        }
        let label = format!("your methods for `{}`", spelt(name));
        if function.has_class_among(*r::text("S7_generic")?.keep()) && !self.has_live(&label) {
            self.add_live(Live::new(label, c"read_s7_methods", vec![reader.hold(function)?]));
        }
        Ok(())
    }

    /// Follows the clues until they lead to nothing new.
    pub fn guess(&mut self, reader: &mut Reader) -> Result<Guesses> {
        loop {
            self.run(reader)?;
            let count = self.extras.len() + self.clues.setting_readers.items().len();
            let mut guesses = Guesses::default();
            if reader.problem.is_none() {
                self.guess_once(&mut guesses, reader)?;
            }
            if self.extras.len() + self.clues.setting_readers.items().len() == count {
                return Ok(guesses);
            }
        }
    }

    fn guess_once(&mut self, guesses: &mut Guesses, reader: &mut Reader) -> Result<()> {
        let (clues, walk) = (&self.clues, &reader.bindings().walk);
        let reads_all_text = clues.follows_words || !clues.setting_readers.is_empty();
        let (mut words, mut literals) = (Words::default(), Words::default());
        clues.texts.iter().try_for_each(|&vector| words.add(vector, reads_all_text, walk))?;
        if reads_all_text {
            clues
                .labels
                .iter()
                .chain(&clues.literals)
                .try_for_each(|&vector| words.add(vector, true, walk))?;
        } else {
            clues.literals.iter().try_for_each(|&vector| literals.add(vector, false, walk))?;
        }
        let named = words.all().chain(literals.all());
        let classes: Vec<_> =
            clues.classes.items().iter().copied().chain(named.filter(|_| clues.sets_classes)).collect();
        let may_dispatch = clues.calls_generic || clues.sets_classes || !clues.classes.is_empty();
        guesses.any_name_matters =
            clues.builds_text && (clues.computes_variable_names || clues.computes_function_names);
        guesses.words = words.all().chain(clues.open_names().items().iter().copied()).collect();

        let mut scopes = clues.scopes.clone();
        scopes.add(clues.open_scopes.items().iter().copied());
        if may_dispatch || !words.is_empty() || !clues.open_scopes.is_empty() {
            guesses.scopes = scopes.items().to_vec();
        }
        let table = r::look_up_field(known_symbol!(".__S3MethodsTable__.")?, Value::global_environment())?;
        scopes.add(table.is_environment().then_some(table));
        guesses.scopes.extend((may_dispatch && table.is_environment()).then_some(table));

        let mut listed = Vec::new();
        for &home in scopes.items() {
            let mut names = strings_of(reader.hold(r::names_in(home)?)?)?;
            reader.spend(names.len() / 8, "the variables around its code");
            names.sort_unstable_by(|one, other| one.string_bytes().cmp(other.string_bytes()));
            listed.extend(names.into_iter().map(|name| Place { home, name }));
        }
        self.guess_variables(&listed, &words, guesses, reader)?;
        self.guess_methods(&listed, &classes, guesses, reader)?;
        self.guess_registered_methods(&classes, guesses, reader)?;
        self.guess_settings(&words, reader)?;
        for words in [&words, &literals] {
            self.clues.setting_readers.add(words.setting_readers()?);
            for [package, name] in &words.exports {
                self.add_export(r::name(package)?, r::name(name)?, reader)?;
            }
        }
        Ok(())
    }

    fn guess_variables(
        &mut self,
        listed: &[Place],
        words: &Words,
        guesses: &mut Guesses,
        reader: &mut Reader,
    ) -> Result<()> {
        let open_names = self.clues.open_names();
        let fragments = if guesses.any_name_matters { words.fragments() } else { HashSet::default() };
        let is_any_word_a_variable = self.clues.follows_words || self.clues.setting_readers.is_empty();
        // The code's own mention of a counter is no sign that it is read from elsewhere.
        let is_open = |place: Place, reach: &Self| {
            (if reach.is_left_out(place) { &reach.clues.formula_names } else { &open_names }).has(place.name)
        };
        for &place in listed {
            let is_built =
                guesses.any_name_matters && !is_hidden(place.name) && has_fragment(place.name, &fragments);
            let is_variable = (is_any_word_a_variable && words.variables.contains(&place.name))
                || words.embedded.contains(&place.name)
                || (self.clues.open_scopes.has(place.home) && is_open(place, self))
                || (is_built && self.clues.computes_variable_names);
            let may_be_function =
                is_built || words.functions.contains(&place.name) || words.variables.contains(&place.name);
            if is_variable || (may_be_function && is_function_at(place, reader)?) {
                self.add_variable(place, Mode::SURE, reader)?;
            }
            guesses.places.extend((is_variable || may_be_function).then_some(place));
        }
        Ok(())
    }

    /// A method counts if the code uses its generic, or holds an object of its class.
    fn guess_methods(
        &mut self,
        listed: &[Place],
        classes: &[Value],
        guesses: &mut Guesses,
        reader: &mut Reader,
    ) -> Result<()> {
        let functions = self.clues.functions.items().to_vec();
        let generics: HashSet<_> = functions.iter().map(Value::string_bytes).collect();
        let classes: HashSet<_> = classes.iter().map(Value::string_bytes).collect();
        let is_s4_class = |place: &Place| {
            place.name.string_bytes().strip_prefix(b".__C__").is_some_and(|it| classes.contains(it))
        };
        // S4 classes inherit from each other, so one of them brings in all.
        let has_s4_class = listed.iter().any(is_s4_class);
        for &place in listed {
            let name = place.name.string_bytes();
            let (is_of_generic, is_of_class) = if let Some(table) = name.strip_prefix(b".__T__") {
                (
                    table.rsplitn(2, |&byte| byte == b':').nth(1).is_some_and(|it| generics.contains(it)),
                    has_s4_class,
                )
            } else if name.starts_with(b".__C__") {
                (false, has_s4_class)
            } else {
                let dots = || (1..name.len()).filter(|&at| name[at] == b'.');
                (
                    dots().any(|at| generics.contains(&name[..at])),
                    dots().any(|at| classes.contains(&name[at + 1..])),
                )
            };
            if is_of_generic || is_of_class {
                guesses.places.push(place);
                if name.starts_with(b".__") || is_function_at(place, reader)? {
                    self.add_variable(place, if is_of_generic { Mode::SURE } else { Mode::UNSURE }, reader)?;
                }
            }
        }
        Ok(())
    }

    /// Packages have thousands of these, so only likely names are tried.
    fn guess_registered_methods(
        &mut self,
        classes: &[Value],
        guesses: &mut Guesses,
        reader: &mut Reader,
    ) -> Result<()> {
        let mut classes: Vec<_> =
            classes.iter().filter(|&&class| is_word(class)).map(|&class| spelt(class)).collect();
        classes.sort_unstable();
        classes.dedup();
        classes.truncate(MOST_WATCHED_METHODS);
        let base_table = r::look_up_field(known_symbol!(".__S3MethodsTable__.")?, Value::base_environment())?;
        let common = known::COMMON_GENERICS.iter().map(|generic| (generic.to_owned(), base_table, false));
        let named = self.clues.generic_tables.iter().map(|&(generic, table)| (spelt(generic), table, true));
        let generics: Vec<_> = named.chain(common).collect();
        let watches_all = generics.len() * classes.len() <= MOST_WATCHED_METHODS;
        for (generic, home, is_named) in generics {
            let implicit = ["default", "numeric", "character", "list"].into_iter().filter(|_| is_named);
            for class in classes.iter().map(String::as_str).chain(implicit) {
                let place = Place { home, name: r::name(&format!("{generic}.{class}"))? };
                let method = r::look_up_field(r::symbol(place.name)?, home)?.closure();
                let is_users =
                    method.map(|it| reader.bindings().maker_of(it.environment)).transpose()? == Some(None);
                if is_users {
                    self.add_variable(place, if is_named { Mode::SURE } else { Mode::UNSURE }, reader)?;
                }
                guesses.places.extend((is_users || watches_all).then_some(place));
            }
        }
        Ok(())
    }

    fn guess_settings(&mut self, words: &Words, reader: &mut Reader) -> Result<()> {
        if self.clues.has_date_times && !self.has_live("the time zone") {
            self.add_live(Live::new("the time zone".to_owned(), c"read_time_zone", Vec::new()));
        }
        let domain = r::name("getDefaultReactiveDomain")?;
        if self.clues.functions.has(domain) && !self.has_live("the Shiny session") {
            let fields = reader.hold(r::character(self.clues.field_names.items().iter().copied())?)?;
            let arguments = vec![fields, Value::logical(self.clues.reactive_use.isolates)];
            self.add_live(Live {
                is_guarded: true,
                ..Live::new("the Shiny session".to_owned(), c"read_domain", arguments)
            });
        }
        for function in self.clues.setting_readers.items().to_vec() {
            let label = format!("what `{}()` may be asked for", spelt(function));
            if !words.is_empty() && !self.has_live(&label) {
                let words = reader.hold(r::character(words.all().collect::<Vec<_>>().into_iter())?)?;
                let arguments =
                    vec![reader.hold(*as_string(function)?)?, words, Value::logical(self.clues.builds_text)];
                self.add_live(Live::new(label, c"read_settings_among", arguments));
            }
        }
        Ok(())
    }
}

fn is_hidden(name: Value) -> bool {
    name.string_bytes().starts_with(b".")
}

fn is_function_at(place: Place, reader: &mut Reader) -> Result<bool> {
    let binding = reader.bindings().peek(place)?;
    Ok(matches!(binding, Binding::Value(value) if value.is_function()))
}

//! Turns clues into parts: the variables that a text may name, the user's methods, and settings.

use crate::cached::dependencies::bindings::Place;
use crate::cached::dependencies::reach::{Guesses, Reach};
use crate::cached::dependencies::reader::Reader;
use crate::cached::syntax::words::{Words, strings_of};
use crate::failure::Result;
use crate::r::{self, Value, known_symbol};

impl Reach {
    /// Follows the clues until they lead to nothing new.
    pub fn guess(&mut self, reader: &mut Reader) -> Result<Guesses> {
        loop {
            self.run(reader)?;
            let count = self.extras.len() + self.indirect.setting_readers.items().len();
            let mut guesses = Guesses::default();
            if reader.problem.is_none() {
                self.guess_once(&mut guesses, reader)?;
            }
            if self.extras.len() + self.indirect.setting_readers.items().len() == count {
                return Ok(guesses);
            }
        }
    }

    fn guess_once(&mut self, guesses: &mut Guesses, reader: &mut Reader) -> Result<()> {
        let (indirect, walk) = (&self.indirect, &reader.bindings().walk);
        let reads_all_text = indirect.follows_words || !indirect.setting_readers.is_empty();
        let (mut words, mut literals) = (Words::default(), Words::default());
        indirect.texts.iter().try_for_each(|&vector| words.add(vector, reads_all_text, walk))?;
        if reads_all_text {
            indirect
                .labels
                .iter()
                .chain(&indirect.literals)
                .try_for_each(|&vector| words.add(vector, true, walk))?;
        } else {
            indirect.literals.iter().try_for_each(|&vector| literals.add(vector, false, walk))?;
        }
        let named = words.all().chain(literals.all());
        let classes: Vec<_> =
            indirect.classes.items().iter().copied().chain(named.filter(|_| indirect.sets_classes)).collect();
        let may_dispatch = indirect.calls_generic || indirect.sets_classes || !indirect.classes.is_empty();
        guesses.any_name_matters =
            indirect.builds_text && (indirect.computes_variable_names || indirect.computes_function_names);
        guesses.words = words.all().chain(indirect.open_names().items().iter().copied()).collect();

        let mut scopes = indirect.scopes.clone();
        scopes.add(indirect.open_scopes.items().iter().copied());
        if may_dispatch || !words.is_empty() || !indirect.open_scopes.is_empty() {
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
            self.indirect.setting_readers.add(words.setting_readers()?);
            for [package, name] in &words.exports {
                self.add_export(r::name(package)?, r::name(name)?, reader)?;
            }
        }
        Ok(())
    }
}

//! The user's S3, S4 and S7 methods, which no code calls by name.
//!
//! Recorded, checked and described as variables are. The snapshot also lists the names in each scope, to see a new one.

use crate::cached::dependencies::bindings::{Place, local_chain};
use crate::cached::dependencies::live::{Live, Source};
use crate::cached::dependencies::reach::{Guesses, Mode, Reach};
use crate::cached::dependencies::reader::{Reader, spelt};
use crate::cached::syntax::role::{is_call_to, statements};
use crate::cached::syntax::words::is_word;
use crate::failure::Result;
use crate::inspect::Known;
use crate::r::{self, Value, known_symbol};
use foldhash::HashSet;

use crate::cached::dependencies::kinds::variable::is_function_at;

/// With more pairs of a generic and a class, only the methods that are there are checked.
const MOST_CHECKED_METHODS: usize = 500;

impl Reach {
    pub fn use_package_function(&mut self, name: Value, function: Value, reader: &mut Reader) -> Result<()> {
        let Some(closure) = function.closure() else { return Ok(()) };
        let is_s3 = statements(closure.body).into_iter().any(|statement| is_call_to(statement, "UseMethod"));
        self.indirect.calls_generic |= is_s3 || function.is_s4();
        let (_, top) = local_chain(closure.environment)?;
        let table = r::look_up_field(known_symbol!(".__S3MethodsTable__.")?, top)?;
        if is_s3 && table.is_environment() && !self.indirect.generic_tables.contains(&(name, table)) {
            self.indirect.generic_tables.push((name, table));
        }
        let label = format!("your methods for `{}`", spelt(name));
        if Known::GenericClass.has_class_of(function) && !self.has_live(&label) {
            self.add_live(Live::new(label, Source::Methods, vec![reader.hold(function)?]));
        }
        Ok(())
    }

    /// A method counts if the code uses its generic, or holds an object of its class.
    pub fn guess_methods(
        &mut self,
        listed: &[Place],
        classes: &[Value],
        guesses: &mut Guesses,
        reader: &mut Reader,
    ) -> Result<()> {
        let functions = self.indirect.functions.items().to_vec();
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
    pub fn guess_registered_methods(
        &mut self,
        classes: &[Value],
        guesses: &mut Guesses,
        reader: &mut Reader,
    ) -> Result<()> {
        let mut classes: Vec<_> =
            classes.iter().filter(|&&class| is_word(class)).map(|&class| spelt(class)).collect();
        classes.sort_unstable();
        classes.dedup();
        classes.truncate(MOST_CHECKED_METHODS);
        let base_table = r::look_up_field(known_symbol!(".__S3MethodsTable__.")?, Value::base_environment())?;
        let common = Known::CommonGeneric.names().iter().map(|&generic| (spelt(generic), base_table, false));
        let named =
            self.indirect.generic_tables.iter().map(|&(generic, table)| (spelt(generic), table, true));
        let generics: Vec<_> = named.chain(common).collect();
        let checks_all = generics.len() * classes.len() <= MOST_CHECKED_METHODS;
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
                guesses.places.extend((is_users || checks_all).then_some(place));
            }
        }
        Ok(())
    }
}

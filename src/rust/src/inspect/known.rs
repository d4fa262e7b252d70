//! What is known about a function, class, attribute or package by its name.
//!
//! R has the one table, in `known-names.R`, which says what each trait means. Adapters add their rows to it. This is
//! an index to that table.

use crate::failure::Result;
use crate::r::Value;
use foldhash::HashMap;
use std::cell::Cell;

macro_rules! traits {
    ($($name:ident),* $(,)?) => {
        /// The traits that Rust asks about. R spells `CodeRunner` as `code_runner`.
        #[derive(Clone, Copy)]
        pub enum Known { $($name),* }

        const SPELLINGS: &[&str] = &[$(stringify!($name)),*];
    };
}

traits! {
    ArgumentQuoter, ByName, CacheVariable, CallQuoter, CallerReader, CallingFramePart, ChangingClass, CheckedClass, ClassSetter, Cloner,
    CodeQuoter, CodeRunner, CommonGeneric, DatabaseFileClass, DateTimePackage, DateTimeStart, Delimiter,
    EmptinessTest, EnvironmentGetter, FarReaching, FunctionLookUp, GenericClass, IdlePointer, InPlacePackage,
    IncidentalPart, Indirect, IndirectAsValue, Isolator, KeyedClass, Lister, NamedSetting, OpaqueClass,
    Outside, OutsideStart, PassingOn, PlotClass, Random, RawBitsClass, ScopeChanger, SelfContainedClass,
    SessionGetter, Setting, SharedClass, StatelessClass, TableAid, TableClass, TableMark, TextBuilder,
    TextEvaluator, TiedClass, Timer, TypeTest, VariableLookUp, ViewedClass,
}

#[derive(Default)]
struct Index {
    /// A bit for each trait. R has one string for each ASCII spelling, so its address will do.
    traits: HashMap<Value, u64>,
    names: Vec<Vec<Value>>,
}

thread_local! {
    // No destructor may be left to run after the library is unloaded.
    static INDEX: Cell<Option<&'static Index>> = const { Cell::new(None) };
}

fn index() -> &'static Index {
    INDEX.get().expect("the package is loaded")
}

impl Known {
    /// `table` is a list of character vectors, by trait. R must keep it alive.
    pub fn install(table: Value) -> Result<()> {
        const { assert!(SPELLINGS.len() <= u64::BITS as usize) };
        let (rows, mut index) = (table.named_elements()?, Index::default());
        for (bit, spelling) in SPELLINGS.iter().enumerate() {
            let is_wanted = |(name, _): &&(Value, Value)| {
                let letters = name.string_bytes().iter().filter(|&&letter| letter != b'_');
                letters.copied().eq(spelling.bytes().map(|letter| letter.to_ascii_lowercase()))
            };
            let (_, names) = rows.iter().find(is_wanted).expect("a row for each trait");
            let names = (0..names.len()?).map(|at| names.at(at)).collect::<Result<Vec<_>>>()?;
            names.iter().for_each(|&name| *index.traits.entry(name).or_default() |= 1 << bit);
            index.names.push(names);
        }
        INDEX.set(Some(Box::leak(Box::new(index))));
        Ok(())
    }

    pub fn names(self) -> &'static [Value] {
        &index().names[self as usize]
    }

    /// `name` is one of R's strings.
    #[inline]
    pub fn has(self, name: Value) -> bool {
        index().traits.get(&name).is_some_and(|traits| traits >> self as usize & 1 == 1)
    }

    pub fn has_start_of(self, name: Value) -> bool {
        self.names().iter().any(|start| name.string_bytes().starts_with(start.string_bytes()))
    }

    #[inline]
    pub fn has_class_of(self, object: Value) -> bool {
        object.classes().plain_strings().unwrap_or_default().iter().any(|&class| self.has(class))
    }
}

//! `cache_key()`. Users store these keys, so they never change.

use super::classes::Classes;
use super::hash::{Guide, Hasher};
use super::walk::Walk;
use crate::failure::Result;
use crate::r::{self, Kept, Type, Value};
use std::ffi::CStr;

/// Leaves functions, environments and special objects to R.
struct AskR {
    stand_in_classes: Value,
    /// What R remembers between its calls for one key. Plain data never needs it.
    notebook: Option<Kept>,
}

impl AskR {
    fn new() -> Self {
        Self { stand_in_classes: Classes::current().stand_in, notebook: None }
    }

    fn ask(&mut self, walk: &Walk, function: &CStr, value: Value) -> Result<Value> {
        let notebook = match &self.notebook {
            Some(notebook) => notebook,
            None => self.notebook.insert(r::call(c"new_notebook", &[])?.keep()),
        };
        walk.ask(function, &[value, **notebook])
    }
}

impl Guide for AskR {
    const IS_TRACKING: bool = false;

    fn stand_in(&mut self, walk: &Walk, object: Value) -> Result<Value> {
        let is_pointer = matches!(object.kind(), Type::EXTPTRSXP | Type::WEAKREFSXP);
        if is_pointer || object.has_class_among(self.stand_in_classes) {
            self.ask(walk, c"stand_in", object)
        } else {
            Ok(Value::null())
        }
    }

    fn insides(&mut self, walk: &Walk, value: Value) -> Result<Value> {
        self.ask(walk, c"key_parts", value)
    }

    fn formula_scope(&mut self, walk: &Walk, formula: Value, _environment: Value) -> Result<Value> {
        self.ask(walk, c"formula_scope", formula)
    }
}

/// `arguments` is a list.
pub fn cache_key(arguments: Value, native_is_utf8: Option<bool>) -> Result<u128> {
    match Hasher::new(AskR::new(), native_is_utf8).digest(arguments, true)? {
        Some(digest) => Ok(digest.hash),
        None => Err(Hasher::new(AskR::new(), None).refuse(arguments)),
    }
}

//! `cache_key()`. Users store these keys, so they never change.

use super::hash::{Guide, Hasher};
use super::known::Known;
use super::proxy::ProxyMethods;
use super::walk::Walk;
use crate::failure::Result;
use crate::r::{Kept, Type, Value, callbacks};

/// Leaves functions, environments and special objects to R.
#[derive(Default)]
struct AskR {
    proxy_methods: ProxyMethods,
    /// What R remembers between its calls for one key. Plain data never needs it.
    visited: Option<Kept>,
}

impl AskR {
    fn ask(
        &mut self,
        walk: &Walk,
        callback: fn(Value, Value) -> Result<Value>,
        value: Value,
    ) -> Result<Value> {
        let visited = match &self.visited {
            Some(visited) => visited,
            None => self.visited.insert(callbacks::new_visited()?.keep()),
        };
        walk.hold(callback(value, **visited)?)
    }
}

impl Guide for AskR {
    const IS_TRACKING: bool = false;

    fn proxy(&mut self, walk: &Walk, object: Value) -> Result<Value> {
        let is_pointer = matches!(object.kind(), Type::EXTPTRSXP | Type::WEAKREFSXP);
        if is_pointer || Known::KeyedClass.has_class_of(object) || self.proxy_methods.has_method(object)? {
            self.ask(walk, callbacks::key_proxy, object)
        } else {
            Ok(Value::null())
        }
    }

    fn insides(&mut self, walk: &Walk, value: Value) -> Result<Value> {
        self.ask(walk, callbacks::key_parts, value)
    }

    fn formula_scope(&mut self, walk: &Walk, formula: Value, _environment: Value) -> Result<Value> {
        self.ask(walk, callbacks::formula_scope, formula)
    }
}

/// `arguments` is a list.
pub fn cache_key(arguments: Value, native_is_utf8: Option<bool>) -> Result<u128> {
    match Hasher::new(AskR::default(), native_is_utf8).digest(arguments, true)? {
        Some(digest) => Ok(digest.hash),
        None => Err(Hasher::new(AskR::default(), None).refuse(arguments)),
    }
}

//! The R object behind a cache's methods, and finding its [`Cache`].
//!
//! A handle is an external pointer that carries a list, the [`State`].
//! Its tag is a second pointer, the *engine*, which holds the `Cache`. An engine
//! comes back null from `unserialize()`, and is then built anew from the state. The finalizer is on
//! the engine, so that it does not keep the values alive for one more collection.

use crate::cache::Cache;
use crate::cache::kinds;
use crate::cache::state::State;
use crate::failure::{Result, damaged};
use crate::r::{self, Value, callbacks};
use crate::store::disk::DiskStore;
use std::rc::Rc;

pub fn create(kind: &str, settings: Value) -> Result<Value> {
    let state = State::create(kind, settings)?.keep();
    let handle = r::pointer(*state)?.keep();
    start_engine(*handle, true)?;
    Ok(*handle)
}

fn start_engine(handle: Value, is_original: bool) -> Result<Rc<Cache>> {
    let [_, state] = handle.pointer_parts().ok_or_else(damaged)?;
    let cache = Rc::new(kinds::open(handle, State::check(state)?, is_original, resolve)?);
    let engine = r::pointer(Value::null())?.keep();
    callbacks::close_when_collected(*engine, cache.store.downcast::<DiskStore>().is_some())?;
    engine.set_pointer_address(Rc::into_raw(Rc::clone(&cache)).cast_mut().cast());
    handle.set_pointer_tag(*engine);
    Ok(cache)
}

/// The count in the `Rc` keeps the cache alive through a call, whatever R code runs inside it.
#[inline]
pub fn resolve(handle: Value) -> Result<Rc<Cache>> {
    let address = handle.tag_address().cast_const().cast::<Cache>();
    if address.is_null() {
        return start_engine(handle, false);
    }
    // SAFETY: only `start_engine` sets an engine's address, from `Rc::into_raw`, and `close`
    // clears it before giving up that count.
    unsafe {
        Rc::increment_strong_count(address);
        Ok(Rc::from_raw(address))
    }
}

pub fn close(engine: Value) {
    let address = engine.pointer_address().cast_const().cast::<Cache>();
    if !address.is_null() {
        engine.set_pointer_address(std::ptr::null_mut());
        // SAFETY: the address came from `Rc::into_raw`, and was cleared so that this happens once.
        drop(unsafe { Rc::from_raw(address) });
    }
}

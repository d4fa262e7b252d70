//! The hash of a function's own text, which is remembered. A fitted model holds a dozen functions, and hashing their
//! code anew would take most of a hit.

use crate::failure::Result;
use crate::inspect::Walk;
use crate::inspect::hash::{Guide, Hasher};
use crate::r::{self, Closure, Kept, Value};
use foldhash::HashMap;
use std::cell::RefCell;
use std::mem::ManuallyDrop;

const MOST_REMEMBERED: usize = 2048;

/// The code is kept alive, so that nothing else gets its address.
type ByCode = HashMap<(Value, Value), (u128, Kept)>;

thread_local! {
    // No destructor may be left to run after the library is unloaded.
    static HASHES: ManuallyDrop<RefCell<ByCode>> = ManuallyDrop::default();
}

/// Refuses all that could change or lead elsewhere.
struct TextOnly;

impl Guide for TextOnly {
    const IS_TRACKING: bool = false;

    fn proxy(&mut self, _: &Walk, _: Value) -> Result<Value> {
        Ok(Value::logical(false))
    }

    fn insides(&mut self, _: &Walk, _: Value) -> Result<Value> {
        Ok(Value::logical(false))
    }

    fn formula_scope(&mut self, _: &Walk, _: Value, environment: Value) -> Result<Value> {
        Ok(environment)
    }
}

/// `None` if an object has been built into the code.
pub fn hash_of_text(closure: Closure) -> Result<Option<u128>> {
    let id = (closure.formals, closure.body);
    if let Some(hash) = HASHES.with(|hashes| hashes.borrow().get(&id).map(|&(hash, _)| hash)) {
        return Ok(Some(hash));
    }
    let code = r::list(&[closure.formals, closure.body])?.keep();
    let digest = Hasher::new(TextOnly, None).digest(*code, true)?;
    // Long code may hold data, which must not be kept alive.
    if let Some(digest) = digest.filter(|digest| !digest.is_long) {
        HASHES.with(|hashes| {
            let mut hashes = hashes.borrow_mut();
            if hashes.len() >= MOST_REMEMBERED {
                hashes.clear();
            }
            hashes.insert(id, (digest.hash, code));
        });
    }
    Ok(digest.map(|digest| digest.hash))
}

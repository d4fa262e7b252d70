//! Which objects have a method for `cache_key_proxy()`.

use crate::failure::Result;
use crate::r::{self, Encoding, Value, known_symbol};
use foldhash::HashMap;
use std::cell::RefCell;
use std::mem::ManuallyDrop;

/// R refuses a very long symbol.
const LONGEST_CLASS: usize = 200;

thread_local! {
    // The symbol of the method, by class. No destructor may be left to run after the library is unloaded.
    static SYMBOLS: ManuallyDrop<RefCell<HashMap<Vec<u8>, Value>>> = ManuallyDrop::default();
}

/// Remembers the answers for one walk, which keeps the classes alive.
#[derive(Default)]
pub struct ProxyMethods(HashMap<Value, bool>);

impl ProxyMethods {
    pub fn has_method(&mut self, object: Value) -> Result<bool> {
        for &class in object.classes().plain_strings().unwrap_or_default() {
            let has_method = self.0.get(&class).copied().map_or_else(|| is_defined(class), Ok)?;
            self.0.insert(class, has_method);
            if has_method {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// A package registers its methods, and a script has them in the global environment.
fn is_defined(class: Value) -> Result<bool> {
    let spelling = class.string_bytes();
    if spelling.len() > LONGEST_CLASS || !spelling.is_ascii() || spelling == b"default" {
        return Ok(false);
    }
    let symbol = match SYMBOLS.with(|symbols| symbols.borrow().get(spelling).copied()) {
        Some(symbol) => symbol,
        None => {
            let name = [b"cache_key_proxy.", spelling].concat();
            let symbol =
                r::symbol(r::strings(std::iter::once(&name[..]), Encoding::CE_NATIVE)?.keep().plain_at(0))?;
            SYMBOLS.with(|symbols| symbols.borrow_mut().insert(spelling.to_vec(), symbol));
            symbol
        }
    };
    let registered = r::look_up(known_symbol!(".__S3MethodsTable__.")?, r::namespace())?;
    Ok(r::look_up_field(symbol, registered)?.is_function()
        || r::look_up_field(symbol, Value::global_environment())?.is_function())
}

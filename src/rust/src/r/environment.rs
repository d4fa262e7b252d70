//! Environments, closures and the names of variables.
//!
//! A *name* is the string of a symbol. R keeps it for good, and has one for each spelling.

use super::ffi::{self, Operation, Request};
use super::guarded::{perform, produce, request, text};
use super::value::{Type, Value};
use crate::failure::Result;

#[derive(Clone, Copy)]
pub struct Closure {
    pub formals: Value,
    pub body: Value,
    pub environment: Value,
}

impl Value {
    pub fn global_environment() -> Self {
        // SAFETY: R sets its constants before it loads any package, and never again.
        Self(unsafe { ffi::R_GlobalEnv })
    }

    pub fn base_environment() -> Self {
        // SAFETY: a constant, as above.
        Self(unsafe { ffi::R_BaseEnv })
    }

    pub fn base_namespace() -> Self {
        // SAFETY: a constant, as above.
        Self(unsafe { ffi::R_BaseNamespace })
    }

    pub fn is_environment(self) -> bool {
        self.kind() == Type::ENVSXP
    }

    pub fn is_function(self) -> bool {
        matches!(self.kind(), Type::CLOSXP | Type::BUILTINSXP | Type::SPECIALSXP)
    }

    /// The empty symbol, which is the value of an argument that was left out.
    pub fn is_missing_argument(self) -> bool {
        self.symbol_name().is_some_and(|name| name.string_bytes().is_empty())
    }

    /// `None` for the empty environment.
    pub fn parent_environment(self) -> Option<Self> {
        assert!(self.is_environment());
        // SAFETY: an environment.
        Some(Self(unsafe { ffi::cachers_parent_environment(self.0) })).filter(|parent| !parent.is_null())
    }

    /// This environment and all above it.
    pub fn environment_chain(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |environment| environment.parent_environment())
    }

    pub fn closure(self) -> Option<Closure> {
        // SAFETY: a closure, whose parts are read without allocating.
        (self.kind() == Type::CLOSXP).then(|| unsafe {
            Closure {
                formals: Self(ffi::cachers_closure_formals(self.0)),
                body: Self(ffi::R_ClosureExpr(self.0)),
                environment: Self(ffi::cachers_closure_environment(self.0)),
            }
        })
    }

    /// The byte code of a closure that has been compiled, and otherwise its body.
    pub fn compiled_body(self) -> Option<Self> {
        // SAFETY: a closure, whose body is read without allocating.
        (self.kind() == Type::CLOSXP).then(|| Self(unsafe { ffi::cachers_closure_body(self.0) }))
    }

    /// The attribute of this name, or `NULL`. Not for those that R works out: `names` and `row.names`.
    pub fn attribute(self, symbol: Self) -> Self {
        let is_stored = |name: Self| !matches!(name.string_bytes(), b"names" | b"row.names");
        assert!(self.kind() != Type::CHARSXP && symbol.symbol_name().is_some_and(is_stored));
        // SAFETY: for any other symbol this is a plain look-up, on anything but a string.
        Self(unsafe { ffi::Rf_getAttrib(self.0, symbol.0) })
    }
}

pub fn symbol(string: Value) -> Result<Value> {
    assert!(string.kind() == Type::CHARSXP);
    produce(request(Operation::MakeSymbol, string))
}

pub fn as_name(string: Value) -> Result<Value> {
    symbol(string).map(|symbol| symbol.symbol_name().expect("a symbol"))
}

pub fn name(spelling: &str) -> Result<Value> {
    as_name(text(spelling)?.keep().plain_at(0))
}

/// The symbol of this spelling, which is looked up only once.
macro_rules! known_symbol {
    ($spelling:literal) => {{
        thread_local!(static SYMBOL: std::cell::Cell<Option<$crate::r::Value>> = const { std::cell::Cell::new(None) });
        match SYMBOL.get() {
            Some(symbol) => Ok(symbol),
            None => $crate::r::name($spelling).and_then($crate::r::symbol).inspect(|&symbol| SYMBOL.set(Some(symbol))),
        }
    }};
}
pub(crate) use known_symbol;

pub fn option(symbol: Value) -> Value {
    assert!(symbol.kind() == Type::SYMSXP);
    // SAFETY: a symbol, which R looks for in a list.
    Value(unsafe { ffi::Rf_GetOption1(symbol.0) })
}

fn in_environment(operation: Operation, object: Value, environment: Value, inherits: bool) -> Result<Value> {
    assert!(environment.is_environment());
    produce(Request { arguments: &environment.0, kind: inherits.into(), ..request(operation, object) })
}

/// The value of a call, or of a variable. `NULL` if there is no such variable.
pub fn look_up(expression: Value, environment: Value) -> Result<Value> {
    in_environment(Operation::LookUp, expression, environment, true)
}

/// The same, for a variable of this very environment.
pub fn look_up_field(symbol: Value, environment: Value) -> Result<Value> {
    in_environment(Operation::LookUp, symbol, environment, false)
}

/// The nearest environment that has the variable.
pub fn home_of(name: Value, environment: Value) -> Result<Option<Value>> {
    assert!(name.kind() == Type::CHARSXP);
    in_environment(Operation::FindHome, name, environment, true)
        .map(|home| Some(home).filter(|home| !home.is_null()))
}

pub fn binds(environment: Value, name: Value) -> Result<bool> {
    assert!(name.kind() == Type::CHARSXP);
    in_environment(Operation::FindHome, name, environment, false).map(|home| !home.is_null())
}

/// The function of an active binding. `home` must have the variable.
pub fn active_function(name: Value, home: Value) -> Result<Option<Value>> {
    assert!(name.kind() == Type::CHARSXP);
    let function = in_environment(Operation::ActiveFunction, name, home, false)?;
    Ok(Some(function).filter(|function| !function.is_null()))
}

/// All the names in an environment, in no order.
pub fn names_in(environment: Value) -> Result<Value> {
    assert!(environment.is_environment());
    produce(request(Operation::NamesIn, environment))
}

/// Lists of the same length, with a variable at each index.
#[derive(Clone, Copy)]
pub struct LookUps {
    pub symbols: Value,
    pub environments: Value,
    /// `symbols` stands for a variable that is not there.
    pub values: Value,
    pub inherits: bool,
}

impl LookUps {
    /// Stores the values that the variables have now.
    pub fn fill(self) -> Result<()> {
        self.run(0, true).map(drop)
    }

    /// The next variable that no longer holds the very same object.
    pub fn next_changed(self, start: usize) -> Result<Option<usize>> {
        self.run(start, false)
    }

    fn run(self, start: usize, is_filling: bool) -> Result<Option<usize>> {
        let lists = [self.symbols, self.environments, self.values];
        let len = self.symbols.plain_len(Type::VECSXP).expect("a list");
        if start >= len {
            return Ok(None);
        }
        assert!(lists[1..].iter().all(|list| list.plain_len(Type::VECSXP) == Some(len)));
        let operation = if self.inherits { Operation::LookUpAll } else { Operation::LookUpAllFields };
        let done = perform(Request {
            arguments: lists.as_ptr().cast(),
            index: start as isize,
            kind: is_filling.into(),
            ..request(operation, Value::null())
        })?;
        Ok(Some(done.index as usize).filter(|&index| index < len))
    }
}

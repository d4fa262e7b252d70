//! Reading variables without running more of the user's code than is meant.

use crate::failure::Result;
use crate::inspect::Walk;
use crate::r::record::record;
use crate::r::{self, Value, callbacks, known_symbol};
use foldhash::HashMap;

/// One variable, or one field of an environment.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Place {
    pub home: Value,
    pub name: Value,
}

#[derive(Clone, Copy)]
pub enum Binding {
    Value(Value),
    /// With its function.
    Active(Value),
    /// An argument that has not been evaluated yet, or `...`.
    Promise,
}

record! {
    /// A field that a call has changed. It goes on counting by the value that it had before.
    pub struct Pin {
        home,
        symbol,
        /// `list(value)`, or `NULL` if there was no such field.
        boxed,
        /// In a list, what the call has filled it with. `NULL` for a counter or a log, whose value never matters.
        filling,
    }
}

#[derive(Default)]
pub struct Bindings {
    /// Holds what R makes meanwhile.
    pub walk: Walk,
    pub pinned: HashMap<Place, Option<Value>>,
    /// The pinned places that count again once they change.
    pub filled: Vec<Place>,
    /// The names in `ignore`, each with whether the walk has met it.
    ignored: HashMap<String, bool>,
    packages: HashMap<Value, Option<Value>>,
    /// Finding one out searches every frame on the way, and many closures may share a large one.
    makers: HashMap<Value, Option<Value>>,
}

/// Whether it is the same in every process, as the global environment and those of packages are.
pub fn is_shared(environment: Value) -> Result<bool> {
    // The package box gives the same kind of name to what a module imports.
    let is_of_module = has_name_starting(environment, b"imports:")?
        && environment.parent_environment() != Some(Value::base_namespace());
    Ok(!is_of_module && has_name_in_keys(environment)?)
}

/// `cache_key()` goes by this, so it never changes.
pub fn has_name_in_keys(environment: Value) -> Result<bool> {
    Ok([Value::global_environment(), Value::base_environment(), Value::base_namespace()]
        .contains(&environment)
        || environment.parent_environment().is_none()
        || has_name_starting(environment, b"package:")?
        || has_name_starting(environment, b"imports:")?
        || is_namespace(environment)?)
}

fn has_name_starting(environment: Value, start: &[u8]) -> Result<bool> {
    let names = environment.attribute(known_symbol!("name")?);
    Ok(names.plain_strings().is_some_and(|names| names.iter().any(|it| it.string_bytes().starts_with(start))))
}

pub fn is_namespace(environment: Value) -> Result<bool> {
    binds_symbol(environment, known_symbol!(".__NAMESPACE__.")?)
}

pub fn namespace_name(namespace: Value) -> Result<Value> {
    r::as_name(callbacks::namespace_name(namespace)?.keep().plain_at(0))
}

pub fn binds_symbol(environment: Value, symbol: Value) -> Result<bool> {
    r::binds(environment, symbol.symbol_name().expect("a symbol"))
}

/// The environments below the first shared one, and that one.
pub fn local_chain(environment: Value) -> Result<(Vec<Value>, Value)> {
    let mut locals = Vec::new();
    for link in environment.environment_chain() {
        if is_shared(link)? {
            return Ok((locals, link));
        }
        locals.push(link);
    }
    Ok((locals, environment))
}

/// The environments in which the user's own variables may be, the nearest first.
pub fn user_chain(environment: Value) -> Result<Vec<Value>> {
    let (mut chain, top) = local_chain(environment)?;
    if top == Value::global_environment() || (is_namespace(top)? && callbacks::package_of(top)?.is_null()) {
        chain.push(top);
    }
    Ok(chain)
}

pub fn as_string(name: Value) -> Result<r::Kept> {
    r::character(std::iter::once(name)).map(Value::keep)
}

impl Bindings {
    /// `pins` is a list of [`Pin`], and `ignored` a character vector. Either may be `NULL`.
    pub fn new(pins: Value, ignored: Value) -> Result<Self> {
        let mut bindings = Self::default();
        for index in 0..pins.len()? {
            let pin = Pin::from_r(pins.plain_at(index));
            let place = Place { home: pin.home, name: pin.symbol.symbol_name().expect("a symbol") };
            bindings.pinned.insert(place, (!pin.boxed.is_null()).then(|| pin.boxed.plain_at(0)));
            bindings.filled.extend((!pin.filling.is_null()).then_some(place));
        }
        for index in 0..ignored.len()? {
            let name = String::from_utf8_lossy(r::as_name(ignored.at(index)?)?.string_bytes()).into_owned();
            bindings.ignored.insert(name, false);
        }
        Ok(bindings)
    }

    /// `spelling` is a name, or a path such as `config$db`.
    pub fn ignores(&mut self, spelling: &str) -> bool {
        self.ignored.get_mut(spelling).map(|is_met| *is_met = true).is_some()
    }

    pub fn met_ignored(&self) -> Vec<&str> {
        self.ignored.iter().filter(|&(_, &is_met)| is_met).map(|(name, _)| name.as_str()).collect()
    }

    /// Has one of the user's own packages count as any other does. See `outline.rs`.
    pub fn take_for_package(&mut self, namespace: Value) -> Result<()> {
        self.packages.insert(namespace, Some(namespace_name(namespace)?));
        Ok(())
    }

    /// The name of the package that the environment belongs to, unless that is the user's own.
    pub fn package_of(&mut self, environment: Value) -> Result<Option<Value>> {
        if let Some(&known) = self.packages.get(&environment) {
            return Ok(known);
        }
        let package = if [Value::base_environment(), Value::base_namespace()].contains(&environment) {
            known_symbol!("base")?.symbol_name()
        } else if environment != Value::global_environment() && is_shared(environment)? {
            let name = callbacks::package_of(environment)?.keep();
            name.plain_strings().map(|name| r::as_name(name[0])).transpose()?
        } else {
            None
        };
        self.packages.insert(environment, package);
        Ok(package)
    }

    /// The package whose code made the environment.
    pub fn maker_of(&mut self, environment: Value) -> Result<Option<Value>> {
        if let Some(&known) = self.makers.get(&environment) {
            return Ok(known);
        }
        let (locals, top) = local_chain(environment)?;
        // What the user has attached, or has made as a module, stands right under the search path.
        let is_under_package = locals.is_empty() || top == Value::base_namespace() || is_namespace(top)?;
        let maker = if is_under_package { self.package_of(top)? } else { None };
        self.makers.insert(environment, maker);
        Ok(maker)
    }

    /// The package that a variable counts by, or `None` if it counts by its value. A mock in a package is the user's
    /// code, and what the user's package imports is not.
    pub fn package_of_variable(&mut self, place: Place, value: Value) -> Result<Option<Value>> {
        let home_package = self.package_of(place.home)?;
        let is_in_package = place.home != Value::global_environment() && is_shared(place.home)?;
        let Some(closure) = value.closure().filter(|_| is_in_package) else { return Ok(home_package) };
        let maker = self.maker_of(closure.environment)?;
        let is_imported = !is_namespace(place.home)? && is_shared(closure.environment)?;
        Ok(maker.and(home_package.or(maker.filter(|_| is_imported))))
    }

    /// Evaluates nothing of the user's. The variable must be there.
    pub fn peek(&mut self, place: Place) -> Result<Binding> {
        if let Some(&Some(value)) = self.pinned.get(&place) {
            return Ok(Binding::Value(value));
        }
        if let Some(function) = r::active_function(place.name, place.home)? {
            return Ok(Binding::Active(function));
        }
        // A package's promises only load what it holds.
        if place.home != Value::global_environment() && is_shared(place.home)? {
            return r::look_up_field(r::symbol(place.name)?, place.home).map(Binding::Value);
        }
        let boxed = self.walk.hold(callbacks::settled_value(*as_string(place.name)?, place.home)?)?;
        Ok(if boxed.is_null() { Binding::Promise } else { Binding::Value(boxed.plain_at(0)) })
    }

    /// Forces a promise. One that fails gives its code, and an active binding gives its function.
    pub fn value(&mut self, place: Place) -> Result<Value> {
        match self.peek(place)? {
            Binding::Value(value) | Binding::Active(value) => Ok(value),
            Binding::Promise => {
                self.walk.hold(callbacks::promise_value(*as_string(place.name)?, place.home)?)
            }
        }
    }

    /// The quosure of a promise, or for `...` a list of them. `None` if all has been evaluated.
    pub fn pending_code(&mut self, place: Place) -> Result<Option<Value>> {
        let Binding::Promise = self.peek(place)? else { return Ok(None) };
        let code = self.walk.hold(callbacks::pending_code(*as_string(place.name)?, place.home)?)?;
        Ok(Some(code).filter(|code| !code.is_null()))
    }

    /// Whether looking at it can neither fail nor run code.
    pub fn is_inert(&mut self, place: Place) -> Result<bool> {
        Ok(!self.pinned.contains_key(&place)
            && matches!(self.peek(place)?, Binding::Value(value) if !value.is_missing_argument()))
    }
}

/// The environment of a closure, a formula or a quosure.
pub fn environment_of(code: Value) -> Result<Option<Value>> {
    Ok(match code.closure() {
        Some(closure) => Some(closure.environment),
        None => Some(code.attribute(known_symbol!(".Environment")?)).filter(|home| home.is_environment()),
    })
}

//! What would be in memory without any cache, so that no entry is charged for it.
//!
//! R cannot say who refers to an object. So this goes by *scopes* that are known to be in use: the global
//! environment, the frames of the running calls, and the environments around those calls' functions.

use super::walk::Walk;
use crate::failure::Result;
use crate::r::{self, Type, Value, callbacks, known_symbol};
use foldhash::{HashMap, HashSet};

/// The parts of a longer list are not looked at, nor the variables of more modules and objects than this.
const LONGEST_LIST: usize = 1000;
const MOST_OBJECTS: usize = 32;

/// Why something is alive for now. Once that ends, the entries that hold it are sized again.
/// Only the address is used, so the object may be gone.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Support {
    /// The frame of a running call.
    Call(Value),
    /// A variable in a scope leads to it.
    Variable(Value),
}

pub struct Alive {
    /// Keeps every scope from being collected meanwhile.
    walk: Walk,
    frames: HashSet<Value>,
    /// The environments around running functions, and those that an earlier entry was seen to share with one.
    enclosures: HashSet<Value>,
    remembered: HashSet<Value>,
    /// What the scopes' variables lead to, each with its scope. Reading them takes time, so it waits for a need.
    bound: Option<HashMap<Value, Value>>,
    /// The frames of these packages' functions are the insides of caches.
    cache_packages: Vec<Value>,
}

/// The global environment, and those of packages.
pub fn is_permanent(environment: Value) -> Result<bool> {
    let Some(parent) = environment.parent_environment() else { return Ok(true) };
    let global = Value::global_environment();
    if environment == global || environment == Value::base_namespace() {
        return Ok(true);
    }
    if environment.has_attributes() && !environment.attribute(known_symbol!("name")?).is_null() {
        return Ok(
            parent == Value::base_namespace() || global.environment_chain().any(|other| other == environment)
        );
    }
    let marker = known_symbol!(".__NAMESPACE__.")?.symbol_name().expect("a symbol");
    Ok(environment == Value::base_environment() || r::binds(environment, marker)?)
}

impl Alive {
    pub fn now() -> Result<Self> {
        let walk = Walk::default();
        let scopes = walk.hold(callbacks::scopes_in_use()?)?;
        let [frames, references, packages] = [0, 1, 2].map(|index| scopes.plain_at(index));
        let frames: HashSet<_> = frames.cells().map(|(_, frame)| frame).collect();
        let keys = references.plain_elements().iter().filter_map(|reference| reference.weak_key());
        let remembered: Vec<_> = keys.filter(|key| key.is_environment()).collect();
        // Their references are weak, and R's collector may run before we are done.
        let kept: Vec<_> = remembered.iter().map(|scope| scope.keep()).collect();
        walk.hold(r::list(&remembered)?)?;
        drop(kept);
        let mut enclosures = HashSet::default();
        let parents = frames.iter().filter_map(|frame| frame.parent_environment());
        for innermost in parents.chain(remembered.iter().copied()) {
            for environment in innermost.environment_chain() {
                if enclosures.contains(&environment) || is_permanent(environment)? {
                    break;
                }
                enclosures.insert(environment);
            }
        }
        let (remembered, cache_packages) =
            (remembered.into_iter().collect(), packages.plain_elements().to_vec());
        Ok(Self { walk, frames, enclosures, remembered, bound: None, cache_packages })
    }

    pub fn is_running(&self, frame: Value) -> bool {
        self.frames.contains(&frame)
    }

    pub fn is_inside_cache(&self, environment: Value) -> bool {
        environment.parent_environment().is_some_and(|parent| self.cache_packages.contains(&parent))
    }

    /// Whether the environment is around a running function, as an app's is. It is then taken to last.
    pub fn is_enclosure(&mut self, environment: Value) -> Result<bool> {
        let is_enclosure = self.enclosures.contains(&environment) && !self.is_running(environment);
        // The entry may be sized again when other functions are running.
        if is_enclosure && self.remembered.insert(environment) {
            callbacks::remember_scope(environment)?;
        }
        Ok(is_enclosure)
    }

    /// Whether a variable has this object, or has a list or a function that does.
    pub fn is_bound(&mut self, object: Value) -> Result<bool> {
        if self.bound.is_none() {
            self.bound = Some(self.read_scopes()?);
        }
        let scope = self.bound.as_ref().and_then(|bound| bound.get(&object).copied());
        scope.map_or(Ok(false), |scope| self.is_enclosure(scope).map(|_| true))
    }

    pub fn still_has(&mut self, support: Support) -> Result<bool> {
        match support {
            Support::Call(frame) => Ok(self.is_running(frame)),
            Support::Variable(object) => self.is_bound(object),
        }
    }

    fn read_scopes(&self) -> Result<HashMap<Value, Value>> {
        let is_users = |frame: &&Value| {
            !self.is_inside_cache(**frame) && frame.parent_environment() != Some(Value::base_namespace())
        };
        let mut scopes = vec![Value::global_environment()];
        scopes.extend(&self.enclosures);
        for &frame in self.frames.iter().filter(is_users) {
            if !self.enclosures.contains(&frame) && !is_permanent(frame)? {
                scopes.push(frame);
            }
        }
        let (mut bound, mut objects) = (HashMap::default(), Vec::new());
        for &scope in &scopes {
            self.read_variables(scope, |value| {
                let parts = value.plain_elements();
                for &part in
                    std::iter::once(&value).chain(parts.iter().filter(|_| parts.len() <= LONGEST_LIST))
                {
                    bound.entry(part.closure().map_or(part, |closure| closure.environment)).or_insert(scope);
                }
                if value.is_environment()
                    && objects.len() < MOST_OBJECTS
                    && !objects.iter().any(|&(other, _)| other == value)
                {
                    objects.push((value, scope));
                    self.walk.hold(value)?;
                }
                Ok(())
            })?;
        }
        // A module or an R6 object has its functions one step further.
        for (object, scope) in objects {
            if !scopes.contains(&object) && !is_permanent(object)? {
                self.read_variables(object, |value| {
                    value.closure().inspect(|closure| _ = bound.entry(closure.environment).or_insert(scope));
                    Ok(())
                })?;
            }
        }
        Ok(bound)
    }

    fn read_variables(&self, environment: Value, visit: impl FnMut(Value) -> Result<()>) -> Result<()> {
        let values = callbacks::settled_variables(environment)?.keep();
        values.plain_elements().iter().copied().try_for_each(visit)?;
        release(*values);
        Ok(())
    }
}

/// Empties a list of variables. R copies a vector before changing it if even a list that is out of use refers to it.
pub fn release(values: Value) {
    (0..values.plain_len(Type::VECSXP).unwrap_or_default())
        .for_each(|index| values.set(index, Value::null()));
}

//! Every R function that native code calls. A comment names the file of `R/` that has the functions below it.
//!
//! Any of them may run the user's code, so hold no borrow across a call. An R object that one gives is not kept alive.
//! `make lint` checks this list against the R code.
//!
//! The C files call these five: `escapable`, `stack_room`, `set_aside`, `take_back` and `finish_call`.

use super::guarded::{call, double, text};
use super::value::Value;
use crate::failure::{Failure, Result};
use std::ffi::CStr;

type Any = Value;
type Character = Value;
type Code = Value;
type Condition = Value;
type Environment = Value;
type Function = Value;
type List = Value;
type Logical = Value;
type Number = Value;
type Pointer = Value;
/// A character vector of one string.
type Name = Value;
/// A list of one value, so that `NULL` can mean that there is none.
type Boxed = Value;
type OrNull<T> = T;

macro_rules! callbacks {
    ($(fn $name:ident $(= $in_r:literal)? ($($argument:ident: $kind:ty),*) -> $answer:ty;)*) => {$(
        #[inline]
        pub fn $name($($argument: $kind),*) -> Result<$answer> {
            const NAME: &CStr = c_text([$(concat!($in_r, "\0"),)? concat!(stringify!($name), "\0")][0]);
            $(let $argument = $argument.to_r()?.keep();)*
            call(NAME, &[$(*$argument),*]).map(Answer::from_r)
        }
    )*};
}

callbacks! {
    // R's own
    fn as_logical = "as.logical"(x: List) -> Logical;
    fn call_of = "call"(name: &str, argument: Any) -> Code;
    fn collect_garbage = "gc"(verbose: bool, reset: bool, full: bool) -> ();
    fn identical(x: Any, y: Any) -> bool;
    fn is_namespace_loaded = "isNamespaceLoaded"(name: Code) -> bool;
    fn sleep = "Sys.sleep"(time: f64) -> ();
    fn object_size = "object.size"(x: Any) -> Number;
    // adapter-cachem.R
    fn cache_of_frame(frame: Environment) -> Any;
    // adapter-data-table.R
    fn with_usable_tables(value: Any) -> Any;
    // adapter-s7.R
    fn read_methods(generic: Function) -> Boxed;
    // adapter-shiny.R
    fn is_unsafe_to_read(x: Any, isolates: bool, assigns_fields: bool) -> bool;
    fn read_domain(fields: Character, is_isolated: Logical) -> Boxed;
    fn read_changing(x: Any, paths: List, is_isolated: Logical) -> Boxed;
    fn is_session(x: Any) -> bool;
    // cached-2-arguments.R
    fn as_one_call(pieces: List) -> Code;
    // cached-5-store.R
    fn with_copied_value(entry: List) -> List;
    // cached-state.R
    fn unwrapped(function: Function) -> Function;
    // dependencies.R
    fn is_quick_hit(entry: List, state: Environment, key: List) -> bool;
    // dependency-sources.R
    fn note_inner_call(state: Environment, key: Name) -> ();
    fn inherit_sources(sources: List, state: Environment) -> ();
    // key-environments.R
    fn key_parts(x: Any, visited: Environment) -> Any;
    fn reaches_caller(function: Function) -> bool;
    fn formula_scope(formula: Code, visited: Environment) -> Any;
    fn primitive_name(function: Function) -> Name;
    // key-live.R
    fn read_active(name: Name, env: Environment, is_isolated: Logical) -> Boxed;
    fn unusual_settings() -> OrNull<List>;
    fn read_settings_among(reader: Name, words: Character, builds_names: Logical) -> Boxed;
    fn read_setting(reader: Name, name: Name, is_isolated: Logical) -> Boxed;
    fn read_time_zone() -> Boxed;
    // key-outline.R
    fn outline_state(home: Environment) -> List;
    fn may_be_library(home: Environment) -> bool;
    fn read_outline(home: Environment) -> Boxed;
    // key-path.R
    fn stop_unhashable(boxed: Boxed, trail: List) -> ();
    // key-proxies.R
    fn key_proxy(x: Any, visited: Environment) -> Any;
    // key-values.R
    fn native_is_utf8() -> bool;
    // key-views.R
    fn functions_in(env: Environment, left_out: Character) -> List;
    fn whole_environment(env: Environment) -> List;
    fn fields_of(env: Environment) -> List;
    fn tracked_view(x: Any, visited: Environment, is_whole: bool) -> Any;
    // result-frames.R
    fn with_parts(old: Any, parts: List, drops_source: bool) -> Any;
    fn held_values(env: Environment) -> OrNull<List>;
    fn fill_shell(
        shell: Environment, old: Environment, parent: Environment, names: Character, kinds: Character, values: List
    ) -> ();
    fn is_incidental_frame(env: Environment, name: Name, maker: OrNull<Name>, is_under_home: bool) -> bool;
    fn variable_rows(env: Environment, names: Character, call: OrNull<List>) -> List;
    fn function_names(env: Environment) -> Character;
    fn new_marker() -> Environment;
    fn new_shell() -> Environment;
    // shared-bindings.R
    fn namespace_name(home: Environment) -> Name;
    fn shared_name(env: Environment) -> OrNull<Name>;
    fn promise_value(name: Name, env: Environment) -> Any;
    fn settled_value(name: Name, env: Environment) -> OrNull<Boxed>;
    fn export_home(name: Name, package: Name) -> OrNull<Environment>;
    fn package_of(env: Environment) -> OrNull<Name>;
    fn pending_code(name: Name, env: Environment) -> Any;
    // shared-checks.R
    fn check_ttl(ttl: Any) -> Number;
    fn check_cost(cost: Any) -> Option<f64>;
    fn thread_limit() -> Option<f64>;
    // shared-conditions.R
    fn raise(kind: &str, message: &str) -> ();
    fn tolerated_message(error: Condition) -> String;
    fn stop_invalid_key(key: Any, limit: f64) -> ();
    fn stop_unserializable(key: Name, error: Condition) -> ();
    // shared-copy.R
    fn is_own_environment(name: Name, env: Environment) -> bool;
    fn new_aside() -> Environment;
    // shared-notes.R
    fn new_visited() -> Environment;
    // shared-objects.R
    fn is_cache_frame(env: Environment) -> bool;
    fn lists_functions(env: Environment) -> bool;
    // shared-packages.R
    fn package_versions(packages: Character) -> Character;
    // shared-paths.R
    fn native_text(text: Name) -> Name;
    fn native_path(path: Name) -> Name;
    // store-callbacks.R
    fn call_read_fn(read_fn: Function, path: Name) -> Any;
    fn call_write_fn(write_fn: Function, boxed: Boxed, path: Name) -> List;
    fn finish_write(outcome: List, key: Name) -> ();
    fn call_size_fn(size_fn: Function, key: Name, boxed: Boxed) -> Number;
    // store-dbi-connection.R
    fn dbi_close(name: &str) -> ();
    fn dbi_open(name: &str, settings: List, is_original: bool) -> List;
    fn dbi_run(name: &str, statement: &str, parameter: Any, gives_rows: bool) -> List;
    // store-deep-size.R
    fn held_parts(x: Any, root: Any) -> OrNull<List>;
    fn stored_row_names(x: Any) -> Any;
    // store-disk.R
    fn warn_of_spared(place: &str, names: Character) -> ();
    fn warn_reference_object(key: Name) -> ();
    // store-foreign.R
    fn foreign_lookup(cache: Any, name: &str, key: Name) -> OrNull<List>;
    fn foreign_columns(cache: Any, name: &str, key: OrNull<Name>) -> List;
    fn foreign_get_many(cache: Any, keys: Character) -> List;
    fn foreign_set(cache: Any, name: &str, key: Name, boxed: Boxed, seconds: f64) -> bool;
    fn is_same_value(one: Any, other: Any) -> bool;
    fn foreign_call(cache: Any, name: &str, key: OrNull<Name>) -> ();
    fn foreign_exists(cache: Any, key: Name) -> bool;
    fn foreign_keys(cache: Any) -> Character;
    // store-get-or-set.R
    fn is_accepted(hit: List, request: List) -> bool;
    fn tell_of_waiting(key: Name, request: List) -> ();
    fn warn_not_stored(key: Name, error: Condition) -> ();
    // store-legacy.R
    fn storable(value: Any, is_sentinel: bool) -> ();
    // store-log.R
    fn write_log(logfile: Any, kind: &str, lines: Character) -> ();
    // store-methods.R
    fn close_when_collected(engine: Pointer, also_at_exit: bool) -> ();
    // store-redis-settings.R
    fn ask_for_password(function: Function, has_older: bool) -> Any;
    // store-redis.R
    fn warn_no_scripts(cause: &str) -> ();
    // store-s3-credentials.R
    fn locate_credentials(source: Any, still_good: bool, endpoint: Any) -> List;
    // store-s3-transport.R
    fn send_requests(requests: List, patience: Number) -> List;
    // store-s3.R
    fn warn_over_limit(notice: &str) -> ();
    fn warn_unlocked(cause: &str) -> ();
    // store-servers.R
    fn warn_too_large(cause: &str) -> ();
    fn warn_unavailable(cause: &str) -> ();
    // store-sizes.R
    fn environment_contents(env: Environment) -> List;
    fn remember_scope(env: Environment) -> ();
    fn scopes_in_use() -> List;
    fn settled_variables(env: Environment) -> List;
}

const fn c_text(text: &'static str) -> &'static CStr {
    match CStr::from_bytes_with_nul(text.as_bytes()) {
        Ok(text) => text,
        Err(_) => panic!("a name has no NUL in it"),
    }
}

trait Argument {
    fn to_r(self) -> Result<Value>;
}

impl Argument for Value {
    fn to_r(self) -> Result<Value> {
        Ok(self)
    }
}

impl Argument for bool {
    fn to_r(self) -> Result<Value> {
        Ok(Value::logical(self))
    }
}

impl Argument for f64 {
    fn to_r(self) -> Result<Value> {
        double(self)
    }
}

impl Argument for &str {
    fn to_r(self) -> Result<Value> {
        text(self)
    }
}

trait Answer {
    fn from_r(value: Value) -> Self;
}

impl Answer for Value {
    fn from_r(value: Value) -> Self {
        value
    }
}

impl Answer for () {
    fn from_r(_: Value) -> Self {}
}

impl Answer for bool {
    fn from_r(value: Value) -> Self {
        value.is_true()
    }
}

impl Answer for Option<f64> {
    fn from_r(value: Value) -> Self {
        value.as_number()
    }
}

impl Answer for String {
    fn from_r(value: Value) -> Self {
        value.to_text()
    }
}

impl Failure {
    /// From the outcome of a callback that always raises an error.
    pub fn raised(outcome: Result<()>) -> Self {
        outcome.err().unwrap_or_else(|| Self::new("internal", "An error was due, and none was raised."))
    }

    /// Starts the R error, which leaves a jump held.
    pub fn raise(self) {
        if let Self::Error { kind, message } = self {
            let _ = raise(kind, &message);
        }
    }
}

/// For calls into R that the core makes. The error is raised at once, and the core sees only that it has to stop.
impl From<Failure> for cachers_core::Error {
    fn from(failure: Failure) -> Self {
        failure.raise();
        Self::new(cachers_core::ErrorKind::Interrupted, "interrupted")
    }
}

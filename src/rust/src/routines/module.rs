//! The routines that are not called once for each entry. R has checked their arguments, so that
//! extendr's conversions cannot fail, and each body runs in [`answer`] or [`Handle::answer`].

use crate::cache::Cache;
use crate::cache::answers;
use crate::cache::handle;
use crate::cache::leaf::Kind;
use crate::cached::call::PreparedCall;
use crate::failure::{Result, damaged};
use crate::inspect;
use crate::r::record::record;
use crate::r::{self, Value, boundary};
use crate::store::Settings;
use crate::store::disk::{self, DiskStore};
use crate::store::redis::RedisStore;
use cachers_core::clock::{NEVER, to_seconds};
use extendr_api::{Environment, List, Robj, Strings, extendr, extendr_module};

fn answer(body: impl FnOnce() -> Result<Value>) -> Robj {
    boundary(body).into()
}

/// Any object will do. One from a damaged file is refused when it is used.
struct Handle(Value);

impl From<&Robj> for Handle {
    fn from(argument: &Robj) -> Self {
        Self(Value::of(argument))
    }
}

impl Handle {
    fn answer(&self, method: impl FnOnce(&Cache) -> Result<Value>) -> Robj {
        answer(|| handle::resolve(self.0)?.answer(method))
    }

    fn answer_on_disk(&self, method: impl FnOnce(&DiskStore) -> Result<Value>) -> Robj {
        self.answer(|cache| method(cache.store.downcast().ok_or_else(damaged)?))
    }
}

/// `callable` is where Rust finds R functions, and `known` is the table of names.
#[extendr]
fn initialize(callable: Environment, known: List) -> Robj {
    r::set_namespace(Value::of(&callable));
    cachers_core::threads::set_shield(r::signals::shield);
    // A panic is reported as an R error, and R's console is not ours to write to.
    std::panic::set_hook(Box::new(|_| {}));
    answer(|| inspect::Known::install(Value::of(&known)).map(|()| Value::null()))
}

#[extendr]
fn open(kind: &str, settings: List) -> Robj {
    answer(|| handle::create(kind, Value::of(&settings)))
}

#[extendr]
fn close(engine: Robj) -> Robj {
    answer(|| {
        handle::close(Value::of(&engine));
        Ok(Value::null())
    })
}

#[extendr]
fn prepare_dir(settings: List) -> Robj {
    answer(|| disk::prepare(&Settings::new(Value::of(&settings))?).map(|()| Value::null()))
}

/// The URL of a Redis cache without its password, and the parameters in it that have no effect.
#[extendr]
fn describe_url(cache: Handle) -> Robj {
    cache.answer(|cache| {
        let server = cache.store.downcast::<RedisStore>().ok_or_else(damaged)?.server();
        let ignored = r::texts(server.ignored_parameters().iter().map(String::as_str))?.keep();
        r::list(&[*r::text(&server.public_url())?.keep(), *ignored])
    })
}

#[extendr]
fn deep_size(boxed: List) -> Robj {
    answer(|| r::double(inspect::deep_size(Value::of(&boxed).at(0)?)? as f64))
}

#[extendr]
fn scan_code(code: Robj) -> Robj {
    answer(|| crate::cached::syntax::scanner::facts_to_r(Value::of(&code)))
}

#[extendr]
fn local_scope(code: Robj, environment: Environment) -> Robj {
    answer(|| crate::cached::dependencies::scope::local_scope(Value::of(&code), Value::of(&environment)))
}

#[extendr]
fn literals_in(value: Robj) -> Robj {
    answer(|| crate::cached::entry::contents::literals_in(Value::of(&value)))
}

#[extendr]
fn code_in(boxed: List) -> Robj {
    answer(|| crate::cached::entry::contents::code_in(Value::of(&boxed)))
}

#[extendr]
fn is_alive(reference: Robj) -> bool {
    crate::cached::entry::contents::is_alive(Value::of(&reference))
}

/// In a list, since R would run byte code that stood alone.
#[extendr]
fn compiled_body(function: Robj) -> Robj {
    answer(|| r::list(&[Value::of(&function).compiled_body().unwrap_or_else(Value::null)]))
}

/// The numbers of the rows.
#[extendr]
fn changed_files(facts: List) -> Robj {
    answer(|| {
        let rows = crate::cached::files::changed_files(Value::of(&facts), usize::MAX)?;
        r::doubles(rows.into_iter().map(|row| row as f64 + 1.0))
    })
}

#[extendr]
fn change_times(paths: Strings) -> Robj {
    answer(|| {
        let paths = Value::of(&paths);
        let times =
            (0..paths.len()?).map(|at| Ok(crate::cached::files::change_time(paths.at(at)?.string_bytes())));
        r::doubles(times.collect::<Result<Vec<_>>>()?.into_iter())
    })
}

#[extendr]
fn draws_random(code: Robj, environment: Environment) -> Robj {
    answer(|| {
        crate::cached::dependencies::steady::draws_random(Value::of(&code), Value::of(&environment))
            .map(Value::logical)
    })
}

#[extendr]
fn plan_function(function: Robj, earlier: Robj, terms: List) -> Robj {
    answer(|| {
        crate::cached::dependencies::plan::plan_function(
            Value::of(&function),
            Value::of(&earlier),
            Value::of(&terms),
        )
    })
}

#[extendr]
fn prepare_call(fields: List) -> Robj {
    answer(|| {
        PreparedCall {
            hits: *r::double(0.0)?.keep(),
            last_object: *r::list(&[Value::null()])?.keep(),
            ..PreparedCall::from_names(Value::of(&fields))?
        }
        .to_r()
    })
}

/// Unlike R's own, it leaves the user's generator alone.
#[extendr]
fn random_text(length: i32) -> Robj {
    let digits = std::iter::repeat_with(|| format!("{:016x}", cachers_core::random::random()));
    answer(|| r::text(&digits.take((length as usize).div_ceil(16)).collect::<String>()))
}

#[extendr]
fn reset(cache: Handle) -> Robj {
    cache.answer(|cache| cache.reset().map(|()| Value::logical(true)))
}

#[extendr]
fn prune(cache: Handle) -> Robj {
    cache.answer(|cache| cache.store.prune().map(|()| Value::logical(true)))
}

#[extendr]
fn keys(cache: Handle) -> Robj {
    cache.answer(|cache| r::texts(cache.store.keys()?.iter().map(|key| key.key().as_str())))
}

#[extendr]
fn size(cache: Handle) -> Robj {
    cache.answer(|cache| r::double(cache.store.count()? as f64))
}

#[extendr]
fn entries(cache: Handle) -> Robj {
    cache.answer(|cache| answers::listing(&cache.store.entries(0)?))
}

/// With the stale ones.
#[extendr]
fn all_entries(cache: Handle) -> Robj {
    cache.answer(|cache| answers::listing(&cache.store.entries(NEVER)?))
}

#[extendr]
fn stats(cache: Handle, exact: bool) -> Robj {
    cache.answer(|cache| {
        // Finding the totals may drop entries that have expired.
        let totals = cache.store.totals(exact)?;
        answers::stats(cache.counts()?, totals)
    })
}

/// `NULL`, or what `stats()` gives and whether its totals are rough.
#[extendr]
fn glance(cache: Handle) -> Robj {
    cache.answer(|cache| {
        let Some(glance) = cache.store.glance()? else { return Ok(Value::null()) };
        r::list(&[*answers::stats(cache.counts()?, glance.totals)?.keep(), Value::logical(glance.is_rough)])
    })
}

/// Whether a cache that is not ours lies anywhere inside this one.
#[extendr]
fn has_foreign(cache: Handle) -> Robj {
    cache.answer(|cache| {
        Ok(Value::logical(cache.parts.all().any(|leaf| matches!(leaf.kind, Kind::Foreign(_)))))
    })
}

#[extendr]
fn destroy(cache: Handle) -> Robj {
    cache.answer_on_disk(DiskStore::destroy)
}

#[extendr]
fn is_destroyed(cache: Handle, throw: bool) -> Robj {
    cache.answer_on_disk(|store| match store.disk.check_alive() {
        Err(error) if throw => Err(error.into()),
        alive => Ok(Value::logical(alive.is_err())),
    })
}

record! {
    /// The sets since the last prune, and its time.
    pub struct Throttle { counter, time }
}

#[extendr]
fn throttle(cache: Handle) -> Robj {
    cache.answer_on_disk(|store| {
        let (counter, time) = store.disk.throttle_state();
        Throttle { counter: *r::double(counter as f64)?.keep(), time: *r::double(to_seconds(time))?.keep() }
            .to_r()
    })
}

extendr_module! {
    mod cachers;
    fn initialize;
    fn open;
    fn close;
    fn prepare_dir;
    fn describe_url;
    fn deep_size;
    fn scan_code;
    fn local_scope;
    fn literals_in;
    fn code_in;
    fn is_alive;
    fn compiled_body;
    fn changed_files;
    fn change_times;
    fn draws_random;
    fn plan_function;
    fn prepare_call;
    fn random_text;
    fn reset;
    fn prune;
    fn keys;
    fn size;
    fn entries;
    fn all_entries;
    fn stats;
    fn glance;
    fn has_foreign;
    fn destroy;
    fn is_destroyed;
    fn throttle;
}

//! Opens each kind of cache from its state.

use crate::cache::Cache;
use crate::cache::leaf::{Kind, Leaf, Level, Parts};
use crate::cache::state::State;
use crate::failure::{Failure, Result, damaged};
use crate::layers::{LayeredStore, Link, ReadOnlyStore, Resolve};
use crate::r::{self, Value};
use crate::store::disk::DiskStore;
use crate::store::foreign::ForeignStore;
use crate::store::memory::MemoryStore;
use crate::store::redis::RedisStore;
use crate::store::remote::RemoteStore;
use crate::store::{Settings, Store, dbi, s3};
use cachers_core::Host;
use cachers_core::clock::SystemClock;
use cachers_core::limits::Policy;
use cachers_core::tally::Tally;
use std::rc::Rc;

/// A call goes through each level on the C stack.
const DEEPEST_NESTING: usize = 200;

/// `is_original` is false for a deserialized copy. `resolve` finds the caches inside this one.
pub fn open(handle: Value, state: State, is_original: bool, resolve: Resolve) -> Result<Cache> {
    let settings = Settings::new(state.settings())?;
    let tally = Rc::new(Tally::new(settings.optional("logfile").is_some()));
    let host = Host { clock: Box::new(SystemClock), tally: Rc::clone(&tally), poll: r::poll };
    let learns_costs = settings.policy() == Policy::Cost;
    let trusts_copies = settings.get("max_age").as_number().is_some_and(f64::is_finite);
    let leaf_among = |kind, place, broad_place| Parts {
        levels: match kind {
            Kind::Private | Kind::Shared => {
                vec![Level { handle, is_shared: kind == Kind::Shared, trusts_copies }]
            }
            Kind::ReadOnly | Kind::Foreign(_) => Vec::new(),
        },
        leaves: vec![Leaf { handle, kind, place, broad_place, learns_costs }],
        ..Parts::default()
    };
    let leaf = |kind, place: String| leaf_among(kind, place.clone(), place);
    let (store, parts): (Box<dyn Store>, _) = match state.kind().as_str() {
        "cache_mem" => {
            (Box::new(MemoryStore::open(state, &settings, host)?), leaf(Kind::Private, handle.address()))
        }
        "cache_disk" => {
            let place = format!("{:?}", [settings.path("dir")?, settings.path("extension")?]);
            (Box::new(DiskStore::open(&settings, is_original, host)?), leaf(Kind::Shared, place))
        }
        "cache_redis" => {
            let store = RedisStore::open(&settings, host)?;
            let place = format!("{} {:?}", store.server().public_url(), settings.bytes("prefix")?);
            (Box::new(store), leaf(Kind::Shared, place))
        }
        "cache_dbi" => {
            let driver = dbi::driver(state.settings(), &settings, is_original)?;
            (
                Box::new(RemoteStore::open(driver, &settings, host)?.sending_vectors()),
                leaf_among(
                    Kind::Shared,
                    settings.get("place").to_text(),
                    format!("table {:?}", settings.texts("table")?),
                ),
            )
        }
        "cache_s3" => {
            let place = s3::location(&settings)?.place();
            (Box::new(RemoteStore::open(s3::driver(&settings)?, &settings, host)?), leaf(Kind::Shared, place))
        }
        "foreign" => {
            let cache = settings.get("cache");
            (Box::new(ForeignStore { cache }), leaf(Kind::Foreign(cache), cache.address()))
        }
        "cache_readonly" => {
            let link = Link { handle: settings.get("viewed"), resolve };
            let inner = &resolve(link.handle)?.parts;
            let (viewed, depth) = (inner.all().cloned().collect(), inner.depth + 1);
            // A layered cache inside still looks after its own copies.
            let mut levels = inner.levels.clone();
            levels.last_mut().into_iter().for_each(|lowest| lowest.trusts_copies = true);
            (
                Box::new(ReadOnlyStore(link)),
                Parts { viewed, levels, depth, ..leaf(Kind::ReadOnly, handle.address()) },
            )
        }
        "cache_layered" => {
            let (store, parts) = LayeredStore::open(&settings, host.tally, resolve)?;
            (Box::new(store), parts)
        }
        _ => return Err(damaged()),
    };
    if parts.depth > DEEPEST_NESTING {
        return Err(Failure::new(
            "argument",
            format!("Caches can be nested at most {DEEPEST_NESTING} deep."),
        ));
    }
    Ok(Cache::new(store, parts, tally, state))
}

//! Tells whether any of some variables has changed, in far less time than hashing them takes.
//!
//! A snapshot holds each value, so R must copy it before an ordinary change, and the variable then holds
//! another object. For changes by reference, a snapshot also keeps a hash of a sample of each value.

use crate::cached::dependencies::bindings::{Bindings, Place};
use crate::cached::dependencies::reader::{Reader, elements_of};
use crate::cached::dependencies::references::Depth;
use crate::cached::dependencies::sample::{may_change_in_place, sample};
use crate::failure::Result;
use crate::r::record::record;
use crate::r::{self, Kind, LookUps, Type, Value};
use foldhash::HashSet;

record! {
    /// Each field is `NULL` if there is nothing of its kind.
    pub struct Snapshot {
        /// The first four fields are [`Bound`]. The first has calls, and only the second looks in parent environments.
        checks,
        variables,
        fields,
        guessed,
        /// Vectors, and the hash of their samples.
        data,
        sample,
        /// [`Hashed`]. A data.table can change anywhere and stay the same object, so it is hashed at every call.
        tables,
        /// The same goes for plain data frames, once a package is loaded that changes those.
        frames,
        /// [`Listing`]s of the environments whose every field counts, and of those where a new name may matter.
        whole_environments,
        scopes,
        /// The names that matter there, beside those of methods. `NULL` if all do.
        words,
        /// The tokens of pointers hold only in the process that made them.
        process,
    }
}

record! {
    pub struct Bound { symbols, environments, values }
}

record! {
    pub struct Hashed { values, hashes }
}

record! {
    pub struct Listing { environment, names }
}

/// Notes what each symbol or call gives in its environment.
pub fn bind(entries: &[(Value, Value)], inherits: bool) -> Result<Value> {
    if entries.is_empty() {
        return Ok(Value::null());
    }
    let (symbols, environments): (Vec<_>, Vec<_>) = entries.iter().copied().unzip();
    let (symbols, environments) = (r::list(&symbols)?.keep(), r::list(&environments)?.keep());
    let values = r::allocate(Type::VECSXP, entries.len())?.keep();
    LookUps { symbols: *symbols, environments: *environments, values: *values, inherits }.fill()?;
    Bound { symbols: *symbols, environments: *environments, values: *values }.to_r()
}

pub fn bind_places(places: impl IntoIterator<Item = Place>) -> Result<Value> {
    let entries = places.into_iter().map(|place| Ok((r::symbol(place.name)?, place.home)));
    bind(&entries.collect::<Result<Vec<_>>>()?, false)
}

/// `bound` is what [`bind`] gave.
pub fn next_changed(bound: Value, start: usize, inherits: bool) -> Result<Option<usize>> {
    if bound.is_null() {
        return Ok(None);
    }
    let Bound { symbols, environments, values } = Bound::from_r(bound);
    LookUps { symbols, environments, values, inherits }.next_changed(start)
}

pub fn hashed(pairs: Vec<(Value, u128)>) -> Result<Value> {
    if pairs.is_empty() {
        return Ok(Value::null());
    }
    let (values, hashes): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
    let hashes: Vec<_> = hashes.into_iter().flat_map(u128::to_le_bytes).collect();
    Hashed { values: *r::list(&values)?.keep(), hashes: *r::raw(&hashes)?.keep() }.to_r()
}

/// `record` is what [`hashed`] gave.
fn has_same_hashes(record: Value) -> Result<bool> {
    let Hashed { values, hashes: before } = Hashed::from_r(record);
    let mut reader = Reader::new(Bindings::default());
    reader.probe().keeps_all_text = false;
    let mut hashes = Vec::new();
    for value in elements_of(values) {
        hashes.extend(reader.read(value, Depth::Surface, "")?.digest.hash.to_le_bytes());
    }
    Ok(before.plain_bytes() == Some(&hashes))
}

pub fn list_names(environments: &[Value]) -> Result<Value> {
    let listings = r::allocate(Type::VECSXP, environments.len())?.keep();
    for (index, &environment) in environments.iter().enumerate() {
        listings.set(index, Listing { environment, names: *r::names_in(environment)?.keep() }.to_r()?);
    }
    Ok(if environments.is_empty() { Value::null() } else { *listings })
}

/// The names that an environment has gained. They are in `now`.
fn added_names(listing: Listing, now: Value) -> Vec<Value> {
    let (before, now) =
        (listing.names.plain_strings().unwrap_or_default(), now.plain_strings().unwrap_or_default());
    if before == now {
        return Vec::new();
    }
    let before: HashSet<_> = before.iter().collect();
    now.iter().filter(|name| !before.contains(name)).copied().collect()
}

fn each_listing(listings: Value) -> impl Iterator<Item = Value> {
    (0..listings.plain_len(Type::VECSXP).unwrap_or_default()).map(move |index| listings.plain_at(index))
}

impl Snapshot {
    pub fn holds(self) -> Result<bool> {
        Ok(next_changed(self.checks, 0, true)?.is_none()
            && next_changed(self.variables, 0, true)?.is_none()
            && next_changed(self.fields, 0, false)?.is_none()
            && next_changed(self.guessed, 0, false)?.is_none()
            && (self.data.is_null()
                || self.sample.plain_bytes() == Some(&sample(self.data.plain_elements())))
            && (self.process.is_null() || self.process.as_number() == Some(std::process::id().into()))
            && self.has_no_new_names()?
            && self.are_tables_unchanged()?)
    }

    fn has_no_new_names(self) -> Result<bool> {
        for listing in each_listing(self.whole_environments).map(Listing::from_r) {
            if !added_names(listing, *r::names_in(listing.environment)?.keep()).is_empty() {
                return Ok(false);
            }
        }
        for record in each_listing(self.scopes) {
            let listing = Listing::from_r(record);
            let now = r::names_in(listing.environment)?.keep();
            if added_names(listing, *now).into_iter().any(|name| self.may_matter(name)) {
                return Ok(false);
            }
            Listing { names: *now, ..listing }.write_to(record);
        }
        Ok(true)
    }

    fn may_matter(self, name: Value) -> bool {
        let may_be_method = name.string_bytes().contains(&b'.') && name.string_bytes() != b".Random.seed";
        may_be_method || self.words.plain_strings().is_none_or(|words| words.contains(&name))
    }

    pub fn are_tables_unchanged(self) -> Result<bool> {
        Ok((self.tables.is_null() || has_same_hashes(self.tables)?)
            && (self.frames.is_null() || !may_change_in_place()? || has_same_hashes(self.frames)?))
    }

    /// Each field that has changed or appeared, with the value that it had.
    pub fn changed_fields(self) -> Result<Vec<(Place, Option<Value>)>> {
        // A view may have to be brought up to date first.
        let mut start = 0;
        while let Some(index) = next_changed(self.checks, start, true)? {
            start = index + 1;
        }
        let (mut changed, mut start) = (Vec::new(), 0);
        while let Some(index) = next_changed(self.fields, start, false)? {
            let Bound { symbols, environments, values } = Bound::from_r(self.fields);
            let name = symbols.plain_at(index).symbol_name().expect("a symbol");
            let old = Some(values.plain_at(index)).filter(|&old| old != symbols);
            changed.push((Place { home: environments.plain_at(index), name }, old));
            start = index + 1;
        }
        for listing in each_listing(self.whole_environments).map(Listing::from_r) {
            let added = added_names(listing, *r::names_in(listing.environment)?.keep());
            changed.extend(added.into_iter().map(|name| (Place { home: listing.environment, name }, None)));
        }
        Ok(changed)
    }
}

pub fn is_data(value: Value) -> bool {
    value.kind().is_vector()
}

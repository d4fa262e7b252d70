//! *Live* parts, which are read at each call because no variable shows that they have changed: reactive values,
//! active bindings, options and the like.

use crate::cached::dependencies::bindings::Bindings;
use crate::cached::dependencies::reader::{Reader, Reading};
use crate::cached::dependencies::references::{Depth, References, is_live_view, new_fingerprint};
use crate::cached::dependencies::sample::sample;
use crate::cached::syntax::words::Words;
use crate::failure::Result;
use crate::inspect::Walk;
use crate::r::record::record;
use crate::r::{self, Type, Value, callbacks};
use std::hash::{Hash, Hasher};

/// Where the value of a live part comes from.
#[derive(Clone, Copy)]
pub enum Source {
    Active,
    Changing,
    Domain,
    Methods,
    Outline,
    Setting,
    SettingsAmong,
    TimeZone,
}

impl Source {
    /// In the order above.
    const ALL: [Self; 8] = [
        Self::Active,
        Self::Changing,
        Self::Domain,
        Self::Methods,
        Self::Outline,
        Self::Setting,
        Self::SettingsAmong,
        Self::TimeZone,
    ];

    /// Gives the value in a list. The arguments are those of the callback.
    fn read(self, arguments: &[Value]) -> Result<Value> {
        match (self, arguments) {
            (Self::Active, &[name, home, is_isolated]) => callbacks::read_active(name, home, is_isolated),
            (Self::Changing, &[object, paths, is_isolated]) => {
                callbacks::read_changing(object, paths, is_isolated)
            }
            (Self::Domain, &[fields, is_isolated]) => callbacks::read_domain(fields, is_isolated),
            (Self::Methods, &[generic]) => callbacks::read_methods(generic),
            (Self::Outline, &[namespace]) => callbacks::read_outline(namespace),
            (Self::Setting, &[reader, name, is_isolated]) => {
                callbacks::read_setting(reader, name, is_isolated)
            }
            (Self::SettingsAmong, &[reader, words, builds_names]) => {
                callbacks::read_settings_among(reader, words, builds_names)
            }
            (Self::TimeZone, []) => callbacks::read_time_zone(),
            _ => unreachable!("a live part has the arguments of its source"),
        }
    }
}

pub struct Live {
    pub label: String,
    pub source: Source,
    pub arguments: Vec<Value>,
    /// A call that changes it is not stored.
    pub is_guarded: bool,
    /// The value in a list, once it has been read.
    pub outcome: Option<(Value, Reading)>,
}

record! {
    pub struct LiveRecord {
        /// Which of the plan's parts it is.
        index,
        source,
        arguments,
        is_guarded,
        /// The last value in a list, and a sample of it if the same object must give the same hash.
        boxed,
        sample,
        /// Of what it led to, with the objects whose addresses are in that.
        fingerprint,
        objects,
    }
}

impl Live {
    pub fn new(label: String, source: Source, arguments: Vec<Value>) -> Self {
        Self { label, source, arguments, is_guarded: false, outcome: None }
    }

    pub fn read(&mut self, reader: &mut Reader) -> Result<()> {
        let boxed = reader.hold(self.source.read(&self.arguments)?)?;
        self.outcome = Some((boxed, reader.read(boxed.plain_at(0), Depth::Whole, &self.label)?));
        Ok(())
    }

    pub fn to_r(&self, index: usize, names: &NameRule) -> Result<Value> {
        let (boxed, reading) = self.outcome.as_ref().expect("it has been read");
        LiveRecord {
            index: *r::double(index as f64)?.keep(),
            source: *r::integer(self.source as i32)?.keep(),
            arguments: *r::list(&self.arguments)?.keep(),
            is_guarded: Value::logical(self.is_guarded),
            boxed: *boxed,
            sample: *lasting_sample(*boxed, reading)?.keep(),
            fingerprint: *r::raw(&names.fingerprint(&reading.references)?)?.keep(),
            objects: *r::list(&reading.references.objects().collect::<Vec<_>>())?.keep(),
        }
        .to_r()
    }
}

/// Which of the texts in a value could lead a walk further.
pub struct NameRule {
    pub follows_words: bool,
    pub uses_all_words: bool,
    /// The environments in which it would look for them.
    pub scopes: Vec<Value>,
}

impl NameRule {
    pub fn words_in(&self, references: &References, walk: &Walk) -> Result<Words> {
        references.words(self.follows_words, walk)
    }

    /// Adds the words that matter, and tells whether there are any.
    pub fn add_relevant(&self, words: &Words, fingerprint: &mut impl Hasher) -> Result<bool> {
        let mut relevant = Vec::new();
        if self.uses_all_words || !words.exports.is_empty() || !words.setting_readers()?.is_empty() {
            relevant.extend(words.all());
        } else if !words.is_empty() {
            for &scope in &self.scopes {
                relevant.extend(words.among(scope)?);
            }
        }
        let mut spellings: Vec<_> = relevant.iter().map(Value::string_bytes).collect();
        spellings.sort_unstable();
        spellings.hash(fingerprint);
        Ok(!relevant.is_empty())
    }

    /// A hash that two values share if they lead a walk to the same things.
    fn fingerprint(&self, references: &References) -> Result<[u8; 8]> {
        let (mut fingerprint, walk) = (new_fingerprint(), Walk::default());
        references.add_to_fingerprint(&mut fingerprint)?;
        self.add_relevant(&self.words_in(references, &walk)?, &mut fingerprint)?;
        Ok(fingerprint.finish().to_le_bytes())
    }
}

fn lasting_sample(boxed: Value, Reading { digest, references, .. }: &Reading) -> Result<Value> {
    if digest.holds_table || !references.whole_environments.is_empty() || references.has_changing_view {
        return Ok(Value::null());
    }
    r::raw(&sample(&leaves(boxed)?))
}

/// A reader wraps what it read in new lists. These are their names, and the objects inside.
fn leaves(boxed: Value) -> Result<Vec<Value>> {
    const MOST_WRAPPED: usize = 64;
    let mut parts = vec![boxed];
    let mut leaves = Vec::new();
    while let Some(part) = parts.pop() {
        let room = MOST_WRAPPED.saturating_sub(leaves.len() + parts.len());
        let short = part
            .as_vector()
            .filter(|vector| matches!(vector.kind(), Type::STRSXP | Type::VECSXP) && vector.len() <= room);
        match short.and_then(|vector| Some((vector, vector.names()?))) {
            Some((vector, names)) if is_live_view(part) || !r::any_other_attribute(&[part])? => {
                // These two marks keep the shape.
                leaves.push(Value::logical(vector.kind() == Type::STRSXP));
                parts.push(Value::base_environment());
                parts.extend((0..vector.len()).map(|index| vector.at(index)).chain([names]));
            }
            _ => leaves.push(part),
        }
    }
    Ok(leaves)
}

pub enum Update {
    Same,
    Hash(u128),
    /// The value leads to other things than it did.
    WalkAgain,
}

/// `record` is a [`LiveRecord`], which is brought up to date.
pub fn read_again(record: Value, names: impl FnOnce() -> NameRule) -> Result<Update> {
    let live = LiveRecord::from_r(record);
    let source = Source::ALL[live.source.as_number().expect("the number of a source") as usize];
    let boxed = source.read(live.arguments.plain_elements())?.keep();
    let now = leaves(*boxed)?;
    if !live.sample.is_null()
        && now == leaves(live.boxed)?
        && live.sample.plain_bytes() == Some(&sample(&now))
    {
        return Ok(Update::Same);
    }
    let mut reader = Reader::new(Bindings::default());
    let names = names();
    reader.probe().keeps_all_text = names.follows_words;
    let reading = reader.read(boxed.plain_at(0), Depth::Whole, "")?;
    if reader.problem.is_some()
        || live.fingerprint.plain_bytes() != Some(&names.fingerprint(&reading.references)?)
    {
        return Ok(Update::WalkAgain);
    }
    LiveRecord { boxed: *boxed, sample: *lasting_sample(*boxed, &reading)?.keep(), ..live }.write_to(record);
    Ok(Update::Hash(reading.digest.hash))
}

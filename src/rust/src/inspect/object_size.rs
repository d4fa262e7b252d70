//! Exactly what `object.size()` gives, and whether the value has an environment that it does not look into.
//!
//! Through R's public API, listing a node's attributes costs several times what R's own walk
//! spends on the node. So a value that needs many listings goes to `object.size()`, and so does
//! code, whose byte code the API does not show. That takes a second walk, for environments.

use super::alive::is_permanent;
use super::bytes;
use super::held_size::holds_environment;
use crate::failure::Result;
use crate::r::{self, Kind, Type, Value, callbacks};
use foldhash::HashSet;

/// The walk may ask R about this many nodes, and one more for each few that it has done by itself.
const FREE_QUESTIONS: usize = 12;
const NODES_PER_QUESTION: usize = 32;
const DEEPEST: usize = 32;
/// A list that has the same parts many times over can take very long.
const NODES_PER_POLL: usize = 1 << 20;
/// How many nodes wait for a check that R makes for all at once.
const BATCH_LEN: usize = 32;
/// Up to this many strings, comparing each pair is quicker than hashing.
const FEW_STRINGS: usize = 16;

pub struct Shallow {
    pub size: u64,
    /// The value may keep more alive than that.
    pub holds_environment: bool,
}

pub fn object_size(value: Value) -> Result<Shallow> {
    let (plain, texts) = (Nodes::new(), Nodes::new());
    let mut walk = Sizer { nodes: 0, questions: 0, plain, texts, string_bytes: 0, holds_environment: false };
    match walk.size_of(value, 0)? {
        Some(size) if walk.settle()? => {
            Ok(Shallow { size: size + walk.string_bytes, holds_environment: walk.holds_environment })
        }
        _ => size_by_r(value),
    }
}

fn size_by_r(value: Value) -> Result<Shallow> {
    let size = callbacks::object_size(value)?;
    let bytes = size.plain_bytes().and_then(|bytes| bytes.try_into().ok());
    let size = f64::from_ne_bytes(bytes.expect("object.size() gives one double")) as u64;
    Ok(Shallow { size, holds_environment: holds_environment(value)? })
}

/// Spares a small value an allocation.
struct Nodes {
    items: [Value; BATCH_LEN],
    len: usize,
}

impl Nodes {
    fn new() -> Self {
        Self { items: [Value::null(); BATCH_LEN], len: 0 }
    }

    fn push(&mut self, node: Value) {
        self.items[self.len] = node;
        self.len += 1;
    }

    fn take_all(&mut self) -> &[Value] {
        &self.items[..std::mem::take(&mut self.len)]
    }
}

struct Sizer {
    nodes: usize,
    questions: usize,
    /// Vectors that were taken to have no attribute but names.
    plain: Nodes,
    /// Character vectors, whose strings wait in case the walk gives up.
    texts: Nodes,
    string_bytes: u64,
    holds_environment: bool,
}

/// Like `?`, for the `None` that means R should do it.
macro_rules! or_give_up {
    ($option:expr) => {
        match $option {
            Some(value) => value,
            None => return Ok(None),
        }
    };
}

impl Sizer {
    fn may_ask(&mut self) -> Option<()> {
        self.questions += 1;
        (self.questions <= FREE_QUESTIONS + self.nodes / NODES_PER_QUESTION).then_some(())
    }

    /// Does what is waiting. False if a vector had more attributes than it was taken to.
    fn settle(&mut self) -> Result<bool> {
        if r::any_other_attribute(self.plain.take_all())? {
            return Ok(false);
        }
        for &text in self.texts.take_all() {
            self.string_bytes += distinct_strings(text)?;
        }
        Ok(true)
    }

    fn size_of(&mut self, value: Value, depth: usize) -> Result<Option<u64>> {
        self.nodes += 1;
        if self.nodes % NODES_PER_POLL == 0 {
            r::poll()?;
        }
        if depth > DEEPEST || (self.plain.len.max(self.texts.len) == BATCH_LEN && !self.settle()?) {
            return Ok(None);
        }
        let vector = value.as_vector();
        let (kind, len) = match vector {
            Some(vector) => (vector.kind(), vector.len()),
            None => (value.kind(), value.len()?),
        };
        let mut size = match kind {
            Type::NILSXP => return Ok(Some(0)),
            Type::SYMSXP => return Ok(Some(bytes::NODE)),
            Type::ENVSXP => {
                self.holds_environment = self.holds_environment || !is_permanent(value)?;
                bytes::NODE
            }
            Type::STRSXP => {
                self.texts.push(value);
                bytes::vector(kind, len)
            }
            _ if kind.width().is_some() || (kind == Type::VECSXP && vector.is_some()) => {
                bytes::vector(kind, len)
            }
            _ => {
                or_give_up!(self.may_ask());
                let part = size_by_r(value)?;
                self.holds_environment |= part.holds_environment;
                return Ok(Some(part.size));
            }
        };
        if value.has_attributes() {
            let names = vector.filter(|_| !value.has_class()).and_then(|vector| vector.names());
            size += or_give_up!(self.size_of_attributes(value, names, depth + 1)?);
        }
        if kind == Type::VECSXP {
            for &element in value.plain_elements() {
                size += or_give_up!(self.size_of(element, depth + 1)?);
            }
        }
        Ok(Some(size))
    }

    /// `names` is there if the owner is likely to have no other attribute.
    fn size_of_attributes(
        &mut self,
        owner: Value,
        names: Option<Value>,
        depth: usize,
    ) -> Result<Option<u64>> {
        if let Some(names) = names.filter(|names| !names.is_null()) {
            self.plain.push(owner);
            return Ok(self.size_of(names, depth)?.map(|size| bytes::ATTRIBUTE + size));
        }
        let list;
        let attributes = match r::usual_attributes(owner)? {
            Some(attributes) => attributes,
            None => {
                or_give_up!(self.may_ask());
                list = r::attributes_of(owner)?.keep();
                list.named_elements()?
            }
        };
        let mut size = 0;
        for (name, shown) in attributes {
            // What is stored belongs to the owner, so it outlives the list.
            let stored = bytes::stored_attribute(owner, name, shown)?;
            size += bytes::ATTRIBUTE + or_give_up!(self.size_of(stored, depth)?);
        }
        Ok(Some(size))
    }
}

/// A string counts once in each vector. R keeps one copy of each, so addresses tell them apart.
fn distinct_strings(vector: Value) -> Result<u64> {
    let expanded: Vec<Value>;
    let strings = match vector.plain_strings() {
        Some(strings) => strings,
        None => {
            expanded = (0..vector.len()?).map(|index| vector.at(index)).collect::<Result<_>>()?;
            &expanded
        }
    };
    if strings.len() <= FEW_STRINGS {
        let firsts = strings.iter().enumerate().filter(|&(index, string)| !strings[..index].contains(string));
        return Ok(firsts.map(|(_, &string)| bytes::string(string)).sum());
    }
    let mut seen = HashSet::with_capacity_and_hasher(strings.len().min(1 << 20), Default::default());
    Ok(strings.iter().filter(|&&string| seen.insert(string)).map(|&string| bytes::string(string)).sum())
}

//! `cache_key()`: XXH3-128 of an encoding of a value that shows nothing of how R holds it.
//!
//! Users store these keys, so the encoding never changes. Each node is its type, its length, its
//! data and the count and names of its attributes; then come its elements and the attributes' values.

use super::numbers::canonical;
use super::walk::Walk;
use crate::failure::{Failure, Result};
use crate::r::{self, Encoding, Type, Value};
use foldhash::HashMap;
use twox_hash::XxHash3_128;

const SOURCE_ATTRIBUTES: [&[u8]; 3] = [b"srcref", b"srcfile", b"wholeSrcref"];
/// In `function(x) x` as a call, the source reference is the cell after the body.
const FUNCTION_CELLS: usize = 3;
const BUFFER_LEN: usize = 8 << 10;
const ELEMENTS_PER_BATCH: usize = 256;

// Marks that no type number uses.
const S4_FLAG: u8 = 0x40;
const SEEN_BEFORE: u8 = 0x80;
// These stand where the length of a string would.
const NA_STRING: u32 = u32::MAX;
const BYTES_STRING: u32 = u32::MAX - 1;

enum Task {
    Visit(Value),
    /// A value that is known to have no attribute but `names`, `dim` and `dimnames`.
    VisitPlain(Value),
    /// The elements of a list from this index on.
    Elements(Value, usize),
}

struct Hasher {
    walk: Walk,
    tasks: Vec<Task>,
    /// Environments in the order they were met, which is how a cycle names them.
    environments: HashMap<Value, usize>,
    native_is_utf8: bool,
    state: XxHash3_128,
    /// Gathers small writes, for which the hash's own call would cost more than the hashing.
    buffer: Vec<u8>,
    scratch: Vec<u8>,
}

pub fn hash(value: Value, native_is_utf8: bool) -> Result<u128> {
    let mut hasher = Hasher {
        walk: Walk::new()?,
        tasks: vec![Task::Visit(value)],
        environments: HashMap::default(),
        native_is_utf8,
        state: XxHash3_128::new(),
        buffer: Vec::with_capacity(BUFFER_LEN),
        scratch: Vec::new(),
    };
    while let Some(task) = hasher.tasks.pop() {
        hasher.walk.step()?;
        match task {
            Task::Visit(value) => hasher.visit(value, false)?,
            Task::VisitPlain(value) => hasher.visit(value, true)?,
            Task::Elements(list, start) => hasher.queue_elements(list, start)?,
        }
    }
    hasher.state.write(&hasher.buffer);
    Ok(hasher.state.finish_128())
}

impl Hasher {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        if self.buffer.len() + bytes.len() > BUFFER_LEN {
            self.state.write(&self.buffer);
            self.buffer.clear();
        }
        if bytes.len() > BUFFER_LEN { self.state.write(bytes) } else { self.buffer.extend_from_slice(bytes) }
    }

    fn write_count(&mut self, count: usize) {
        self.write(&(count as u64).to_le_bytes());
    }

    fn queue_elements(&mut self, list: Value, start: usize) -> Result<()> {
        let len = list.len()?;
        let end = len.min(start + ELEMENTS_PER_BATCH);
        let elements = (start..end).map(|index| list.at(index)).collect::<Result<Vec<_>>>()?;
        let task = if r::any_other_attribute(&elements)? { Task::Visit } else { Task::VisitPlain };
        self.tasks.extend((end < len).then_some(Task::Elements(list, end)));
        self.tasks.extend(elements.into_iter().rev().map(task));
        Ok(())
    }

    fn visit(&mut self, value: Value, is_plain: bool) -> Result<()> {
        let (kind, len) = (value.kind(), value.len()?);
        if let Some(&number) = (kind == Type::Environment).then(|| self.environments.get(&value)).flatten() {
            self.write(&[SEEN_BEFORE]);
            self.write_count(number);
            return Ok(());
        }
        self.write(&[kind as u8 | if value.is_s4() { S4_FLAG } else { 0 }]);
        self.write_count(len);
        let mut children = Vec::new();
        let mut has_attributes =
            !(is_plain && value.as_vector().and_then(|vector| vector.names()).is_some_and(Value::is_null));
        match kind {
            Type::Null | Type::S4 => {}
            Type::Symbol => self.write_string(value.symbol_name().expect("a symbol"))?,
            Type::Character => self.write_strings(value, len)?,
            Type::List | Type::Expression => children.push(Task::Elements(value, 0)),
            Type::Pairlist | Type::Call => self.write_cells(value, &mut children),
            Type::Closure | Type::Primitive | Type::Environment => {
                if kind == Type::Environment {
                    self.environments.insert(value, self.environments.len());
                }
                let parts = self.walk.parts(value, true)?;
                // What goes by a name is the same everywhere, but its attributes hold paths.
                has_attributes = parts.kind() != Type::Character;
                children.push(Task::Visit(parts));
            }
            Type::Pointer | Type::Other | Type::String => {
                return Err(Failure::raised_by(c"stop_unhashable", &[value]));
            }
            _ => r::for_each_region(value, |region| self.write_numbers(kind, region))?,
        }
        let mut attributes = if has_attributes { self.walk.attributes(value)? } else { Vec::new() };
        if matches!(kind, Type::Closure | Type::Call | Type::Expression) {
            attributes.retain(|(name, _)| !SOURCE_ATTRIBUTES.contains(&name.string_bytes()));
        }
        self.write_attributes(attributes, &mut children)?;
        self.tasks.extend(children.into_iter().rev());
        Ok(())
    }

    fn write_cells(&mut self, first: Value, children: &mut Vec<Task>) {
        let head = first.cell().and_then(|[_, head, _]| head.symbol_name());
        let is_function =
            first.kind() == Type::Call && head.is_some_and(|name| name.string_bytes() == b"function");
        let cells = std::iter::successors(first.cell(), |[_, _, rest]| rest.cell());
        for [tag, element, _] in cells.take(if is_function { FUNCTION_CELLS } else { usize::MAX }) {
            children.extend([Task::Visit(tag), Task::Visit(element)]);
        }
        self.write_count(children.len() / 2);
    }

    /// In the order of their names, since `identical()` ignores the order that they were set in.
    fn write_attributes(&mut self, attributes: Vec<(Value, Value)>, children: &mut Vec<Task>) -> Result<()> {
        let mut kept = Vec::with_capacity(attributes.len());
        for (name, value) in attributes {
            kept.push((if self.is_utf8(name) { name } else { self.walk.hold(r::to_utf8(name)?)? }, value));
        }
        kept.sort_by(|(one, _), (other, _)| one.string_bytes().cmp(other.string_bytes()));
        self.write_count(kept.len());
        for (name, value) in kept {
            self.write_string(name)?;
            children.push(Task::Visit(value));
        }
        Ok(())
    }

    fn write_strings(&mut self, vector: Value, len: usize) -> Result<()> {
        for index in 0..len {
            self.walk.step()?;
            self.write_string(
                vector.plain_strings().map_or_else(|| vector.at(index), |strings| Ok(strings[index]))?,
            )?;
        }
        Ok(())
    }

    fn is_utf8(&self, string: Value) -> bool {
        match string.encoding() {
            Encoding::Utf8 => true,
            Encoding::Native => self.native_is_utf8 || string.string_bytes().is_ascii(),
            Encoding::Latin1 | Encoding::Bytes => false,
        }
    }

    #[inline]
    fn write_string(&mut self, mut string: Value) -> Result<()> {
        if string.is_na_string() {
            self.write(&NA_STRING.to_le_bytes());
            return Ok(());
        }
        if !self.is_utf8(string) {
            match string.encoding() {
                Encoding::Bytes => self.write(&BYTES_STRING.to_le_bytes()),
                _ => string = r::to_utf8(string)?,
            }
        }
        let bytes = string.string_bytes();
        self.write(&(bytes.len() as u32).to_le_bytes());
        self.write(bytes);
        Ok(())
    }

    fn write_numbers(&mut self, kind: Type, region: &[u8]) {
        let mut scratch = std::mem::take(&mut self.scratch);
        self.write(canonical(kind, region, &mut scratch));
        self.scratch = scratch;
    }
}

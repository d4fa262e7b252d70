//! XXH3-128 of an encoding of a value that shows nothing of how R holds it.
//!
//! Users store these keys, so the encoding never changes. Each node is its type, its length, its
//! data and the count and names of its attributes; then come its elements and the attributes' values.

use super::encoder::Encoder;
use super::halves::{LONG_LEN, hash_halves};
use super::incidental::{Attributes, drop_incidental, is_table, keeps_raw_bits};
use super::walk::Walk;
use crate::failure::{Failure, Result};
use crate::r::{self, Kind, Type, Value, Vector, callbacks};
use foldhash::HashMap;

/// In `function(x) x` as a call, the source reference is the cell after the body.
const FUNCTION_CELLS: usize = 3;
const ELEMENTS_PER_BATCH: usize = 256;

// Marks that no type number uses.
const SEEN_BEFORE: u8 = 0x80;
const PROXY: u8 = 0x81;

enum Task {
    Visit(Value),
    /// A value that is known to have no attribute but `names`, `dim` and `dimnames`.
    VisitPlain(Value),
    /// The elements of a list from this index on.
    Elements(Value, usize),
    /// Entering and leaving keep the trail.
    Enter(Step),
    Leave,
    /// What follows is in this context.
    Switch(Context),
}

/// From a value to a part of it. `path_to()` in R makes these into text.
#[derive(Clone, Copy)]
enum Step {
    Element(Value, usize),
    Attribute(Value, Value),
    /// To what R gave for the insides of the value.
    Insides(Value),
}

/// What the value at hand is a part of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Context {
    Data,
    /// An attribute such as `names` or `levels`.
    Label,
    Code,
}

/// Decides what the parts of a value count by that are more than their contents.
pub trait Guide {
    /// `cache_key()` takes no notes, and hashes a long vector in one piece, since its keys never change.
    const IS_TRACKING: bool;

    /// What the object counts by, `NULL` if by itself, or `FALSE` if it cannot be seen into.
    fn proxy(&mut self, walk: &Walk, object: Value) -> Result<Value>;
    /// What a function or an environment counts by, or `FALSE`.
    fn insides(&mut self, walk: &Walk, value: Value) -> Result<Value>;
    /// What the environment of a formula counts by.
    fn formula_scope(&mut self, walk: &Walk, formula: Value, environment: Value) -> Result<Value>;

    fn note_text(&mut self, _vector: Value, _context: Context) {}
    fn note_language(&mut self, _code: Value) {}
    fn note_class(&mut self, _class: Value) {}
}

#[derive(Clone, Copy)]
pub struct Digest {
    pub hash: u128,
    pub holds_table: bool,
    /// A data frame, other than one from a mapped file.
    pub holds_frame: bool,
    /// The hash took long enough to be worth remembering.
    pub is_long: bool,
}

pub struct Hasher<G> {
    pub guide: G,
    walk: Walk,
    tasks: Vec<Task>,
    /// Environments in the order they were met, which is how a cycle names them.
    environments: HashMap<Value, usize>,
    context: Context,
    holds_table: bool,
    holds_frame: bool,
    has_long_vector: bool,
    /// The steps to the present value. Kept only on a second walk, to a value that was refused.
    trail: Option<Vec<Step>>,
    out: Encoder,
}

fn is_opaque(kind: Type) -> bool {
    use Type::{BCODESXP, CHARSXP, DOTSXP, EXTPTRSXP, PROMSXP, WEAKREFSXP};
    matches!(kind, EXTPTRSXP | WEAKREFSXP | BCODESXP | PROMSXP | DOTSXP | CHARSXP)
}

fn is_label(attribute: Value) -> bool {
    matches!(attribute.string_bytes(), b"names" | b"row.names" | b"dimnames" | b"levels" | b"class")
}

impl<G: Guide> Hasher<G> {
    pub fn new(guide: G, native_is_utf8: Option<bool>) -> Self {
        Self {
            guide,
            walk: Walk::default(),
            tasks: Vec::new(),
            environments: HashMap::default(),
            context: Context::Data,
            holds_table: false,
            holds_frame: false,
            has_long_vector: false,
            trail: None,
            out: Encoder::new(native_is_utf8),
        }
    }

    /// `None` if a part cannot be seen into. `is_plain` is as for [`Task::VisitPlain`].
    pub fn digest(&mut self, value: Value, is_plain: bool) -> Result<Option<Digest>> {
        self.context = Context::Data;
        (self.holds_table, self.holds_frame, self.has_long_vector) = (false, false, false);
        let refused = self.run(value, is_plain)?;
        self.tasks.clear();
        let is_long = self.has_long_vector || self.out.has_overflowed();
        let digest = Digest {
            hash: self.out.finish(),
            holds_table: self.holds_table,
            holds_frame: self.holds_frame,
            is_long,
        };
        Ok(refused.is_none().then_some(digest))
    }

    /// The digest of `list(value)`, which takes no account of the environments in earlier values.
    pub fn digest_alone(&mut self, value: Value) -> Result<Option<Digest>> {
        self.environments.clear();
        self.out.write_head(Value::null(), Type::VECSXP, 1);
        self.out.write_count(0);
        self.digest(value, false)
    }

    /// Replaces the environments that count as met before.
    pub fn swap_environments(&mut self, met: HashMap<Value, usize>) -> HashMap<Value, usize> {
        std::mem::replace(&mut self.environments, met)
    }

    /// The error for a list that [`Self::digest`] gave up on, with the path to the cause.
    pub fn refuse(mut self, list: Value) -> Failure {
        self.trail = Some(Vec::new());
        let mut trace = || {
            let refused = r::list(&[self.run(list, false)?.unwrap_or_else(Value::null)])?.keep();
            Ok(Failure::raised(callbacks::stop_unhashable(*refused, *self.trail_to_r()?.keep())))
        };
        trace().unwrap_or_else(|failure| failure)
    }

    /// Gives the part that cannot be seen into, if there is one.
    fn run(&mut self, value: Value, is_plain: bool) -> Result<Option<Value>> {
        self.tasks.push(if is_plain { Task::VisitPlain(value) } else { Task::Visit(value) });
        while let Some(task) = self.tasks.pop() {
            self.walk.step()?;
            match task {
                Task::Visit(value) | Task::VisitPlain(value) => {
                    if !self.visit(value, matches!(task, Task::VisitPlain(_)))? {
                        return Ok(Some(value));
                    }
                }
                Task::Elements(list, start) => self.queue_elements(list, start)?,
                Task::Enter(step) => self.trail.iter_mut().for_each(|trail| trail.push(step)),
                Task::Leave => drop(self.trail.as_mut().and_then(Vec::pop)),
                Task::Switch(context) => self.context = context,
            }
        }
        Ok(None)
    }

    fn descend(&self, step: Step, task: Task, tasks: &mut Vec<Task>) {
        match self.trail {
            Some(_) => tasks.extend([Task::Enter(step), task, Task::Leave]),
            None => tasks.push(task),
        }
    }

    /// A list of `list(owner, part)`. The part is a number, a name, or `NULL` for the insides.
    fn trail_to_r(&self) -> Result<Value> {
        let trail = self.trail.as_deref().unwrap_or_default();
        let steps = r::allocate(Type::VECSXP, trail.len())?.keep();
        for (index, &step) in trail.iter().enumerate() {
            let (owner, part) = match step {
                Step::Element(owner, index) => (owner, r::double(index as f64 + 1.0)?),
                Step::Attribute(owner, name) => (owner, r::character(std::iter::once(name))?),
                Step::Insides(owner) => (owner, Value::null()),
            };
            steps.set(index, r::list(&[owner, *part.keep()])?);
        }
        Ok(*steps)
    }

    /// Has the tasks that `add` appends run in another context.
    fn within(
        &mut self,
        context: Context,
        tasks: &mut Vec<Task>,
        add: impl FnOnce(&mut Self, &mut Vec<Task>),
    ) {
        let is_other = G::IS_TRACKING && context != self.context;
        tasks.extend(is_other.then_some(Task::Switch(context)));
        add(self, tasks);
        tasks.extend(is_other.then_some(Task::Switch(self.context)));
    }

    fn label_context(&self) -> Context {
        if self.context == Context::Code { Context::Code } else { Context::Label }
    }

    #[inline]
    fn write_leaf(&mut self, value: Value) -> Result<bool> {
        let is_leaf = self.out.write_leaf(value)?;
        if G::IS_TRACKING && is_leaf && value.kind() == Type::STRSXP {
            self.guide.note_text(value, self.context);
        }
        Ok(is_leaf)
    }

    fn queue_elements(&mut self, list: Value, mut start: usize) -> Result<()> {
        let len = list.len()?;
        if let Some(list) = list.as_vector() {
            while start < len && self.write_leaf(list.at(start))? {
                self.walk.step()?;
                start += 1;
            }
        }
        if start == len {
            return Ok(());
        }
        let end = len.min(start + ELEMENTS_PER_BATCH);
        let elements = (start..end).map(|index| list.at(index)).collect::<Result<Vec<_>>>()?;
        let task = if r::any_other_attribute(&elements)? { Task::Visit } else { Task::VisitPlain };
        self.tasks.extend((end < len).then_some(Task::Elements(list, end)));
        if self.trail.is_none() {
            self.tasks.extend(elements.into_iter().rev().map(task));
            return Ok(());
        }
        for (index, element) in (start..end).zip(elements).rev() {
            self.tasks.extend([Task::Leave, task(element), Task::Enter(Step::Element(list, index))]);
        }
        Ok(())
    }

    /// The short way for a list that is known to be plain. False for anything else, or if it has dimensions.
    fn write_record(&mut self, value: Value) -> Result<bool> {
        let list = value.as_vector().filter(|vector| vector.kind() == Type::VECSXP && self.trail.is_none());
        let Some((list, names)) = list.and_then(|list| Some((list, list.names()?))) else { return Ok(false) };
        self.out.write_head(value, Type::VECSXP, list.len());
        self.out.write_count(usize::from(!names.is_null()));
        if !names.is_null() {
            self.out.write_string(Value::names_string())?;
            self.tasks.extend(G::IS_TRACKING.then_some(Task::Switch(self.context)));
            self.tasks.push(Task::Visit(names));
            self.tasks.extend(G::IS_TRACKING.then_some(Task::Switch(self.label_context())));
        }
        self.tasks.push(Task::Elements(value, 0));
        Ok(true)
    }

    /// False if the value cannot be seen into.
    fn visit(&mut self, value: Value, is_plain: bool) -> Result<bool> {
        if (is_plain && self.write_record(value)?) || self.write_leaf(value)? {
            return Ok(true);
        }
        let (kind, len) = (value.kind(), value.len()?);
        if let Some(&number) = (kind == Type::ENVSXP).then(|| self.environments.get(&value)).flatten() {
            self.out.write(&[SEEN_BEFORE]);
            self.out.write_count(number);
            return Ok(true);
        }
        let mut children = Vec::new();
        let is_object =
            matches!(kind, Type::EXTPTRSXP | Type::WEAKREFSXP) || (!is_plain && value.has_class());
        let proxy = if is_object { self.guide.proxy(&self.walk, value)? } else { Value::null() };
        match (proxy.kind(), kind) {
            (Type::LGLSXP, _) => return Ok(false),
            (Type::NILSXP, _) if is_opaque(kind) => return Ok(false),
            (Type::NILSXP, _) => {
                if !self.write_node(value, kind, len, is_plain, &mut children)? {
                    return Ok(false);
                }
            }
            _ => {
                self.out.write(&[PROXY]);
                self.descend(Step::Insides(value), Task::Visit(proxy), &mut children);
            }
        }
        self.tasks.extend(children.into_iter().rev());
        Ok(true)
    }

    /// False if the value cannot be seen into.
    fn write_node(
        &mut self,
        value: Value,
        kind: Type,
        len: usize,
        is_plain: bool,
        children: &mut Vec<Task>,
    ) -> Result<bool> {
        self.out.write_head(value, kind, len);
        let mut attributes = match value.as_vector().filter(|_| is_plain).and_then(Vector::names) {
            _ if !value.has_attributes() => Vec::new(),
            Some(names) if !names.is_null() => vec![(Value::names_string(), names)],
            _ => self.walk.attributes(value)?,
        };
        let is_formula = || attributes.iter().any(|(name, _)| name.string_bytes() == b".Environment");
        if matches!(kind, Type::SYMSXP | Type::LANGSXP) && self.context == Context::Data && !is_formula() {
            self.guide.note_language(value);
        }
        match kind {
            Type::SYMSXP => self.out.write_string(value.symbol_name().expect("a symbol"))?,
            Type::STRSXP => self.write_strings(value, len)?,
            Type::VECSXP | Type::EXPRSXP => children.push(Task::Elements(value, 0)),
            Type::LISTSXP => self.write_cells(value, children),
            Type::LANGSXP => {
                self.within(Context::Code, children, |this, tasks| this.write_cells(value, tasks))
            }
            Type::CLOSXP | Type::BUILTINSXP | Type::SPECIALSXP | Type::ENVSXP => {
                if kind == Type::ENVSXP {
                    self.environments.insert(value, self.environments.len());
                }
                let parts = self.guide.insides(&self.walk, value)?;
                let context = match parts.kind() {
                    Type::LGLSXP => return Ok(false),
                    // What goes by a name is the same everywhere, but its attributes hold paths.
                    Type::STRSXP => {
                        attributes.clear();
                        Context::Code
                    }
                    _ if kind == Type::ENVSXP => Context::Data,
                    _ => Context::Code,
                };
                self.within(context, children, |this, tasks| {
                    this.descend(Step::Insides(value), Task::Visit(parts), tasks)
                });
            }
            _ if kind.width().is_some() => {
                let is_raw_bits = keeps_raw_bits(&attributes);
                if G::IS_TRACKING && kind.width().is_some_and(|width| len * width >= LONG_LEN) {
                    self.has_long_vector = true;
                    self.out.write(hash_halves(value, is_raw_bits)?.as_flattened());
                } else {
                    r::for_each_region(value, |region| self.out.write_numbers(kind, is_raw_bits, region))?;
                }
            }
            _ => {}
        }
        self.holds_table |= G::IS_TRACKING && is_table(&attributes);
        self.holds_frame |= G::IS_TRACKING
            && kind == Type::VECSXP
            && value.inherits("data.frame")
            && !value.plain_elements().iter().any(|column| column.is_mapped());
        drop_incidental(kind, &mut attributes);
        self.write_attributes(value, attributes, children).map(|()| true)
    }

    fn write_cells(&mut self, first: Value, children: &mut Vec<Task>) {
        let head = first.cell().and_then(|[_, head, _]| head.symbol_name());
        let is_function =
            first.kind() == Type::LANGSXP && head.is_some_and(|name| name.string_bytes() == b"function");
        let mut count = 0;
        for (tag, element) in first.cells().take(if is_function { FUNCTION_CELLS } else { usize::MAX }) {
            children.push(Task::Visit(tag));
            self.descend(Step::Element(first, count), Task::Visit(element), children);
            count += 1;
        }
        self.out.write_count(count);
    }

    /// In the order of their names, since `identical()` ignores the order that they were set in.
    fn write_attributes(
        &mut self,
        owner: Value,
        mut attributes: Attributes,
        children: &mut Vec<Task>,
    ) -> Result<()> {
        let is_call = owner.kind() == Type::LANGSXP;
        for (name, value) in &mut attributes {
            if !self.out.is_utf8(*name)? {
                *name = self.walk.hold(r::to_utf8(*name)?)?;
            }
            if is_call && name.string_bytes() == b".Environment" && value.kind() == Type::ENVSXP {
                *value = self.guide.formula_scope(&self.walk, owner, *value)?;
            }
        }
        attributes.sort_by(|(one, _), (other, _)| one.string_bytes().cmp(other.string_bytes()));
        self.out.write_count(attributes.len());
        for (name, value) in attributes {
            self.out.write_string(name)?;
            if G::IS_TRACKING && name.string_bytes() == b"class" {
                self.guide.note_class(value);
            }
            let context = if G::IS_TRACKING && is_label(name) { self.label_context() } else { self.context };
            self.within(context, children, |this, tasks| {
                this.descend(Step::Attribute(owner, name), Task::Visit(value), tasks)
            });
        }
        Ok(())
    }

    fn write_strings(&mut self, vector: Value, len: usize) -> Result<()> {
        self.guide.note_text(vector, self.context);
        for index in 0..len {
            self.walk.step()?;
            self.out.write_string(
                vector.plain_strings().map_or_else(|| vector.at(index), |strings| Ok(strings[index]))?,
            )?;
        }
        Ok(())
    }
}

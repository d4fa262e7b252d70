//! Copies as little of a value as it takes to put other objects in the place of some that it leads to.
//! `result-frames.R` has the functions that this calls.

use crate::cached::dependencies::bindings::{Bindings, is_shared};
use crate::failure::Result;
use crate::inspect::Known;
use crate::r::{self, Kind, Type, Value, callbacks};
use foldhash::HashMap;

/// How one object leads to another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Link {
    Part,
    /// To the parent of an environment, or the environment of a closure.
    Scope,
    /// To the environment of a formula or a promise.
    Formula,
}

#[derive(Clone, Copy)]
pub struct Edge {
    pub holder: Value,
    pub target: Value,
    pub link: Link,
    /// The name of the element, attribute or variable.
    pub name: Value,
}

#[derive(Default)]
pub struct Node {
    /// For an environment, its parent and then the variables that have been taken.
    parts: Vec<Edge>,
    attributes: Vec<Edge>,
    kinds: Vec<Value>,
    holders: Vec<Value>,
    is_changed: bool,
    drops_source: bool,
}

/// The objects that a value leads to.
#[derive(Default)]
pub struct Graph {
    pub bindings: Bindings,
    pub pending: Vec<Edge>,
    /// What was not gone into.
    pub opaque: Vec<Value>,
    nodes: HashMap<Value, Node>,
    replacements: HashMap<(Value, Link), Value>,
}

fn is_source_name(name: Value) -> bool {
    matches!(name.string_bytes(), b"srcref" | b"srcfile" | b"wholeSrcref")
}

impl Graph {
    /// `root` is a list.
    pub fn starting_at(root: Value) -> Self {
        let edge =
            Edge { holder: Value::null(), target: root, link: Link::Part, name: Value::blank_string() };
        Self { pending: vec![edge], ..Self::default() }
    }

    pub fn replace(&mut self, edge: Edge, replacement: Value) {
        self.replacements.insert((edge.target, edge.link), replacement);
        if replacement != edge.target {
            self.mark_changed(edge.holder);
        }
    }

    pub fn mark_changed(&mut self, object: Value) {
        self.nodes.entry(object).or_default().is_changed = true;
    }

    /// Adds the edges that lead on from the target, but for an environment's variables. Tells whether it is new.
    pub fn enter(&mut self, edge: Edge) -> Result<bool> {
        self.bindings.walk.step()?;
        let object = edge.target;
        if let Some(node) = self.nodes.get_mut(&object) {
            node.holders.push(edge.holder);
            return Ok(false);
        }
        if self.is_leaf(object)? {
            return Ok(false);
        }
        let to = |(name, target), link| Edge { holder: object, target, link, name };
        let unnamed = |target| (Value::blank_string(), target);
        let mut node = Node { holders: vec![edge.holder], ..Node::default() };
        if let Some(closure) = object.closure() {
            node.parts.extend([closure.formals, closure.body].map(|part| to(unnamed(part), Link::Part)));
            node.parts.push(to(unnamed(closure.environment), Link::Scope));
        } else if object.is_environment() {
            node.parts.extend(object.parent_environment().map(|parent| to(unnamed(parent), Link::Scope)));
        } else if matches!(object.kind(), Type::VECSXP | Type::EXPRSXP) {
            let names = object.labels()[0];
            for index in 0..object.len()? {
                let name = names.plain_strings().map_or_else(Value::blank_string, |names| names[index]);
                node.parts.push(to((name, object.at(index)?), Link::Part));
            }
        } else {
            node.parts.extend(object.cells().map(|(_, element)| to(unnamed(element), Link::Part)));
        }
        if r::any_other_attribute(&[object])? {
            for (name, value) in self.bindings.walk.attributes(object)? {
                let is_scope = name.string_bytes() == b".Environment" && value.is_environment();
                node.attributes.push(to((name, value), if is_scope { Link::Formula } else { Link::Part }));
            }
        }
        self.pending.extend(node.parts.iter().chain(&node.attributes));
        self.nodes.insert(object, node);
        Ok(true)
    }

    fn is_leaf(&mut self, object: Value) -> Result<bool> {
        if Known::OpaqueClass.has_class_of(object) {
            return Ok(true);
        }
        if Known::SharedClass.has_class_of(object) {
            self.opaque.push(object);
            return Ok(true);
        }
        Ok(match object.kind() {
            Type::ENVSXP if is_shared(object)? => true,
            Type::ENVSXP => {
                let is_cache = object.parent_environment().map_or(Ok(false), is_shared)?
                    && callbacks::is_cache_frame(object)?;
                self.opaque.extend(is_cache.then_some(object));
                is_cache
            }
            Type::CLOSXP => {
                let environment = object.closure().expect("a closure").environment;
                !object.has_class() && self.bindings.package_of(environment)?.is_some()
            }
            // What `parse()` gives has its source on purpose.
            Type::EXPRSXP => !object.attribute(r::known_symbol!("srcfile")?).is_null(),
            Type::VECSXP | Type::LANGSXP | Type::LISTSXP => false,
            kind => !(kind.is_vector() || r::is_slots_only(object)) || !r::any_other_attribute(&[object])?,
        })
    }

    /// For code that has been entered.
    pub fn drop_source(&mut self, code: Value) {
        let node = self.nodes.get_mut(&code).expect("a node");
        let has_source = node.attributes.iter().any(|edge| is_source_name(edge.name))
            || node.parts.iter().any(|edge| edge.target.inherits("srcref"));
        if has_source {
            node.attributes.retain(|edge| !is_source_name(edge.name));
            (node.is_changed, node.drops_source) = (true, true);
        }
    }

    /// Makes these variables parts of an environment that has been entered. `call` goes to `variable_rows()`.
    pub fn take_variables(&mut self, environment: Value, names: &[Value], call: Value) -> Result<()> {
        if names.is_empty() {
            return Ok(());
        }
        let names = r::character(names.iter().copied())?.keep();
        let rows = self.bindings.walk.hold(callbacks::variable_rows(environment, *names, call)?)?;
        let [names, kinds, values] = [0, 1, 2].map(|column| rows.plain_at(column));
        let node = self.nodes.get_mut(&environment).expect("a node");
        for index in 0..values.len()? {
            let (target, name) = (values.at(index)?, names.at(index)?);
            let edge = Edge { holder: environment, target, link: Link::Part, name };
            node.parts.push(edge);
            node.kinds.push(kinds.at(index)?);
            self.pending.push(edge);
        }
        Ok(())
    }

    /// The root with all replacements made.
    pub fn rewritten(mut self, root: Value) -> Result<Value> {
        let mut copies = HashMap::default();
        let changed = self.changed_objects();
        // Only environments can form a cycle, so they are made first and filled last.
        let environments = || changed.iter().copied().filter(|object| object.is_environment());
        for environment in environments() {
            copies.insert(environment, self.bindings.walk.hold(callbacks::new_shell()?)?);
        }
        let mut pending = changed.clone();
        while let Some(&object) = pending.last() {
            let node = &self.nodes[&object];
            let is_due = |edge: &&Edge| self.is_changed(**edge) && !copies.contains_key(&edge.target);
            let count = pending.len();
            if !copies.contains_key(&object) {
                pending
                    .extend(node.parts.iter().chain(&node.attributes).filter(is_due).map(|edge| edge.target));
            }
            if pending.len() == count {
                pending.pop();
                if !copies.contains_key(&object) {
                    copies.insert(object, self.copy_of(object, &copies)?);
                }
            }
        }
        for environment in environments() {
            self.fill(environment, &copies)?;
        }
        Ok(copies.get(&root).copied().unwrap_or(root))
    }

    fn changed_objects(&mut self) -> Vec<Value> {
        let mut changed: Vec<_> =
            self.nodes.iter().filter(|(_, node)| node.is_changed).map(|(&it, _)| it).collect();
        let mut done = 0;
        while let Some(object) = changed.get(done) {
            for holder in std::mem::take(&mut self.nodes.get_mut(object).expect("a node").holders) {
                if let Some(node) = self.nodes.get_mut(&holder).filter(|node| !node.is_changed) {
                    node.is_changed = true;
                    changed.push(holder);
                }
            }
            done += 1;
        }
        changed
    }

    fn is_changed(&self, edge: Edge) -> bool {
        !self.replacements.contains_key(&(edge.target, edge.link))
            && self.nodes.get(&edge.target).is_some_and(|node| node.is_changed)
    }

    fn new_target(&self, edge: Edge, copies: &HashMap<Value, Value>) -> Value {
        *self.replacements.get(&(edge.target, edge.link)).or(copies.get(&edge.target)).unwrap_or(&edge.target)
    }

    fn copy_of(&self, object: Value, copies: &HashMap<Value, Value>) -> Result<Value> {
        let (node, walk) = (&self.nodes[&object], &self.bindings.walk);
        let parts: Vec<_> = node.parts.iter().map(|&edge| self.new_target(edge, copies)).collect();
        let copy = if object.plain_len(Type::VECSXP).is_some() || parts.is_empty() {
            let copy = walk.hold(r::shallow_copy(object)?)?;
            parts.iter().enumerate().for_each(|(index, &part)| copy.set(index, part));
            copy
        } else {
            walk.hold(callbacks::with_parts(object, *r::list(&parts)?.keep(), node.drops_source)?)?
        };
        self.set_attributes(copy, node, copies).map(|()| copy)
    }

    fn set_attributes(&self, copy: Value, node: &Node, copies: &HashMap<Value, Value>) -> Result<()> {
        for &edge in &node.attributes {
            let value = self.new_target(edge, copies);
            if value != edge.target {
                r::set_slot(copy, edge.name, value)?;
            }
        }
        Ok(())
    }

    fn fill(&self, environment: Value, copies: &HashMap<Value, Value>) -> Result<()> {
        let node = &self.nodes[&environment];
        let parts: Vec<_> = node.parts.iter().map(|&edge| self.new_target(edge, copies)).collect();
        let names = r::character(node.parts[1..].iter().map(|edge| edge.name))?.keep();
        let (kinds, values) =
            (r::character(node.kinds.iter().copied())?.keep(), r::list(&parts[1..])?.keep());
        callbacks::fill_shell(copies[&environment], environment, parts[0], *names, *kinds, *values)?;
        self.set_attributes(copies[&environment], node, copies)
    }
}

/// Puts each of `objects` in the place of its marker. The global environment is a marker only as a scope.
pub fn rebind(root: Value, markers: Value, are_formulas: Value, objects: Value) -> Result<Value> {
    let mut wanted = HashMap::default();
    for (index, &marker) in markers.plain_elements().iter().enumerate() {
        let as_scope = [if are_formulas.flag_at(index) { Link::Formula } else { Link::Scope }];
        let is_global = marker == Value::global_environment();
        let links = if is_global { &as_scope[..] } else { &[Link::Part, Link::Scope, Link::Formula] };
        wanted.extend(links.iter().map(|&link| ((marker, link), objects.plain_at(index))));
    }
    let mut graph = Graph::starting_at(root);
    while let Some(edge) = graph.pending.pop() {
        if let Some(&object) = wanted.get(&(edge.target, edge.link)) {
            graph.replace(edge, object);
        } else if graph.enter(edge)? && edge.target.is_environment() {
            let names = graph.bindings.walk.hold(r::names_in(edge.target)?)?;
            graph.take_variables(edge.target, names.plain_strings().unwrap_or_default(), Value::null())?;
        }
    }
    graph.rewritten(root)
}

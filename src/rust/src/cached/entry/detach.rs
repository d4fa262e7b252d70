//! Parts a result from its surroundings, as `dependency-surroundings.R` describes.
//!
//! Of a frame of the user's code that is only a scope, it keeps the variables that the result's code can name. A
//! package's frames stay whole, since its methods may read any variable there.

use crate::cached::dependencies::bindings::{as_string, environment_of, local_chain};
use crate::cached::entry::rewrite::{Edge, Graph, Link};
use crate::cached::entry::untaken::{Extent, Untaken};
use crate::cached::syntax::mentions::Use;
use crate::cached::syntax::scanner::scan;
use crate::cached::syntax::words::{self, MOST_NAMES, strings_of, to_text};
use crate::failure::Result;
use crate::inspect::Known;
use crate::r::record::record;
use crate::r::{self, Type, Value, callbacks};
use foldhash::HashMap;

record! {
    /// R gives the fields by name.
    pub struct Surroundings {
        /// Environments, and whether each came with an argument.
        homes,
        are_of_arguments,
        objects,
        /// For `variable_rows()`.
        call,
        wants_texts,
    }
}

record! {
    pub struct Detached {
        value,
        /// For each marker: its number among the homes and objects, the parents up from there or `NA` for an object,
        /// and whether it stands for the environment of a formula.
        markers,
        numbers,
        ups,
        are_formulas,
        /// The sessions, reactives and caches that are left, and the character vectors.
        unknown,
        texts,
    }
}

/// Where an object is among the surroundings.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Position {
    index: usize,
    up: Option<usize>,
}

struct Detacher {
    graph: Graph,
    surroundings: Surroundings,
    /// A formula most likely came with an argument, and any other code with the function.
    positions: HashMap<Value, Position>,
    formula_positions: HashMap<Value, Position>,
    markers: Vec<(Value, Position, bool)>,
    marker_numbers: HashMap<(Position, bool), usize>,
    untaken: Untaken,
    texts: Vec<Value>,
}

fn positions_of(homes: impl Iterator<Item = (usize, Value)> + Clone) -> Result<HashMap<Value, Position>> {
    let mut positions = HashMap::default();
    let mut parents = Vec::new();
    for (index, home) in homes {
        let (mut chain, top) = if positions.contains_key(&home) { continue } else { local_chain(home)? };
        chain.extend((top == Value::global_environment()).then_some(top));
        let mut chain =
            chain.into_iter().enumerate().map(|(up, link)| (link, Position { index, up: Some(up) }));
        positions.extend(chain.next());
        parents.extend(chain);
    }
    for (parent, position) in parents {
        positions.entry(parent).or_insert(position);
    }
    Ok(positions)
}

/// `root` is a list.
pub fn detach(root: Value, surroundings: Value) -> Result<Value> {
    let surroundings = Surroundings::from_names(surroundings)?;
    let homes = surroundings.homes.plain_elements().iter().copied().enumerate();
    let mut positions = positions_of(homes.clone())?;
    let of_arguments = homes.clone().filter(|&(index, _)| surroundings.are_of_arguments.flag_at(index));
    let mut formula_positions = positions_of(of_arguments)?;
    formula_positions.retain(|_, position| position.up == Some(0));
    for (index, &object) in (homes.len()..).zip(surroundings.objects.plain_elements()) {
        positions.entry(object).or_insert(Position { index, up: None });
    }
    let mut detacher = Detacher {
        graph: Graph::starting_at(root),
        surroundings,
        positions,
        formula_positions,
        markers: Vec::new(),
        marker_numbers: HashMap::default(),
        untaken: Untaken::default(),
        texts: Vec::new(),
    };
    while !detacher.graph.pending.is_empty() {
        while let Some(edge) = detacher.graph.pending.pop() {
            detacher.follow(edge)?;
        }
        detacher.take_wanted()?;
    }
    detacher.finish(root)
}

impl Detacher {
    fn follow(&mut self, edge: Edge) -> Result<()> {
        let object = edge.target;
        if let Some(marker) = self.marker_for(edge)? {
            self.graph.replace(edge, marker);
            return Ok(());
        }
        let is_new = self.graph.enter(edge)?;
        let is_in_code = edge.holder.cell().is_some() || edge.holder.closure().is_some();
        match object.kind() {
            Type::ENVSXP => self.follow_environment(edge, is_new)?,
            Type::CLOSXP | Type::LANGSXP if is_new => {
                self.graph.drop_source(object);
                let scope = environment_of(object)?;
                // A method such as `clone()` would seem to reach all the variables around the class.
                let is_clone = Known::Cloner.has(edge.name) && edge.holder.is_environment();
                if (scope.is_some() || !is_in_code) && !is_clone {
                    self.note_code(object, scope)?;
                }
            }
            Type::SYMSXP if !is_in_code => self.note_name(object.symbol_name().expect("a symbol")),
            Type::STRSXP => {
                self.texts.extend(self.surroundings.wants_texts.is_true().then_some(object));
                // As `name` in `lm(y ~ x, get(name))`.
                if self.untaken.has_environment(edge.holder) && object.len()? <= MOST_NAMES {
                    strings_of(object)?.into_iter().for_each(|string| self.note_name(string));
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn marker_for(&mut self, edge: Edge) -> Result<Option<Value>> {
        let is_global = edge.target == Value::global_environment();
        let is_formula = edge.link == Link::Formula;
        let position = self.formula_positions.get(&edge.target).filter(|_| is_formula);
        let position = position.or(self.positions.get(&edge.target));
        let Some(&position) = position.filter(|_| !is_global || edge.link != Link::Part) else {
            return Ok(None);
        };
        let count = self.markers.len();
        let number = *self.marker_numbers.entry((position, is_formula && is_global)).or_insert(count);
        if number == count {
            let marker = if is_global {
                edge.target
            } else {
                self.graph.bindings.walk.hold(callbacks::new_marker()?)?
            };
            self.markers.push((marker, position, is_formula));
        }
        Ok(Some(self.markers[number].0))
    }

    fn follow_environment(&mut self, edge: Edge, is_new: bool) -> Result<()> {
        let environment = edge.target;
        if is_new {
            let names = self.graph.bindings.walk.hold(r::names_in(environment)?)?;
            self.untaken.add_environment(environment, &strings_of(names)?);
        }
        if !self.untaken.has_environment(environment) || self.untaken.is_wanted_whole(environment) {
            return Ok(());
        }
        let is_whole = environment.has_class()
            || self.graph.bindings.maker_of(environment)?.is_some()
            || (edge.link == Link::Part && !self.is_incidental(edge)?);
        if is_whole {
            self.untaken.widen(environment, Extent::Whole);
        }
        Ok(())
    }

    fn is_incidental(&mut self, edge: Edge) -> Result<bool> {
        let maker =
            if edge.holder.is_environment() { self.graph.bindings.maker_of(edge.holder)? } else { None };
        // A model that was given no data has its frame there.
        let is_data = edge.name.string_bytes() == b"data" && edge.holder.has_class();
        if maker.is_none() && !is_data && !Known::CallingFramePart.has(edge.name) {
            return Ok(false);
        }
        let is_under_home =
            edge.target.parent_environment().is_some_and(|it| self.positions.contains_key(&it));
        let (name, maker) = (as_string(edge.name)?, as_string(maker.unwrap_or_else(Value::blank_string))?);
        callbacks::is_incidental_frame(edge.target, *name, *maker, is_under_home)
    }

    fn note_name(&mut self, name: Value) {
        let name = name.string_bytes();
        let is_dot = name
            .strip_prefix(b"..")
            .is_some_and(|rest| rest.first().is_some_and(|&it| it == b'.' || it.is_ascii_digit()));
        // data.table finds `cols` by `..cols`.
        let other = if is_dot { Some(&b"..."[..]) } else { name.strip_prefix(b"..") };
        [name].into_iter().chain(other).for_each(|name| self.untaken.note_name(name));
    }

    fn note_code(&mut self, code: Value, scope: Option<Value>) -> Result<()> {
        if code.is_function()
            && scope.map(|it| self.graph.bindings.maker_of(it)).transpose()?.flatten().is_some()
        {
            return Ok(());
        }
        let mut extent = Extent::Named;
        for mention in scan(code)?.mentions {
            let name = mention.name;
            match mention.how {
                Use::Bound => continue,
                Use::Text => {
                    words::split(&to_text(name)?).for_each(|word| self.untaken.note_name(word.as_bytes()))
                }
                Use::Field if name.string_bytes() == b".env" => self.note_name(mention.detail),
                Use::Value | Use::Field if !Known::IndirectAsValue.has(name) => {}
                _ if Known::FunctionLookUp.has(name) => extent = extent.max(Extent::AndFunctions),
                _ if Known::Indirect.has(name) || Known::TextEvaluator.has(name) => extent = Extent::Whole,
                _ => {}
            }
            self.note_name(name);
        }
        for environment in
            scope.filter(|_| extent > Extent::Named).into_iter().flat_map(Value::environment_chain)
        {
            if self.positions.contains_key(&environment) {
                break;
            }
            self.untaken.widen(environment, extent);
        }
        Ok(())
    }

    fn take_wanted(&mut self) -> Result<()> {
        for (environment, wanted) in self.untaken.take_wanted(&mut self.graph.bindings.walk)? {
            self.graph.take_variables(environment, &wanted, self.surroundings.call)?;
        }
        Ok(())
    }

    fn finish(mut self, root: Value) -> Result<Value> {
        for environment in self.untaken.environments_with_leftovers() {
            self.graph.mark_changed(environment);
        }
        let column = |of: fn(&(Value, Position, bool)) -> f64| {
            r::doubles(self.markers.iter().map(of)).map(Value::keep)
        };
        let markers: Vec<_> = self.markers.iter().map(|&(marker, ..)| marker).collect();
        let are_formulas: Vec<_> =
            self.markers.iter().map(|&(.., is_formula)| Value::logical(is_formula)).collect();
        Detached {
            markers: *r::list(&markers)?.keep(),
            numbers: *column(|(_, position, _)| position.index as f64 + 1.0)?,
            ups: *column(|(_, position, _)| position.up.map_or_else(r::na_double, |up| up as f64))?,
            are_formulas: *callbacks::as_logical(*r::list(&are_formulas)?.keep())?.keep(),
            unknown: *r::list(&self.graph.opaque)?.keep(),
            texts: *r::list(&self.texts)?.keep(),
            value: *self.graph.rewritten(root)?.keep(),
        }
        .to_r()
    }
}

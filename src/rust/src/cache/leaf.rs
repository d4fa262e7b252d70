//! The caches that hold entries, as those that are made of them see them.

use crate::r::Value;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Only this object has its entries.
    Private,
    /// Other processes may use the entries, and can claim keys.
    Shared,
    ReadOnly,
    /// This R object, which is not from cachers.
    Foreign(Value),
}

#[derive(Clone)]
pub struct Leaf {
    pub handle: Value,
    pub kind: Kind,
    /// Names where the entries are. Objects on one directory or one Redis prefix have the same.
    pub place: String,
    /// The same, but also shared by objects that only may have the same entries. A change counts for all of them.
    pub broad_place: String,
    pub learns_costs: bool,
}

/// A store of ours that a read may reach, as the check of copies sees it.
#[derive(Clone, Copy)]
pub struct Level {
    pub handle: Value,
    pub is_shared: bool,
    /// Its copies are served unchecked: it has a `max_age` for them, or may not be changed.
    pub trusts_copies: bool,
}

/// What one cache is made of.
#[derive(Clone, Default)]
pub struct Parts {
    /// From the top down. Only layers have more than one.
    pub leaves: Vec<Leaf>,
    /// What the read-only leaves show.
    pub viewed: Vec<Leaf>,
    /// From the top down, also through views.
    pub levels: Vec<Level>,
    /// How many caches lie around the innermost.
    pub depth: usize,
}

impl Parts {
    pub fn lowest(&self) -> &Leaf {
        self.leaves.last().expect("every cache has a leaf")
    }

    pub fn all(&self) -> impl Iterator<Item = &Leaf> {
        self.leaves.iter().chain(&self.viewed)
    }

    pub fn learns_costs(&self) -> bool {
        self.leaves.iter().any(|leaf| leaf.learns_costs)
    }

    pub fn add_layer(&mut self, layer: &Self) {
        self.leaves.extend_from_slice(&layer.leaves);
        self.viewed.extend_from_slice(&layer.viewed);
        self.levels.extend_from_slice(&layer.levels);
        self.depth = self.depth.max(layer.depth + 1);
    }
}

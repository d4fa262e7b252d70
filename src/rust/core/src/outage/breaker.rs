//! After a node is seen to be out, calls to it fail at once for a moment, so that they do not each
//! wait for it.

use crate::Error;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

const PAUSE: Duration = Duration::from_millis(1500);

pub struct Breaker<Node> {
    /// The nodes that have not answered since they last failed.
    tripped: BTreeMap<Node, (Instant, Error)>,
}

impl<Node> Default for Breaker<Node> {
    fn default() -> Self {
        Self { tripped: BTreeMap::new() }
    }
}

impl<Node: Ord + Clone> Breaker<Node> {
    pub fn trip(&mut self, node: &Node, error: &Error) {
        self.tripped.insert(node.clone(), (Instant::now(), error.clone()));
    }

    pub fn mend(&mut self, node: &Node) {
        self.tripped.remove(node);
    }

    /// The error to give without trying.
    pub fn pause(&self, node: &Node) -> Option<&Error> {
        self.tripped.get(node).filter(|(since, _)| since.elapsed() < PAUSE).map(|(_, error)| error)
    }

    pub fn is_tripped(&self, node: &Node) -> bool {
        self.tripped.contains_key(node)
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.tripped.keys()
    }
}

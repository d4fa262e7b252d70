//! Sends batches of commands to one server, or to the right nodes of a cluster.
//!
//! The redis crate's cluster client is not used, because it gives each node and each retry a
//! timeout of its own. Here a call loses about one timeout, however many nodes are frozen.

use super::account::Account;
use super::address::Address;
use super::pool::{Fault, Pool};
use super::refusal::{error_at, refusal};
use super::request::{Effect, Request, Route};
use super::server::Server;
use super::slots::SlotMap;
use crate::outage::Breaker;
use crate::{Error, ErrorKind, Poll, Result};
use redis::Value;
use std::time::{Duration, Instant};

/// Enough for a dead primary, a move and a migration, one after another.
const MAX_ROUNDS: usize = 6;

/// A key of the wrong type reads as nil, and any other refusal is an error.
pub type Reply = Result<Value>;

pub struct Router {
    pool: Pool,
    breaker: Breaker<Address>,
    slots: SlotMap,
    is_stale: bool,
    /// Nodes to ask for the slot map. One that fails goes to the back.
    informants: Vec<Address>,
    /// The time that this call has spent on nodes that then failed.
    wasted: Duration,
    /// The nodes that the last call was redirected to.
    pub redirections: Vec<Address>,
}

impl Router {
    pub fn new(server: Server, poll: Poll) -> Self {
        Self {
            breaker: Breaker::default(),
            slots: SlotMap::default(),
            is_stale: server.is_cluster,
            informants: server.seeds().to_vec(),
            wasted: Duration::ZERO,
            redirections: Vec::new(),
            pool: Pool::new(server, poll),
        }
    }

    /// Knows what this one does, for another thread, from which the host must not be polled.
    pub fn twin(&self) -> Self {
        let twin = Self::new(self.pool.server.clone(), || Ok(()));
        Self {
            slots: self.slots.clone(),
            is_stale: self.is_stale,
            informants: self.informants.clone(),
            ..twin
        }
    }

    pub fn account(&mut self) -> &mut Account {
        &mut self.pool.account
    }

    pub fn forget_outages(&mut self) {
        self.breaker = Breaker::default();
    }

    /// Fails during the pause after an outage of the node that has this slot.
    pub fn check_available(&self, slot: u16) -> Result<()> {
        let pause = match self.node_for(&Route::Slot(slot)) {
            Some(node) => self.breaker.pause(node),
            None if self.informants.iter().any(|node| self.breaker.pause(node).is_none()) => None,
            None => self.breaker.pause(&self.informants[0]),
        };
        pause.cloned().map_or(Ok(()), Err)
    }

    /// Whether every key has a node that was well when last heard of.
    pub fn is_whole(&self) -> bool {
        if !self.pool.server.is_cluster {
            return self.breaker.nodes().next().is_none();
        }
        self.slots.covers_all() && !self.breaker.nodes().any(|node| self.slots.is_primary(node))
    }

    /// The cluster as it sees itself now.
    pub fn fresh_slots(&mut self) -> Result<SlotMap> {
        self.wasted = Duration::ZERO;
        self.refresh_slots().map(|()| self.slots.clone())
    }

    /// Fails as a whole only in ways that cannot be ridden out, such as an interrupt.
    pub fn send(&mut self, mut requests: Vec<Request>, effect: Effect) -> Result<Vec<Reply>> {
        self.wasted = Duration::ZERO;
        self.redirections.clear();
        let mut replies: Vec<Option<Reply>> = vec![None; requests.len()];
        for _ in 0..MAX_ROUNDS {
            if replies.iter().all(Option::is_some) {
                break;
            }
            match self.update_slots(&requests) {
                // While nobody can tell of a new map, the old one still serves the nodes that are well.
                Err(error) if error.is_passing() && !self.slots.is_empty() => {}
                Err(error) if error.is_passing() => return Ok(vec![Err(error); requests.len()]),
                outcome => outcome?,
            }
            for (node, indices) in self.group_unanswered(&requests, &mut replies) {
                let batch: Vec<_> = indices.iter().map(|&index| &requests[index]).collect();
                match self.exchange(&node, &batch, effect, self.patience()) {
                    Ok(values) => {
                        for (index, value) in indices.into_iter().zip(values) {
                            replies[index] = self.accept(&node, value, &mut requests[index]);
                        }
                    }
                    Err(fault) if fault.error.kind == ErrorKind::Interrupted => return Err(fault.error),
                    // The next round finds a replica in its place, or else finds it paused.
                    Err(fault) if self.may_fail_over(&fault, effect) => {}
                    Err(fault) => {
                        indices.into_iter().for_each(|index| replies[index] = Some(Err(fault.error.clone())))
                    }
                }
            }
        }
        let endless = || Err(self.cluster_error("keeps redirecting"));
        Ok(replies.into_iter().map(|reply| reply.unwrap_or_else(endless)).collect())
    }

    fn may_fail_over(&self, fault: &Fault, effect: Effect) -> bool {
        self.pool.server.is_cluster
            && fault.error.kind == ErrorKind::Unavailable
            && !(fault.may_have_run && effect == Effect::WritesOnce)
            && self.has_time()
    }

    fn cluster_error(&self, what: impl std::fmt::Display) -> Error {
        error_at(ErrorKind::Unavailable, &self.informants[0], what)
    }

    fn node_for<'a>(&'a self, route: &'a Route) -> Option<&'a Address> {
        match route {
            Route::To(node) | Route::Asking(node) => Some(node),
            Route::Slot(slot) if self.pool.server.is_cluster => self.slots.owner(*slot),
            Route::Slot(_) => self.pool.server.seeds().first(),
        }
    }

    /// Requests that have no node to go to get their error here.
    fn group_unanswered(
        &self,
        requests: &[Request],
        replies: &mut [Option<Reply>],
    ) -> Vec<(Address, Vec<usize>)> {
        let mut groups: Vec<(Address, Vec<usize>)> = Vec::new();
        for (index, reply) in replies.iter_mut().enumerate().filter(|(_, reply)| reply.is_none()) {
            let Some(node) = self.node_for(&requests[index].route) else {
                *reply = Some(Err(self.cluster_error("has no node for some of its slots")));
                continue;
            };
            match (self.breaker.pause(node), groups.iter_mut().find(|(other, _)| other == node)) {
                (Some(error), _) => *reply = Some(Err(error.clone())),
                (None, Some((_, indices))) => indices.push(index),
                (None, None) => groups.push((node.clone(), vec![index])),
            }
        }
        groups
    }

    /// `None` if the request has been redirected, and must be sent again.
    fn accept(&mut self, node: &Address, reply: Value, request: &mut Request) -> Option<Reply> {
        let Value::ServerError(reply) = reply else { return Some(Ok(reply)) };
        // The details of a redirection are such as `3999 10.0.0.2:6381`.
        let details = reply.details().filter(|_| self.pool.server.is_cluster);
        let target = details.and_then(|details| node.neighbour_at(details.split_once(' ')?.1));
        match (reply.code(), target) {
            ("WRONGTYPE", _) => Some(Ok(Value::Nil)),
            (code @ ("MOVED" | "ASK"), Some(target)) => {
                if !self.redirections.contains(&target) {
                    self.redirections.push(target.clone());
                }
                self.is_stale |= code == "MOVED";
                request.route = if code == "MOVED" { Route::To(target) } else { Route::Asking(target) };
                None
            }
            (code, _) => {
                let error = refusal(node, &reply);
                // After a failover, the same name may lead to another server. And a refusal may have
                // left a transaction open.
                if code == "READONLY" || request.commands > 1 {
                    self.distrust(node);
                }
                if error.kind == ErrorKind::Unavailable {
                    self.breaker.trip(node, &error);
                }
                Some(Err(error))
            }
        }
    }

    fn distrust(&mut self, node: &Address) {
        self.pool.close(node);
        self.informants.sort_by_key(|other| other == node);
        self.is_stale = self.pool.server.is_cluster;
    }

    fn has_time(&self) -> bool {
        self.wasted < self.pool.server.timeout
    }

    /// A little is always allowed, so that a healthy node is heard after a frozen one.
    fn patience(&self) -> Duration {
        let timeout = self.pool.server.timeout;
        timeout.saturating_sub(self.wasted).max(timeout / 8)
    }

    fn exchange(
        &mut self,
        node: &Address,
        requests: &[&Request],
        effect: Effect,
        patience: Duration,
    ) -> std::result::Result<Vec<Value>, Fault> {
        let started = Instant::now();
        let outcome = self.pool.exchange(node, requests, effect, patience);
        match &outcome {
            Ok(_) => self.breaker.mend(node),
            Err(Fault { error, .. }) if error.kind == ErrorKind::Unavailable => {
                self.wasted += started.elapsed();
                self.breaker.trip(node, error);
                self.distrust(node);
            }
            Err(_) => {}
        }
        outcome
    }

    fn update_slots(&mut self, requests: &[Request]) -> Result<()> {
        if !self.pool.server.is_cluster {
            return Ok(());
        }
        let is_paused = |node| self.breaker.pause(node).is_some();
        let mut nodes = requests.iter().map(|request| self.node_for(&request.route));
        // A call that would fail at once must not wait for a map, unless its node has only just failed.
        if self.wasted.is_zero() && nodes.clone().all(|node| node.is_some_and(is_paused)) {
            return Ok(());
        }
        let may_have_moved =
            |node: Option<_>| node.is_none_or(|node| self.breaker.is_tripped(node) && !is_paused(node));
        if self.has_time() && (self.is_stale || nodes.any(may_have_moved)) {
            self.refresh_slots()
        } else {
            Ok(())
        }
    }

    fn refresh_slots(&mut self) -> Result<()> {
        let mut candidates = self.informants.clone();
        candidates.retain(|node| self.breaker.pause(node).is_none());
        let mut failure = self.breaker.pause(&self.informants[0]).cloned();
        for (index, node) in candidates.iter().enumerate() {
            // A frozen node must leave time for the next.
            let patience = self.patience() / if index + 1 < candidates.len() { 2 } else { 1 };
            let request = Request::for_node(node, redis::cmd("CLUSTER").arg("SLOTS"));
            match self
                .exchange(node, &[&request], Effect::Reads, patience)
                .map(|mut replies| replies.remove(0))
            {
                Ok(Value::ServerError(reply)) => failure = Some(refusal(node, &reply)),
                Ok(reply) => match SlotMap::parse(&reply, node) {
                    Some(slots) => {
                        if let Some(shared) = slots.shared_address() {
                            return Err(Error::invalid(format!(
                                "Two primaries of the Redis cluster have the address {shared}. Set \
                                 `cluster-announce-hostname` or `cluster-announce-ip` on each node."
                            )));
                        }
                        self.adopt(slots, node);
                        return Ok(());
                    }
                    None => self.distrust(node),
                },
                Err(fault) => failure = Some(fault.error),
            }
            if failure.as_ref().is_some_and(|error| !error.is_passing()) || !self.has_time() {
                break;
            }
        }
        Err(failure.unwrap_or_else(|| self.cluster_error("knows of no cluster slots")))
    }

    /// Whoever answered comes first, and the addresses in the URLs stay as a last resort.
    fn adopt(&mut self, slots: SlotMap, told_by: &Address) {
        let seeds = self.pool.server.seeds();
        self.informants
            .retain(|node| node == told_by || seeds.contains(node) || slots.all_nodes.contains(node));
        let newcomers = slots.all_nodes.iter().filter(|node| !self.informants.contains(node));
        self.informants.extend(newcomers.cloned().collect::<Vec<_>>());
        self.informants.sort_by_key(|node| (node != told_by, self.breaker.is_tripped(node)));
        (self.slots, self.is_stale) = (slots, false);
    }
}

//! Sends batches of commands to one server, or to the right nodes of a cluster.
//!
//! The redis crate's cluster client is not used, because it gives each node and each retry a
//! timeout of its own. Here a frozen server or cluster costs one timeout.

use super::server::{Node, Server};
use super::slots::{SlotMap, slot_of};
use crate::{Error, ErrorKind, Poll, Result};
use redis::{Cmd, Connection, RedisError, ServerError, Value};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Enough for a stale connection, a dead primary, a move and a migration, one after another.
const MAX_ROUNDS: usize = 6;
/// A connection's buffer never shrinks, so one that carried a value this large is closed.
const LARGE_REPLY_LEN: usize = 32 << 20;
/// The system takes this much at once, whether or not the server is reading.
const SURELY_BUFFERED_LEN: usize = 128 << 10;

#[derive(Clone)]
enum Route {
    Slot(u16),
    To(Node),
    /// To the node that a slot is migrating to.
    Asking(Node),
}

#[derive(Clone)]
pub struct Request {
    packed: Vec<u8>,
    route: Route,
}

impl Request {
    pub fn for_key(key: &[u8], command: &Cmd) -> Self {
        Self { packed: command.get_packed_command(), route: Route::Slot(slot_of(key)) }
    }

    pub fn for_node(node: &Node, command: &Cmd) -> Self {
        Self { packed: command.get_packed_command(), route: Route::To(node.clone()) }
    }
}

/// Whether a command may be sent again when the connection breaks before its reply.
#[derive(Clone, Copy, PartialEq)]
pub enum Resend {
    Safe,
    Never,
}

/// Why a node gave no replies.
enum Break {
    NotConnected(Error),
    Lost(RedisError),
}

pub struct Router {
    server: Arc<Server>,
    poll: Poll,
    /// A fork must not talk over its parent's connections.
    process: u32,
    connections: Vec<(Node, Connection)>,
    slots: SlotMap,
    is_stale: bool,
    /// Nodes to ask for the slot map. One that fails goes to the back.
    informants: Vec<Node>,
}

impl Router {
    pub fn new(server: Arc<Server>, poll: Poll) -> Self {
        let (process, is_stale) = (std::process::id(), server.is_cluster);
        Self {
            server,
            poll,
            process,
            connections: Vec::new(),
            slots: SlotMap::default(),
            is_stale,
            informants: vec![None],
        }
    }

    /// The nodes that hold keys, as the cluster sees them now.
    pub fn primaries(&mut self) -> Result<Vec<Node>> {
        if !self.server.is_cluster {
            return Ok(vec![None]);
        }
        self.refresh_slots(Instant::now())?;
        Ok(self.slots.primaries())
    }

    /// Gives a reply for each request. A key of the wrong type reads as nil, and any other
    /// refusal is an error.
    pub fn send(&mut self, mut requests: Vec<Request>, resend: Resend) -> Result<Vec<Value>> {
        let started = Instant::now();
        let mut replies: Vec<Option<Value>> = vec![None; requests.len()];
        let mut failure = None;
        for _ in 0..MAX_ROUNDS {
            if self.is_stale {
                self.refresh_slots(started)?;
            }
            for (node, indices) in self.group_unanswered(&requests, &replies)? {
                let was_open = self.is_open(&node);
                match self.exchange(&node, indices.iter().map(|&index| &requests[index]), started) {
                    Ok(values) => {
                        for (index, value) in indices.into_iter().zip(values) {
                            replies[index] = self.accept(&node, value, &mut requests[index])?;
                        }
                    }
                    Err(broken) => failure = Some(self.consider_retry(&node, broken, was_open, resend)?),
                }
            }
            if replies.iter().all(Option::is_some) {
                return Ok(replies.into_iter().flatten().collect());
            }
            if failure.is_some() && self.time_left(started).is_none() {
                break;
            }
        }
        Err(failure.unwrap_or_else(|| {
            self.server.error(ErrorKind::Unavailable, &None, format_args!("keeps redirecting"))
        }))
    }

    fn group_unanswered(
        &mut self,
        requests: &[Request],
        replies: &[Option<Value>],
    ) -> Result<Vec<(Node, Vec<usize>)>> {
        let mut groups: Vec<(Node, Vec<usize>)> = Vec::new();
        for index in (0..requests.len()).filter(|&index| replies[index].is_none()) {
            let node = match &requests[index].route {
                Route::To(node) | Route::Asking(node) => node,
                Route::Slot(_) if !self.server.is_cluster => &None,
                Route::Slot(slot) => self.slots.owner(*slot).ok_or_else(|| {
                    self.is_stale = true;
                    self.server.error(
                        ErrorKind::Unavailable,
                        &None,
                        format_args!("has no node for slot {slot}"),
                    )
                })?,
            };
            match groups.iter_mut().find(|(other, _)| other == node) {
                Some((_, indices)) => indices.push(index),
                None => groups.push((node.clone(), vec![index])),
            }
        }
        Ok(groups)
    }

    /// `None` if the request has been redirected, and must be sent again.
    fn accept(&mut self, node: &Node, reply: Value, request: &mut Request) -> Result<Option<Value>> {
        let Value::ServerError(error) = reply else { return Ok(Some(reply)) };
        match (error.code(), self.redirection(node, &error)) {
            ("WRONGTYPE", _) => return Ok(Some(Value::Nil)),
            ("MOVED", Some(owner)) => (request.route, self.is_stale) = (Route::To(owner), true),
            ("ASK", Some(importer)) => request.route = Route::Asking(importer),
            (code, _) => {
                // After a failover, the same name may lead to another server.
                if code == "READONLY" {
                    self.distrust(node);
                }
                self.is_stale |= code == "CLUSTERDOWN";
                return Err(self.server.refusal(node, &error));
            }
        }
        Ok(None)
    }

    /// From details such as `3999 10.0.0.2:6381`.
    fn redirection(&self, from: &Node, error: &ServerError) -> Option<Node> {
        let (host, port) =
            error.details().filter(|_| self.server.is_cluster)?.split_once(' ')?.1.rsplit_once(':')?;
        Some(self.server.node(host, port.parse().ok()?, from))
    }

    /// `Ok` if another round is worth trying, with the error to give if that fails too.
    fn consider_retry(
        &mut self,
        node: &Node,
        broken: Break,
        was_open: bool,
        resend: Resend,
    ) -> Result<Error> {
        self.distrust(node);
        // An interrupt cuts a wait short, and must not be taken for an outage.
        (self.poll)()?;
        let (error, may_retry) = match broken {
            // A replica may have taken over.
            Break::NotConnected(error) => {
                (error.clone(), self.server.is_cluster && error.kind == ErrorKind::Unavailable)
            }
            // An idle connection that the server has closed, as it does when it restarts.
            Break::Lost(cause) => (
                self.server.unreachable(node, &cause),
                was_open && !cause.is_timeout() && resend == Resend::Safe,
            ),
        };
        if may_retry { Ok(error) } else { Err(error) }
    }

    fn is_open(&mut self, node: &Node) -> bool {
        if std::mem::replace(&mut self.process, std::process::id()) != self.process {
            self.connections.clear();
        }
        self.connections.iter().any(|(other, _)| other == node)
    }

    fn distrust(&mut self, node: &Node) {
        self.connections.retain(|(other, _)| other != node);
        self.informants.sort_by_key(|other| other == node);
        self.is_stale = self.server.is_cluster;
    }

    fn time_left(&self, started: Instant) -> Option<Duration> {
        self.server.timeout.checked_sub(started.elapsed()).filter(|left| !left.is_zero())
    }

    /// One pipeline. Call [`Self::is_open`] first. The connection is kept only if all went well.
    fn exchange<'a>(
        &mut self,
        node: &Node,
        requests: impl Iterator<Item = &'a Request> + Clone,
        started: Instant,
    ) -> std::result::Result<Vec<Value>, Break> {
        let (node, mut connection) = match self.connections.iter().position(|(other, _)| other == node) {
            Some(index) => self.connections.swap_remove(index),
            None => {
                // Earlier nodes may have used up the time on honest work, so a little is always allowed.
                let patience = self.time_left(started).unwrap_or_default().max(self.server.timeout / 8);
                (node.clone(), self.server.connect(node, patience).map_err(Break::NotConnected)?)
            }
        };
        let is_asking = |request: &Request| matches!(request.route, Route::Asking(_));
        let mut packed = Vec::new();
        for request in requests.clone() {
            if is_asking(request) {
                redis::cmd("ASKING").write_packed_command(&mut packed);
            }
            packed.extend_from_slice(&request.packed);
        }
        // Writing to a frozen server can take several timeouts, as its buffers fill bit by bit.
        if packed.len() > SURELY_BUFFERED_LEN {
            let ping = redis::cmd("PING").get_packed_command();
            connection
                .send_packed_command(&ping)
                .and_then(|()| connection.recv_response())
                .map_err(Break::Lost)?;
        }
        connection.send_packed_command(&packed).map_err(Break::Lost)?;
        let read = |request| {
            if is_asking(request) {
                connection.recv_response()?;
            }
            connection.recv_response()
        };
        let replies = requests.map(read).collect::<redis::RedisResult<Vec<_>>>().map_err(Break::Lost)?;
        if !replies
            .iter()
            .any(|reply| matches!(reply, Value::BulkString(bytes) if bytes.len() > LARGE_REPLY_LEN))
        {
            self.connections.push((node, connection));
        }
        Ok(replies)
    }

    fn refresh_slots(&mut self, started: Instant) -> Result<()> {
        let mut failure =
            self.server.error(ErrorKind::Unavailable, &None, format_args!("knows of no cluster slots"));
        for node in self.informants.clone() {
            match self.ask_for_slots(&node, started) {
                Ok(Some(slots)) => {
                    // Whoever answered stays in front, and the URL's own address stays as a last resort.
                    self.informants
                        .retain(|other| *other == node || other.is_none() || slots.all_nodes.contains(other));
                    let newcomers: Vec<_> = slots
                        .all_nodes
                        .iter()
                        .filter(|other| !self.informants.contains(other))
                        .cloned()
                        .collect();
                    self.informants.extend(newcomers);
                    (self.slots, self.is_stale) = (slots, false);
                    return Ok(());
                }
                Ok(None) => {}
                Err(error) if error.kind == ErrorKind::Unavailable => failure = error,
                Err(error) => return Err(error),
            }
            self.distrust(&node);
            if self.time_left(started).is_none() {
                break;
            }
        }
        Err(failure)
    }

    fn ask_for_slots(&mut self, node: &Node, started: Instant) -> Result<Option<SlotMap>> {
        let request = Request::for_node(node, redis::cmd("CLUSTER").arg("SLOTS"));
        loop {
            let was_open = self.is_open(node);
            return match self
                .exchange(node, std::iter::once(&request), started)
                .map(|mut replies| replies.remove(0))
            {
                Ok(Value::ServerError(error)) => Err(self.server.refusal(node, &error)),
                Ok(reply) => Ok(SlotMap::parse(&reply, &self.server, node)),
                Err(Break::Lost(cause)) if was_open && !cause.is_timeout() => continue,
                Err(Break::Lost(cause)) => Err(self.server.unreachable(node, &cause)),
                Err(Break::NotConnected(error)) => Err(error),
            };
        }
    }
}

//! A connection to each node, replaced when it has been closed or forgotten.
//!
//! Load balancers drop an idle connection and tell neither end. So one that has been idle gets only
//! a moment to answer, and carries no write until it has: that might arrive after its own repeat.

use super::account::Account;
use super::address::Address;
use super::connection::Connection;
use super::refusal::{error_at, refusal};
use super::request::{Effect, Request};
use super::server::{Server, is_wait_cut_short, sign_in};
use crate::{Error, ErrorKind, Poll};
use redis::Value;
use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

const DOUBTED_AFTER: Duration = Duration::from_millis(500);
/// Some balancers forget after 4 minutes. Before then, connecting anew is cheaper than finding out.
const REPLACED_AFTER: Duration = Duration::from_secs(180);
const SHORTEST_PROOF: Duration = Duration::from_millis(100);
/// A connection's buffer never shrinks, so one that carried a value this large is closed.
const LARGE_REPLY_LEN: usize = 32 << 20;
/// The system takes this much at once, whether or not the server is reading.
const SURELY_BUFFERED_LEN: usize = 128 << 10;

/// Why a node gave no replies.
pub struct Fault {
    pub error: Error,
    pub may_have_run: bool,
}

enum Break {
    /// An idle connection gave no sign of life, and no write has gone over it.
    Forgotten,
    Failed(io::Error),
}

pub struct Pool {
    pub server: Server,
    pub account: Account,
    poll: Poll,
    /// A fork must not talk over its parent's connections.
    process: u32,
    open: Vec<(Address, Connection)>,
}

impl Pool {
    pub fn new(server: Server, poll: Poll) -> Self {
        Self { account: server.account(), server, poll, process: std::process::id(), open: Vec::new() }
    }

    pub fn close(&mut self, node: &Address) {
        self.open.retain(|(other, _)| other != node);
    }

    /// One pipeline, with a reply for each request. Each wait may take `patience`.
    pub fn exchange(
        &mut self,
        node: &Address,
        requests: &[&Request],
        effect: Effect,
        patience: Duration,
    ) -> Result<Vec<Value>, Fault> {
        let mut may_have_run = false;
        self.account.renew_if_due().map_err(|error| Fault { error, may_have_run })?;
        let cause = loop {
            let reused = self.reuse(node);
            let is_new = reused.is_none();
            let (mut connection, idle) = match reused {
                Some(reused) => reused,
                None => {
                    let connected = self.connect(node, patience);
                    (connected.map_err(|error| Fault { error, may_have_run })?, Duration::ZERO)
                }
            };
            let is_doubted = idle > DOUBTED_AFTER;
            let signed_in = self.sign_in_again(&mut connection, node, is_doubted, patience);
            match signed_in.and_then(|()| converse(&mut connection, requests, effect, is_doubted, patience)) {
                // Its token has run out, and nothing has been done. A new connection gets a new one.
                Ok(replies) if !is_new && self.account.has_source() && replies.iter().all(is_signed_out) => {}
                Ok(replies) => {
                    self.keep(node, connection, &replies);
                    return Ok(replies);
                }
                Err(broken) => {
                    connection.socket.discard_unsent();
                    let Break::Failed(cause) = broken else { continue };
                    may_have_run = true;
                    // An old connection may just have been closed, as it is when the server restarts.
                    if is_new || is_wait_cut_short(&cause) || effect == Effect::WritesOnce {
                        break cause;
                    }
                }
            }
        };
        Err(Fault { error: self.account_for(node, cause, requests, patience), may_have_run })
    }

    fn connect(&mut self, node: &Address, patience: Duration) -> crate::Result<Connection> {
        self.account.renew(false)?;
        match self.server.connect(node, self.account.login(), patience, self.poll) {
            Err(error) if error.kind == ErrorKind::Denied && self.account.renew(true)? => {
                self.server.connect(node, self.account.login(), patience, self.poll)
            }
            outcome => outcome,
        }
    }

    /// If the new password is refused, the connection stays signed in as it was.
    fn sign_in_again(
        &self,
        connection: &mut Connection,
        node: &Address,
        is_doubted: bool,
        patience: Duration,
    ) -> Result<(), Break> {
        let login = self.account.login();
        if connection.login != *login {
            converse(
                connection,
                &[&Request::for_node(node, &sign_in(login))],
                Effect::Reads,
                is_doubted,
                patience,
            )?;
            connection.login = Arc::clone(login);
        }
        Ok(())
    }

    /// With the time for which it has been idle.
    fn reuse(&mut self, node: &Address) -> Option<(Connection, Duration)> {
        if std::mem::replace(&mut self.process, std::process::id()) != self.process {
            self.open.clear();
        }
        let (_, connection) = self.open.swap_remove(self.open.iter().position(|(other, _)| other == node)?);
        let idle = connection.idle_since.elapsed().ok().filter(|&idle| idle < REPLACED_AFTER)?;
        Some((connection, idle))
    }

    fn keep(&mut self, node: &Address, mut connection: Connection, replies: &[Value]) {
        if !replies
            .iter()
            .any(|reply| matches!(reply, Value::BulkString(bytes) if bytes.len() > LARGE_REPLY_LEN))
        {
            connection.idle_since = SystemTime::now();
            self.open.push((node.clone(), connection));
        }
    }

    /// A server hangs up on a request or a reply that is over one of its limits. That is no outage.
    fn account_for(
        &mut self,
        node: &Address,
        cause: io::Error,
        requests: &[&Request],
        patience: Duration,
    ) -> Error {
        let reply = if is_wait_cut_short(&cause) { None } else { self.ping(node, patience) };
        match reply {
            // Its limits are far lower for those who have not signed in.
            Some(Value::ServerError(reply)) if reply.code() == "NOAUTH" => return refusal(node, &reply),
            Some(Value::ServerError(reply)) if refusal(node, &reply).kind == ErrorKind::Unavailable => {
                return self.server.unreachable(node, cause);
            }
            None => return self.server.unreachable(node, cause),
            Some(_) => {}
        }
        match requests {
            [request] if request.packed.len() > SURELY_BUFFERED_LEN => {
                error_at(ErrorKind::TooLarge, node, "hung up on it, as it does when a value is too large")
            }
            _ => error_at(
                ErrorKind::Refused,
                node,
                "hung up on a command, as it does when a reply is too large",
            ),
        }
    }

    /// The reply on a new connection, if there is one.
    fn ping(&mut self, node: &Address, patience: Duration) -> Option<Value> {
        self.server
            .connect(node, self.account.login(), patience, self.poll)
            .ok()?
            .ask(&redis::cmd("PING"))
            .ok()
    }
}

fn is_signed_out(reply: &Value) -> bool {
    matches!(reply, Value::ServerError(reply) if ["NOAUTH", "WRONGPASS"].contains(&reply.code()))
}

fn converse(
    connection: &mut Connection,
    requests: &[&Request],
    effect: Effect,
    mut is_doubted: bool,
    patience: Duration,
) -> Result<Vec<Value>, Break> {
    let mut packed = Vec::new();
    for request in requests {
        if request.is_asking() {
            redis::cmd("ASKING").write_packed_command(&mut packed);
        }
        packed.extend_from_slice(&request.packed);
    }
    let broken = |cause: io::Error, is_doubted: bool| {
        let is_interrupt = is_wait_cut_short(&cause) && cause.kind() != io::ErrorKind::TimedOut;
        if is_doubted && !is_interrupt { Break::Forgotten } else { Break::Failed(cause) }
    };
    let proof = SHORTEST_PROOF.max(connection.round_trip * 4).min(patience / 2);
    connection.socket.patience = if is_doubted { proof } else { patience };
    // Writing much to a frozen server could take several timeouts, as its buffers fill bit by bit.
    if packed.len() > SURELY_BUFFERED_LEN || (is_doubted && effect != Effect::Reads) {
        connection.ask(&redis::cmd("PING")).map_err(|cause| broken(cause, is_doubted))?;
        (is_doubted, connection.socket.patience) = (false, patience);
    }
    connection.send(&packed).map_err(|cause| broken(cause, is_doubted))?;
    let mut replies = Vec::with_capacity(requests.len());
    for request in requests {
        replies.push(read_reply(connection, request).map_err(|cause| broken(cause, is_doubted))?);
        (is_doubted, connection.socket.patience) = (false, patience);
    }
    Ok(replies)
}

fn read_reply(connection: &mut Connection, request: &Request) -> io::Result<Value> {
    let mut reply = Value::Nil;
    for _ in 0..request.commands + usize::from(request.is_asking()) {
        let next = connection.receive()?;
        if !matches!(reply, Value::ServerError(_)) {
            reply = next;
        }
    }
    Ok(reply)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::redis::tls::TlsOptions;
    use std::net::TcpListener;

    #[test]
    fn a_connection_is_not_reused_after_minutes_or_a_jump_of_the_clock() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("redis://{}", listener.local_addr().unwrap());
        let minute = Duration::from_secs(60);
        let mut pool =
            Pool::new(Server::new(&[&url], None, &TlsOptions::default(), false, minute).unwrap(), || Ok(()));
        let (node, now) = (pool.server.seeds()[0].clone(), SystemTime::now());
        for (idle_since, is_reused) in
            [(now - minute, true), (now - minute * 4, false), (now + minute * 60, false)]
        {
            let mut connection = pool.connect(&node, minute).unwrap();
            connection.idle_since = idle_since;
            pool.open.push((node.clone(), connection));
            assert_eq!(pool.reuse(&node).is_some(), is_reused);
        }
    }
}

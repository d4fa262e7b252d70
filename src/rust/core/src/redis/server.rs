//! Where Redis is, and how to sign in.
//!
//! No message made here quotes a reply to `AUTH` that may hold the password.

use super::account::{Account, PasswordSource};
use super::address::Address;
use super::connection::Connection;
use super::refusal::{error_at, is_over_quota, refusal};
use super::socket::Socket;
use super::tls::{Tls, TlsOptions};
use super::url::{Location, Login};
use crate::{Error, ErrorKind, Poll, Result};
use redis::{Cmd, Value};
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// It takes the place of one in the URL.
pub enum Password {
    Fixed(String),
    Changing(PasswordSource),
}

#[derive(Clone)]
pub struct Server {
    location: Arc<Location>,
    tls: Option<Tls>,
    source: Option<PasswordSource>,
    pub is_cluster: bool,
    pub timeout: Duration,
}

impl Server {
    /// Opens no connection.
    pub fn new(
        urls: &[&str],
        password: Option<Password>,
        options: &TlsOptions,
        is_cluster: bool,
        timeout: Duration,
    ) -> Result<Self> {
        let (mut location, mut source) = (Location::parse(urls, is_cluster, password.is_some())?, None);
        match password {
            Some(Password::Fixed(password)) => location.login.password = Some(password),
            Some(Password::Changing(given)) => source = Some(given),
            None => {}
        }
        for (argument, pem) in [("ca_file", &options.authorities), ("cert_file", &options.certificate)] {
            if pem.is_some() && !location.uses_tls {
                return Err(Error::invalid(format!(
                    "`{argument}` needs a `url` that starts with rediss://."
                )));
            }
        }
        let tls = location.uses_tls.then(|| Tls::new(options, &location.seeds)).transpose()?;
        Ok(Self { location: Arc::new(location), tls, source, is_cluster, timeout })
    }

    /// The URL without its password.
    pub fn public_url(&self) -> String {
        self.location.public_url()
    }

    /// The parameters of the URLs that have no effect, as a message may show them.
    pub fn ignored_parameters(&self) -> &[String] {
        &self.location.ignored
    }

    /// The addresses in the URLs. There is at least one.
    pub(super) fn seeds(&self) -> &[Address] {
        &self.location.seeds
    }

    pub(super) fn account(&self) -> Account {
        Account::new(self.location.login.clone(), self.source)
    }

    /// Each step may take `patience`.
    pub(super) fn connect(
        &mut self,
        node: &Address,
        login: &Arc<Login>,
        patience: Duration,
        poll: Poll,
    ) -> Result<Connection> {
        let started = Instant::now();
        let socket = Socket::connect(node, patience, poll).map_err(|cause| self.unreachable(node, cause))?;
        let round_trip = started.elapsed();
        let started_tls = self.tls.as_mut().map(|tls| tls.start(node)).transpose();
        let (session, introduction) = started_tls.map_err(|cause| self.unreachable(node, cause))?.unzip();
        let mut connection = Connection::new(socket, session, round_trip, Arc::clone(login));
        for (step, command) in self.greeting(login) {
            match connection.ask(&command) {
                Ok(Value::ServerError(reply)) => {
                    judge(step, node, login, refusal(node, &reply), reply.code())?
                }
                Ok(_) => {}
                Err(cause) => {
                    let tls = self.tls.as_ref().zip(introduction).filter(|_| !is_wait_cut_short(&cause));
                    return Err(
                        match tls.and_then(|(tls, introduction)| tls.explain(&cause, &introduction)) {
                            Some(what) => error_at(ErrorKind::Unavailable, node, what),
                            None => self.unreachable(node, cause),
                        },
                    );
                }
            }
        }
        Ok(connection)
    }

    fn greeting(&self, login: &Login) -> Vec<(Step, Cmd)> {
        let database = self.location.database;
        let mut steps = Vec::new();
        if login.user.is_some() || login.password.is_some() {
            steps.push((Step::SignIn, sign_in(login)));
        }
        if database != 0 {
            steps.push((Step::Select, redis::cmd("SELECT").arg(database).clone()));
        }
        if steps.is_empty() && self.tls.is_some() {
            steps.push((Step::Handshake, redis::cmd("PING")));
        }
        steps
    }

    pub(super) fn unreachable(&self, node: &Address, cause: io::Error) -> Error {
        let why = match cause.kind() {
            io::ErrorKind::TimedOut => format!("no answer within {} seconds", self.timeout.as_secs_f64()),
            io::ErrorKind::ConnectionReset | io::ErrorKind::UnexpectedEof
                if self.tls.is_none() && node.host().is_some() =>
            {
                "it closed the connection. If that port uses TLS, `url` must start with rediss://".into()
            }
            _ => match Error::from(cause) {
                interrupt if interrupt.kind == ErrorKind::Interrupted => return interrupt,
                cause => cause.message,
            },
        };
        error_at(ErrorKind::Unavailable, node, format_args!("is unavailable: {why}"))
    }
}

pub fn sign_in(login: &Login) -> Cmd {
    redis::cmd("AUTH").arg(&login.user).arg(login.password.as_deref().unwrap_or_default()).clone()
}

/// A host's quota may refuse any step, and will pass. A wrong password or database will not.
fn judge(step: Step, node: &Address, login: &Login, error: Error, code: &str) -> Result<()> {
    let password = login.password.as_deref().unwrap_or_default();
    let start_of_password: String = password.chars().take(8).collect();
    let is_passing = error.kind == ErrorKind::Unavailable || is_over_quota(&error);
    Err(match step {
        Step::Handshake if error.kind != ErrorKind::Unavailable => return Ok(()),
        Step::SignIn if !is_passing => {
            error_at(ErrorKind::Denied, node, format_args!("refused the user name or password ({code})"))
        }
        Step::SignIn if error.message.contains(&start_of_password) => {
            error_at(ErrorKind::Unavailable, node, "refused to sign us in")
        }
        Step::Select if !is_passing => Error::new(ErrorKind::Denied, error.message),
        _ => Error::new(ErrorKind::Unavailable, error.message),
    })
}

#[derive(Clone, Copy)]
enum Step {
    SignIn,
    Select,
    /// Any reply shows that the server took our certificate.
    Handshake,
}

/// By a timeout or by the host, and not by the server.
pub fn is_wait_cut_short(cause: &io::Error) -> bool {
    cause.kind() == io::ErrorKind::TimedOut || cause.get_ref().is_some_and(|cause| cause.is::<Error>())
}

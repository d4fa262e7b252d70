//! Where Redis is, how to sign in, and what its errors mean.
//!
//! No message made here quotes the URL or the reply to `AUTH`, since either may hold the password.

use crate::{Error, ErrorKind, Result};
use redis::io::tcp::TcpSettings;
use redis::{Client, Connection, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, RedisConnectionInfo};
use redis::{RedisError, ServerError, TlsCertificates, Value};
use std::time::Duration;

/// The host and port of a node of a cluster. `None` is the address in the URL.
pub type Node = Option<(String, u16)>;

pub struct Server {
    /// With the trusted certificates, and without the password.
    seed: ConnectionInfo,
    login: RedisConnectionInfo,
    pub is_cluster: bool,
    pub timeout: Duration,
}

fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Invalid, message)
}

impl Server {
    /// Opens no connection.
    pub fn new(url: &str, ca_pem: Option<Vec<u8>>, is_cluster: bool, timeout: Duration) -> Result<Self> {
        let malformed = || {
            invalid(
                "`url` must look like redis://[[user]:password@]host[:port][/database], the same with rediss://, \
                 or unix:///path/to/socket. Special characters in a password must be percent-encoded.",
            )
        };
        let parts = redis::parse_redis_url(url).ok_or_else(malformed)?;
        let is_tcp = parts.has_host();
        // An unescaped "?" or "#" in a password would make its start pass for the host and the port,
        // and a mistyped "?" would make all of it pass for a socket's path.
        let has_stray_part = parts.fragment().is_some()
            || parts.path().contains("pass=")
            || parts.query().is_some_and(|query| is_tcp && query.contains('@'));
        let info = parts.into_connection_info().ok().filter(|_| !has_stray_part).ok_or_else(malformed)?;
        let mut login = info.redis_settings().clone();
        // redis-cli reads `redis://word@host` as a password, so it must be kept secret like one.
        if let (Some(word), None, true) = (login.username(), login.password(), is_tcp) {
            login = RedisConnectionInfo::default().set_password(word).set_db(login.db());
        }
        if is_cluster && (login.db() != 0 || matches!(info.addr(), ConnectionAddr::Unix(_))) {
            return Err(invalid("With `cluster = TRUE`, `url` must name a host, and no database but 0."));
        }
        // We sign in ourselves: the crate would wait a whole timeout for each step of its greeting.
        let mut seed = info
            .set_redis_settings(RedisConnectionInfo::default().set_skip_set_lib_name())
            .set_tcp_settings(TcpSettings::default().set_nodelay(true));
        if ca_pem.is_some() {
            if !matches!(seed.addr(), ConnectionAddr::TcpTls { .. }) {
                return Err(invalid("`ca_file` needs a `url` that starts with rediss://."));
            }
            let client =
                Client::build_with_tls(seed, TlsCertificates { client_tls: None, root_cert: ca_pem });
            let client = client.map_err(|cause| invalid(format!("Can't use `ca_file`: {cause}.")))?;
            seed = client.get_connection_info().clone();
        }
        Ok(Self { seed, login, is_cluster, timeout })
    }

    /// The URL without its password.
    pub fn public_url(&self) -> String {
        let user = self.login.username().map_or_else(String::new, |user| format!("{user}@"));
        let (address, database) = (self.seed.addr(), self.login.db());
        match address {
            ConnectionAddr::Unix(_) => format!("unix://{address}?db={database}"),
            ConnectionAddr::TcpTls { .. } => format!("rediss://{user}{address}/{database}"),
            _ => format!("redis://{user}{address}/{database}"),
        }
    }

    /// A node may leave its host out, meaning the one that it was reached at.
    pub fn node(&self, host: &str, port: u16, told_by: &Node) -> Node {
        let host = match (host, told_by, self.seed.addr()) {
            ("" | "?", Some((host, _)), _) => host,
            ("" | "?", None, ConnectionAddr::Tcp(host, _) | ConnectionAddr::TcpTls { host, .. }) => host,
            _ => host,
        };
        Some((host.to_owned(), port))
    }

    fn address(&self, node: &Node) -> ConnectionAddr {
        let mut address = self.seed.addr().clone();
        if let (Some(node), ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. }) =
            (node, &mut address)
        {
            (*host, *port) = node.clone();
        }
        address
    }

    /// Takes at most about `patience`. Later replies may each take [`Self::timeout`].
    pub fn connect(&self, node: &Node, patience: Duration) -> Result<Connection> {
        let failed = |cause| self.unreachable(node, &cause);
        let client = Client::open(self.seed.clone().set_addr(self.address(node))).map_err(failed)?;
        let mut connection = client.get_connection_with_timeout(patience).map_err(failed)?;
        let wait_for = |connection: &Connection, time| {
            connection.set_read_timeout(Some(time)).and(connection.set_write_timeout(Some(time)))
        };
        wait_for(&connection, patience).map_err(failed)?;
        let ask = |connection: &mut Connection, command: &redis::Cmd| {
            connection
                .send_packed_command(&command.get_packed_command())
                .and_then(|()| connection.recv_response())
                .map_err(failed)
        };
        if self.login.password().or(self.login.username()).is_some() {
            let password = self.login.password().unwrap_or_default();
            if let Value::ServerError(error) =
                ask(&mut connection, redis::cmd("AUTH").arg(self.login.username()).arg(password))?
            {
                return Err(match self.refusal(node, &error) {
                    busy if busy.kind == ErrorKind::Unavailable => busy,
                    _ => self.error(
                        ErrorKind::Denied,
                        node,
                        format_args!("refused the user name or password ({})", error.code()),
                    ),
                });
            }
        }
        if self.login.db() != 0 {
            if let Value::ServerError(error) =
                ask(&mut connection, redis::cmd("SELECT").arg(self.login.db()))?
            {
                return Err(self.refusal(node, &error));
            }
        }
        wait_for(&connection, self.timeout).map_err(failed)?;
        Ok(connection)
    }

    pub fn error(&self, kind: ErrorKind, node: &Node, what: std::fmt::Arguments<'_>) -> Error {
        Error::new(
            kind,
            format!("Redis at {} {}.", self.address(node), what.to_string().trim_end_matches('.')),
        )
    }

    pub fn unreachable(&self, node: &Node, cause: &RedisError) -> Error {
        if cause.is_timeout() {
            let seconds = self.timeout.as_secs_f64();
            self.error(
                ErrorKind::Unavailable,
                node,
                format_args!("is unavailable: no answer within {seconds} seconds"),
            )
        } else {
            self.error(ErrorKind::Unavailable, node, format_args!("is unavailable: {cause}"))
        }
    }

    pub fn refusal(&self, node: &Node, error: &ServerError) -> Error {
        let (code, details) = (error.code(), error.details().unwrap_or_default());
        let (kind, what) = match code {
            "LOADING" | "BUSY" | "CLUSTERDOWN" | "MASTERDOWN" | "TRYAGAIN" => {
                (ErrorKind::Unavailable, "is unavailable")
            }
            "ERR" if details.starts_with("max number of clients") => {
                (ErrorKind::Unavailable, "is unavailable")
            }
            "ERR" if details.starts_with("Protocol error: invalid bulk") => {
                (ErrorKind::TooLarge, "finds the value too large")
            }
            "OOM" => (ErrorKind::Full, "is full"),
            "READONLY" | "MISCONF" | "NOREPLICAS" => (ErrorKind::Full, "takes no writes"),
            "NOAUTH" => (ErrorKind::Denied, "needs a password"),
            "MOVED" | "ASK" => (ErrorKind::Invalid, "is part of a cluster, so `cluster` must be `TRUE`"),
            _ => (ErrorKind::Denied, "refused a command"),
        };
        self.error(kind, node, format_args!("{what}: {code} {details}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn public(url: &str) -> Result<String> {
        Server::new(url, None, false, Duration::from_secs(1)).map(|server| server.public_url())
    }

    #[test]
    fn the_public_url_has_no_password() {
        assert_eq!(public("redis://:s3cret@host").unwrap(), "redis://host:6379/0");
        assert_eq!(public("redis://s3cret@host/1").unwrap(), "redis://host:6379/1");
        assert_eq!(public("rediss://app:s3cret%40@host:7000/2").unwrap(), "rediss://app@host:7000/2");
        #[cfg(unix)]
        assert_eq!(public("unix:///run/r.sock?db=1&pass=s3cret@").unwrap(), "unix:///run/r.sock?db=1");
    }

    #[test]
    fn a_malformed_url_is_not_quoted() {
        let urls = [
            "http://:s3cret@h",
            "redis://u:1/s3cret@h",
            "redis://u:1?s3cret@h",
            "redis://u:1#s3cret@h",
            "rediss://h/#insecure",
            "unix:///s&pass=s3cret",
            "s3cret",
        ];
        for url in urls {
            let error = public(url).unwrap_err();
            assert!(error.kind == ErrorKind::Invalid && !error.message.contains("s3cret"), "{url}");
        }
    }
}

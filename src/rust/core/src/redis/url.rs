//! What a cache's URLs say. No message made here quotes one, since it may hold the password.

use super::address::Address;
use crate::{Error, Result};
use redis::{ConnectionAddr, IntoConnectionInfo};

#[derive(Clone, Default, PartialEq)]
pub struct Login {
    pub user: Option<String>,
    pub password: Option<String>,
}

pub struct Location {
    /// One server, or some nodes of a cluster. Never empty.
    pub seeds: Vec<Address>,
    pub uses_tls: bool,
    pub login: Login,
    pub database: i64,
    /// The parameters that have no effect, as a message may show them.
    pub ignored: Vec<String>,
}

fn malformed() -> Error {
    Error::invalid(
        "`url` must look like redis://[[user]:password@]host[:port][/database], the same with rediss://, \
         or unix:///path/to/socket. Special characters in a password must be percent-encoded.",
    )
}

/// A password may have a comma too, so only one before a scheme ends a URL.
fn urls_in(text: &str) -> Vec<&str> {
    let starts_url = |rest: &str| {
        ["redis://", "rediss://", "valkey://", "valkeys://"].iter().any(|scheme| rest.starts_with(scheme))
    };
    let (mut urls, mut start) = (Vec::new(), 0);
    for (comma, _) in text.match_indices(',') {
        let rest = text[comma + 1..].trim_start();
        if starts_url(rest) {
            urls.push(&text[start..comma]);
            start = text.len() - rest.len();
        }
    }
    urls.push(&text[start..]);
    urls
}

impl Location {
    /// The user name and password need to be in only one of the URLs. A text may list several, with commas.
    pub fn parse(urls: &[&str], is_cluster: bool, is_password_apart: bool) -> Result<Self> {
        let urls: Vec<_> = urls.iter().flat_map(|text| urls_in(text)).collect();
        let mut each = urls.iter().map(|url| Self::parse_one(url, is_password_apart));
        let mut all = each.next().ok_or_else(malformed)??;
        if urls.len() > 1 && !is_cluster {
            return Err(Error::invalid("`url` can name several nodes only with `cluster = TRUE`."));
        }
        for other in each {
            let other = other?;
            if all.login == Login::default() {
                all.login = other.login;
            } else if other.login != Login::default() && other.login != all.login {
                return Err(Error::invalid("The nodes in `url` must share one user name and password."));
            }
            if other.uses_tls != all.uses_tls {
                return Err(Error::invalid("The nodes in `url` must all use TLS, or none."));
            }
            all.database |= other.database;
            all.seeds.extend(other.seeds);
            all.ignored.extend(other.ignored);
        }
        if is_cluster && (all.database != 0 || all.seeds.iter().any(|seed| seed.host().is_none())) {
            return Err(Error::invalid(
                "With `cluster = TRUE`, `url` must name a host, and no database but 0.",
            ));
        }
        Ok(all)
    }

    fn parse_one(url: &str, is_password_apart: bool) -> Result<Self> {
        let parts = redis::parse_redis_url(url).ok_or_else(malformed)?;
        // An unescaped "?" or "#" in a password would make its start pass for the host and the port,
        // and a mistyped "?" would make all of it pass for a socket's path.
        let has_stray_part = parts.fragment().is_some()
            || parts.path().contains("pass=")
            || parts.query().is_some_and(|query| parts.has_host() && query.contains('@'));
        let info =
            parts.clone().into_connection_info().ok().filter(|_| !has_stray_part).ok_or_else(malformed)?;
        let (seed, mut uses_tls) = match info.addr() {
            ConnectionAddr::Tcp(host, port) => (Address::Tcp(host.as_str().into(), *port), false),
            ConnectionAddr::TcpTls { host, port, .. } => (Address::Tcp(host.as_str().into(), *port), true),
            ConnectionAddr::Unix(path) => (Address::Socket(path.as_path().into()), false),
            _ => return Err(malformed()),
        };
        let given = info.redis_settings();
        let mut login = Login {
            user: given.username().map(str::to_owned),
            password: given.password().map(str::to_owned),
        };
        let mut database = given.db();
        if seed.host().is_some() {
            // redis-cli reads `redis://word@host` as a password, so it must be kept secret like one.
            let has_colon = url.rsplit_once('@').is_some_and(|(before, _)| before.ends_with(':'));
            login.password =
                login.password.or_else(|| login.user.take_if(|_| !has_colon && !is_password_apart));
            for (name, value) in parts.query_pairs() {
                match name.to_ascii_lowercase().as_str() {
                    "db" if parts.path().trim_matches('/').is_empty() => {
                        database =
                            value.parse().map_err(|_| Error::invalid("In `url`, `db` must be a number."))?;
                    }
                    "ssl" | "tls" => uses_tls |= parse_flag(&name, &value)?,
                    _ => {}
                }
            }
        }
        let is_honoured = |name: &str, value: &str| match (seed.host(), name.to_ascii_lowercase().as_str()) {
            (None, _) => ["db", "user", "pass"].contains(&name),
            (_, "db") => value.parse() == Ok(database),
            (_, "ssl" | "tls") => parse_flag(name, value).is_ok_and(|flag| flag == uses_tls),
            _ => false,
        };
        let ignored = parts.query_pairs().filter(|(name, value)| !is_honoured(name, value));
        let ignored = ignored.map(|(name, value)| describe_parameter(&name, &value)).collect();
        Ok(Self { seeds: vec![seed], uses_tls, login, database, ignored })
    }

    /// The URLs without their password, with commas between them.
    pub fn public_url(&self) -> String {
        let user = self.login.user.as_ref().map_or_else(String::new, |user| format!("{user}@"));
        let (scheme, database) = (if self.uses_tls { "rediss" } else { "redis" }, self.database);
        let show = |seed: &Address| match seed {
            Address::Socket(_) => format!("unix://{seed}?db={database}"),
            Address::Tcp(..) => format!("{scheme}://{user}{seed}/{database}"),
        };
        self.seeds.iter().map(show).collect::<Vec<_>>().join(",")
    }
}

/// A word on its own may be part of a password.
fn describe_parameter(name: &str, value: &str) -> String {
    let is_name = name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || "_.-".contains(letter));
    if is_name && !value.is_empty() { format!("`{name}`") } else { "one that is not `name=value`".to_owned() }
}

/// A guess could send the password in clear.
fn parse_flag(name: &str, value: &str) -> Result<bool> {
    match value.to_ascii_lowercase().as_str() {
        "true" | "1" | "yes" | "on" => Ok(true),
        "false" | "0" | "no" | "off" => Ok(false),
        _ => Err(Error::invalid(format!("In `url`, `{name}` must be true or false."))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;

    fn public(url: &str) -> Result<String> {
        Location::parse(&[url], false, false).map(|location| location.public_url())
    }

    #[test]
    fn the_public_url_has_no_password() {
        assert_eq!(public("redis://:s3cret@host").unwrap(), "redis://host:6379/0");
        assert_eq!(public("redis://s3cret@host/1").unwrap(), "redis://host:6379/1");
        assert_eq!(public("redis://app:@host").unwrap(), "redis://app@host:6379/0");
        assert_eq!(public("rediss://app:s3cret%40@host:7000/2").unwrap(), "rediss://app@host:7000/2");
        assert_eq!(public("redis://:s3cret@[fd00::1]:7000").unwrap(), "redis://[fd00::1]:7000/0");
        #[cfg(unix)]
        assert_eq!(public("unix:///run/r.sock?db=1&pass=s3cret@").unwrap(), "unix:///run/r.sock?db=1");
    }

    #[test]
    fn parameters_fill_in_and_never_weaken() {
        assert_eq!(public("redis://h?db=3&ssl=True").unwrap(), "rediss://h:6379/3");
        assert_eq!(public("redis://h/?TLS=1&db=3").unwrap(), "rediss://h:6379/3");
        assert_eq!(public("redis://h/1?db=3&ssl=false").unwrap(), "redis://h:6379/1");
        assert_eq!(public("rediss://h?ssl=false").unwrap(), "rediss://h:6379/0");
    }

    #[test]
    fn nodes_share_one_login() {
        let location = Location::parse(&["redis://a", "redis://u:p@b:1", "redis://c"], true, false).unwrap();
        assert_eq!(location.public_url(), "redis://u@a:6379/0,redis://u@b:1/0,redis://u@c:6379/0");
        assert_eq!(location.login.password.as_deref(), Some("p"));
        for other in ["redis://:q@b", "rediss://b", "redis://b/1", "unix:///b"] {
            assert!(Location::parse(&["redis://:p@a", other], true, false).is_err(), "{other}");
        }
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
            "redis://h?db=s3cret",
            "redis://h?ssl=s3cret",
            "s3cret",
        ];
        for url in urls {
            let error = public(url).unwrap_err();
            assert!(error.kind == ErrorKind::Invalid && !error.message.contains("s3cret"), "{url}");
        }
    }
}

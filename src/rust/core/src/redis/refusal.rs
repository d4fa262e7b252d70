//! What a server's error replies mean. Hosts add their own, which only their words tell apart.

use super::address::Address;
use crate::{Error, ErrorKind};
use redis::ServerError;
use std::fmt::Display;

const ABOUT_ACCESS: [&str; 6] = ["auth", "password", "permission", "not permitted", "acl ", "user executing"];
const ABOUT_SIZE: [&str; 5] = ["invalid bulk", "request size", "record size", "too large", "too big"];
const ABOUT_QUOTA: [&str; 4] = ["limit", "quota", "exceeded", "throttl"];
const REFUSED: &str = "refused a command";
const HOW_TO_MAKE_ROOM: &str = " Set its `maxmemory-policy` to `allkeys-lru`: `volatile-lru`, the default of most \
    hosts, never evicts a key that has no expiry.";

/// `what` completes "Redis at ...".
pub fn error_at(kind: ErrorKind, node: &Address, what: impl Display) -> Error {
    let what = what.to_string();
    let stop = if what.ends_with(['.', '?']) { "" } else { "." };
    Error::new(kind, format!("Redis at {node} {what}{stop}"))
}

pub fn refusal(node: &Address, reply: &ServerError) -> Error {
    // An unknown command is quoted with its arguments, which may be a password or a value.
    let details = reply.details().unwrap_or_default().split(", with args").next().unwrap_or_default();
    let (code, words) = (reply.code(), format!("{} {details}", reply.code()).to_lowercase());
    let mentions = |phrases: &[&str]| phrases.iter().any(|phrase| words.contains(phrase));
    let (kind, what) = match code {
        "LOADING" | "BUSY" | "CLUSTERDOWN" | "MASTERDOWN" | "TRYAGAIN" => {
            (ErrorKind::Unavailable, "is unavailable")
        }
        "OOM" => (ErrorKind::Full, "is full"),
        "READONLY" | "MISCONF" | "NOREPLICAS" => (ErrorKind::Full, "takes no writes"),
        "NOAUTH" => (ErrorKind::Denied, "needs a password"),
        _ if mentions(&["protocol error: unauthenticated"]) => (ErrorKind::Denied, "needs a password"),
        "NOPERM" | "WRONGPASS" | "DENIED" => (ErrorKind::Denied, REFUSED),
        "MOVED" | "ASK" => (ErrorKind::Invalid, "is part of a cluster, so `cluster` must be `TRUE`"),
        _ if mentions(&["cluster support disabled"]) => {
            (ErrorKind::Invalid, "is not part of a cluster, so `cluster` must be `FALSE`")
        }
        _ if mentions(&["max number of clients"]) => (ErrorKind::Unavailable, "is unavailable"),
        _ if mentions(&ABOUT_ACCESS) => (ErrorKind::Denied, REFUSED),
        _ if mentions(&ABOUT_SIZE) => (ErrorKind::TooLarge, "finds it too large"),
        _ => (ErrorKind::Refused, REFUSED),
    };
    let mut error = error_at(kind, node, format!("{what}: {code} {details}").trim_end());
    if code == "OOM" {
        error.message.push_str(HOW_TO_MAKE_ROOM);
    }
    error
}

/// Whether a host refused a command only until its quota is renewed.
pub fn is_over_quota(error: &Error) -> bool {
    let words = error.message.split_once(REFUSED).unwrap_or_default().1.to_lowercase();
    error.kind == ErrorKind::Refused && ABOUT_QUOTA.iter().any(|phrase| words.contains(phrase))
}

/// Whether a command was not run because the server lacks it, or keeps it from us.
pub fn is_lack_of_command(error: &Error) -> bool {
    error.message.contains(REFUSED) && !is_over_quota(error)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> Error {
        let reply = redis::parse_redis_value(format!("-{line}\r\n").as_bytes());
        let Ok(redis::Value::ServerError(reply)) = reply else { panic!("{line}") };
        refusal(&Address::Tcp("::1".into(), 1), &reply)
    }

    #[test]
    fn only_refusals_of_access_are_denials() {
        let kinds = [
            ("ERR max requests limit exceeded. Limit: 10, Usage: 10", ErrorKind::Refused),
            ("THROTTLED", ErrorKind::Refused),
            ("ERR unknown command 'GETDEL', with args beginning with: 'app:password'", ErrorKind::Refused),
            ("ERR max request size exceeded", ErrorKind::TooLarge),
            ("ERR max single record size exceeded", ErrorKind::TooLarge),
            ("ERR max number of clients reached", ErrorKind::Unavailable),
            ("ERR invalid password", ErrorKind::Denied),
            ("ERR operation not permitted", ErrorKind::Denied),
            ("ERR The user executing the script can't run this command", ErrorKind::Denied),
        ];
        for (line, kind) in kinds {
            assert_eq!(read(line).kind, kind, "{line}");
        }
    }

    #[test]
    fn arguments_are_not_quoted() {
        assert_eq!(
            read("ERR unknown command 'X', with args beginning with: 's3cret'").message,
            "Redis at [::1]:1 refused a command: ERR unknown command 'X'."
        );
    }
}

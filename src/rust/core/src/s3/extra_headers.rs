//! The user's own headers. No message made here quotes a value, which may be a secret.

use crate::{Error, Result};

/// They would change what a request means, or are set for each.
const RESERVED: [&str; 14] = [
    "authorization",
    "host",
    "expect",
    "range",
    "accept-encoding",
    "transfer-encoding",
    "content-",
    "if-",
    "x-amz-date",
    "x-amz-content-sha256",
    "x-amz-security-token",
    "x-amz-checksum-",
    "x-amz-copy-source",
    "x-amz-write-offset-bytes",
];
/// Amazon's other headers describe a new object, and it refuses a read that has some of them.
const FOR_ALL_REQUESTS: [&str; 2] = ["x-amz-request-payer", "x-amz-expected-bucket-owner"];
/// A key of the user's own, which reading needs too.
const FOR_READS_TOO: &str = "x-amz-server-side-encryption-customer-";

/// Names in lower case, with their values.
#[derive(Default)]
pub struct ExtraHeaders(Vec<(String, String)>);

impl ExtraHeaders {
    /// From names and values in turn.
    pub fn new(texts: &[String]) -> Result<Self> {
        let mut headers: Vec<(String, String)> = Vec::new();
        for pair in texts.chunks_exact(2) {
            let name = pair[0].to_ascii_lowercase();
            // As the signature has it.
            let value = pair[1].split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
            if name.is_empty()
                || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
            {
                return Err(Error::invalid("Each name in `headers` must be like \"x-amz-request-payer\"."));
            }
            let why = if RESERVED.iter().any(|start| name.starts_with(start)) {
                "is one that the cache has to control"
            } else if headers.iter().any(|(other, _)| *other == name) {
                "is given twice"
            } else if value.is_empty() || !value.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
                "must be one line of ASCII text, and not empty"
            } else {
                headers.push((name, value));
                continue;
            };
            return Err(Error::invalid(format!("In `headers`, \"{name}\" {why}.")));
        }
        Ok(Self(headers))
    }

    /// Those that belong on such a request.
    pub(super) fn on(&self, method: &str, is_for_object: bool) -> impl Iterator<Item = (&str, &str)> {
        let (writes, reads) = (method == "PUT", method == "GET" && is_for_object);
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str())).filter(move |(name, _)| {
            writes
                || !name.starts_with("x-amz-")
                || FOR_ALL_REQUESTS.contains(name)
                || (reads && name.starts_with(FOR_READS_TOO))
        })
    }

    /// The values that no message may show.
    pub(super) fn secrets(&self) -> impl Iterator<Item = &String> {
        let may_be_secret = |name: &str| !name.starts_with("x-amz-") || name.starts_with(FOR_READS_TOO);
        self.0.iter().filter(move |(name, _)| may_be_secret(name)).map(|(_, value)| value)
    }
}

//! A request before it is signed, which it is anew for each try.

use super::extra_headers::ExtraHeaders;
use super::location::{Address, Location};
use super::signature::{Signable, query_text, sha256, sign};
use super::transport::{Credentials, SignedRequest};
use crate::clock::Time;
use crate::entry::Payload;
use data_encoding::BASE64;
use std::collections::BTreeMap;

#[derive(Clone)]
pub struct Request {
    pub method: &'static str,
    /// `None` for the bucket.
    pub object: Option<String>,
    parameters: BTreeMap<&'static str, String>,
    headers: BTreeMap<&'static str, String>,
    body: Option<Payload>,
    body_hash: String,
}

impl Request {
    pub fn new(method: &'static str, object: Option<String>) -> Self {
        let (parameters, headers) = Default::default();
        Self { method, object, parameters, headers, body: None, body_hash: sha256(&[]) }
    }

    pub fn parameter(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.parameters.insert(name, value.into());
        self
    }

    pub fn header(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.insert(name, value.into());
        self
    }

    /// Object Lock and a batch of removals need a checksum, and this is the one that all servers know.
    pub fn body(self, media_type: &str, body: Payload) -> Self {
        let checksum = BASE64.encode(&md5::compute(&*body).0);
        let request = self.header("content-type", media_type).header("content-md5", checksum);
        Self { body_hash: sha256(&body), body: Some(body), ..request }
    }

    pub fn signed(
        &self,
        location: &Location,
        extra: &ExtraHeaders,
        region: &str,
        credentials: &Credentials,
        now: Time,
    ) -> SignedRequest {
        let Address { scheme, host, path } = location.address(region, self.object.as_deref());
        let query = query_text(&self.parameters);
        // A gateway may take its own headers away, so only Amazon's are signed.
        let (mut headers, unsigned): (BTreeMap<_, _>, BTreeMap<_, _>) = extra
            .on(self.method, self.object.is_some())
            .map(|(name, value)| (name, value.to_owned()))
            .partition(|(name, _)| name.starts_with("x-amz-"));
        headers.extend(self.headers.clone());
        let url = format!("{scheme}://{host}{path}{}{query}", if query.is_empty() { "" } else { "?" });
        headers.insert("host", host);
        let signable =
            Signable { method: self.method, path: &path, query: &query, body_hash: &self.body_hash, headers };
        let headers = sign(signable, credentials, region, now)
            .into_iter()
            .chain(unsigned)
            .map(|(name, value)| format!("{name}: {value}"));
        SignedRequest { method: self.method, url, headers: headers.collect(), body: self.body.clone() }
    }
}

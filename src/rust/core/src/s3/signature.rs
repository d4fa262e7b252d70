//! Signature Version 4, for S3. The libraries that have it are too large for the tarball, or need a newer Rust.

use super::transport::Credentials;
use crate::clock::{SECOND, Time};
use data_encoding::HEXLOWER;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ring::{digest, hmac};
use std::collections::BTreeMap;
use std::time::Duration;
use x509_cert::der::DateTime;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub fn encode(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

pub fn sha256(bytes: &[u8]) -> String {
    HEXLOWER.encode(digest::digest(&digest::SHA256, bytes).as_ref())
}

/// In the one form that is signed, so that it can be sent as it is.
pub fn query_text(parameters: &BTreeMap<&str, String>) -> String {
    parameters.iter().map(|(name, value)| format!("{name}={}", encode(value))).collect::<Vec<_>>().join("&")
}

pub struct Signable<'a> {
    pub method: &'a str,
    pub path: &'a str,
    pub query: &'a str,
    pub body_hash: &'a str,
    /// By their names in lower case. `host` is among them.
    pub headers: BTreeMap<&'a str, String>,
}

/// Gives the headers, with those of the signature.
pub fn sign<'a>(
    request: Signable<'a>,
    credentials: &Credentials,
    region: &str,
    now: Time,
) -> BTreeMap<&'a str, String> {
    let Signable { method, path, query, body_hash, mut headers } = request;
    let time = DateTime::from_unix_duration(Duration::from_secs((now / SECOND).max(0) as u64));
    let time = time.expect("our clock ends before the year 9999").to_string().replace(['-', ':'], "");
    headers.extend([("x-amz-content-sha256", body_hash.into()), ("x-amz-date", time.clone())]);
    if !credentials.token.is_empty() {
        headers.insert("x-amz-security-token", credentials.token.clone());
    }
    let names = headers.keys().copied().collect::<Vec<_>>().join(";");
    let lines = headers.iter().map(|(name, value)| format!("{name}:{value}")).collect::<Vec<_>>().join("\n");
    let canonical = [method, path, query, &lines, "", &names, body_hash].join("\n");

    let scope = format!("{}/{region}/s3/aws4_request", &time[..8]);
    let text = ["AWS4-HMAC-SHA256", &time, &scope, &sha256(canonical.as_bytes())].join("\n");
    let mix = |key: Vec<u8>, part: &str| {
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), part.as_bytes()).as_ref().to_vec()
    };
    let signature =
        scope.split('/').chain([text.as_str()]).fold(format!("AWS4{}", credentials.secret).into(), mix);
    let (key_id, signature) = (&credentials.key_id, HEXLOWER.encode(&signature));
    let authorization =
        format!("AWS4-HMAC-SHA256 Credential={key_id}/{scope}, SignedHeaders={names}, Signature={signature}");
    headers.insert("authorization", authorization);
    headers
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The settings of the examples in the S3 API reference, under "Signature Calculations for the Authorization Header".
    fn signature(
        method: &str,
        path: &str,
        query: &[(&str, &str)],
        headers: &[(&'static str, &str)],
        body: &str,
    ) -> String {
        let credentials = Credentials {
            key_id: "AKIAIOSFODNN7EXAMPLE".into(),
            secret: "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY".into(),
            token: String::new(),
        };
        let headers = headers.iter().chain(&[("host", "examplebucket.s3.amazonaws.com")]);
        let request = Signable {
            method,
            path: &format!("/{}", encode(path)),
            query: &query_text(&query.iter().map(|&(name, value)| (name, value.into())).collect()),
            body_hash: &sha256(body.as_bytes()),
            headers: headers.map(|&(name, value)| (name, value.into())).collect(),
        };
        let signed = sign(request, &credentials, "us-east-1", 1_369_353_600 * SECOND);
        let (start, signature) = signed["authorization"].split_once(", Signature=").unwrap();
        assert!(start.starts_with(
            "AWS4-HMAC-SHA256 Credential=AKIAIOSFODNN7EXAMPLE/20130524/us-east-1/s3/aws4_request,"
        ));
        signature.into()
    }

    #[test]
    fn the_examples_that_aws_publishes_come_out_the_same() {
        assert_eq!(
            signature("GET", "test.txt", &[], &[("range", "bytes=0-9")], ""),
            "f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41"
        );
        let headers =
            [("date", "Fri, 24 May 2013 00:00:00 GMT"), ("x-amz-storage-class", "REDUCED_REDUNDANCY")];
        assert_eq!(
            signature("PUT", "test$file.text", &[], &headers, "Welcome to Amazon S3."),
            "98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd"
        );
        assert_eq!(
            signature("GET", "", &[("lifecycle", "")], &[], ""),
            "fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543"
        );
        assert_eq!(
            signature("GET", "", &[("prefix", "J"), ("max-keys", "2")], &[], ""),
            "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7"
        );
    }
}

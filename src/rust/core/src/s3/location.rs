//! Where the objects are, and what they are called. No message made here quotes the endpoint, which may hold a secret.

use super::signature::encode;
use crate::key::Key;
use crate::remote::{KEY_LIMIT, LEASE_SUFFIX};
use crate::{Error, Result};
use url::Url;

const ENTRY_SUFFIX: &str = ".rds";
/// An object's whole name may have 1,024 bytes.
const LONGEST_PREFIX: usize = 800;

pub struct Location {
    pub bucket: String,
    /// With its slash.
    pub prefix: String,
    /// The first to try.
    pub region: String,
    endpoint: Option<Url>,
}

pub struct Address {
    pub scheme: String,
    pub host: String,
    /// Encoded.
    pub path: String,
}

/// Whether it can be part of a host's name and of a signature.
pub fn is_region(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

fn parse_endpoint(text: &str) -> Result<Url> {
    let url =
        Url::parse(&if text.contains("://") { text.to_owned() } else { format!("https://{text}") }).ok();
    let is_plain = |url: &Url| {
        ["http", "https"].contains(&url.scheme())
            && url.username().is_empty()
            && url.password().or(url.query()).or(url.fragment()).is_none()
    };
    url.filter(is_plain).ok_or_else(|| {
        Error::invalid(
            "`endpoint` must look like https://host[:port], with no user name, password or parameters.",
        )
    })
}

impl Location {
    pub fn new(bucket: &str, prefix: &str, endpoint: Option<&str>, region: &str) -> Result<Self> {
        if !bucket.split('.').all(is_region) {
            return Err(Error::invalid(
                "`bucket` must be only the bucket's name, such as \"sales-data\". A folder in it goes into `prefix`.",
            ));
        }
        // Servers and proxies would take these parts for steps along a path.
        let is_step = |part: &str| ["", ".", ".."].contains(&part);
        if prefix.split('/').any(is_step)
            || prefix.contains(char::is_control)
            || prefix.len() > LONGEST_PREFIX
        {
            return Err(Error::invalid(format!(
                "`prefix` must be like \"team/sales\": at most {LONGEST_PREFIX} bytes, with no slash at either end, \
                 no control character, and no part that is empty, \".\" or \"..\"."
            )));
        }
        if !is_region(region) {
            return Err(Error::invalid("`region` must be a name such as \"eu-west-1\"."));
        }
        let endpoint = endpoint.map(parse_endpoint).transpose()?;
        Ok(Self { bucket: bucket.into(), prefix: format!("{prefix}/"), region: region.into(), endpoint })
    }

    /// The same for all objects that have the same entries.
    pub fn place(&self) -> String {
        format!("{:?}", [self.endpoint.as_ref().map_or("", Url::as_str), &self.bucket, &self.prefix])
    }

    /// Of an object, or with `None`, of the bucket.
    pub fn address(&self, region: &str, object: Option<&str>) -> Address {
        let object = object.map(|object| object.split('/').map(encode).collect::<Vec<_>>().join("/"));
        let in_path = |base: &str| {
            let bucket = format!("{}/{}", base.trim_end_matches('/'), self.bucket);
            object.as_ref().map_or_else(|| bucket.clone(), |object| format!("{bucket}/{object}"))
        };
        if let Some(url) = &self.endpoint {
            let host: String = url[url::Position::BeforeHost..url::Position::AfterPort].into();
            // Consoles show the address of the bucket itself, which has its name at the start or at the end.
            let base = url.path().trim_end_matches('/');
            let path =
                if [".s3.", ".s3-"].iter().any(|next| host.starts_with(&format!("{}{next}", self.bucket))) {
                    format!("{base}/{}", object.unwrap_or_default())
                } else {
                    in_path(base.strip_suffix(&format!("/{}", self.bucket)).unwrap_or(base))
                };
            return Address { scheme: url.scheme().into(), host, path };
        }
        let ending = match region.split('-').next() {
            Some("cn") => "com.cn",
            Some("eusc") => "eu",
            _ => "com",
        };
        let host = format!("s3.{region}.amazonaws.{ending}");
        // A name with a dot would not match the certificate.
        if self.bucket.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-')
        {
            let path = format!("/{}", object.unwrap_or_default());
            Address { scheme: "https".into(), host: format!("{}.{host}", self.bucket), path }
        } else {
            Address { scheme: "https".into(), host, path: in_path("") }
        }
    }

    pub fn object_of(&self, name: &str) -> String {
        format!("{}{name}{}", self.prefix, if name.ends_with(LEASE_SUFFIX) { "" } else { ENTRY_SUFFIX })
    }

    /// `None` for an object that is neither an entry nor a lease of this cache.
    pub fn name_of<'a>(&self, object: &'a str) -> Option<&'a str> {
        let file = object.strip_prefix(&self.prefix)?;
        let (key, name) = match file.strip_suffix(ENTRY_SUFFIX) {
            Some(key) => (key, key),
            None => (file.strip_suffix(LEASE_SUFFIX)?, file),
        };
        Key::new(key.as_bytes(), KEY_LIMIT).map(|_| name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn url(bucket: &str, endpoint: Option<&str>, region: &str) -> String {
        let location = Location::new(bucket, "a b/%é+", endpoint, region).unwrap();
        let Address { scheme, host, path } = location.address(region, Some(&location.object_of("k")));
        format!("{scheme}://{host}{}", path.strip_suffix("/a%20b/%25%C3%A9%2B/k.rds").unwrap())
    }

    #[test]
    fn only_aws_gets_the_bucket_in_the_host() {
        assert_eq!(url("b", None, "eu-west-1"), "https://b.s3.eu-west-1.amazonaws.com");
        assert_eq!(url("b.c", None, "cn-north-1"), "https://s3.cn-north-1.amazonaws.com.cn/b.c");
        assert_eq!(url("b", Some("http://[::1]:9000/"), "auto"), "http://[::1]:9000/b");
        assert_eq!(url("b", Some("Example.com:443/storage/s3"), "auto"), "https://example.com/storage/s3/b");
    }

    #[test]
    fn an_endpoint_may_name_the_bucket_and_a_region_its_domain() {
        assert_eq!(url("b", Some("https://example.com/b/"), "auto"), "https://example.com/b");
        assert_eq!(url("b", Some("https://example.com/ab"), "auto"), "https://example.com/ab/b");
        assert_eq!(url("b", Some("https://b.s3.example.com"), "auto"), "https://b.s3.example.com");
        assert_eq!(url("b", Some("https://b.example.com"), "auto"), "https://b.example.com/b");
        assert_eq!(url("b", None, "eusc-de-east-1"), "https://b.s3.eusc-de-east-1.amazonaws.eu");
    }

    #[test]
    fn a_prefix_sees_only_its_own_objects() {
        let location = Location::new("b", "a", None, "auto").unwrap();
        let objects = ["a/k.rds", "a/k.lease", "a/b/k.rds", "ab/k.rds", "a/k", "a/K.rds", "a/k.lease.rds"];
        assert_eq!(
            objects.iter().filter_map(|object| location.name_of(object)).collect::<Vec<_>>(),
            ["k", "k.lease"]
        );
    }
}

//! What a server's errors mean.

use super::location::is_region;
use super::transport::Response;
use crate::ErrorKind;
use roxmltree::{Document, Node};

const WRONG_KEY: [&str; 8] = [
    "InvalidAccessKeyId",
    "SignatureDoesNotMatch",
    "ExpiredToken",
    "InvalidToken",
    "InvalidTokenId",
    "InvalidClientTokenId",
    "TokenRefreshRequired",
    "InvalidSecurity",
];

#[derive(Default)]
pub struct Refusal {
    pub status: u16,
    pub code: String,
    pub message: String,
    /// Where the server says that the bucket is.
    pub region: Option<String>,
    /// It has a body that is no error of S3's, as the page of a proxy is.
    is_foreign: bool,
}

pub fn parse_xml(bytes: &[u8]) -> Option<Document<'_>> {
    Document::parse(std::str::from_utf8(bytes).ok()?.trim_start()).ok()
}

pub fn children<'a, 'text>(
    node: Node<'a, 'text>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'text>> {
    node.children().filter(move |child| child.tag_name().name() == name)
}

pub fn text_of<'a>(node: Node<'a, '_>, name: &'static str) -> &'a str {
    children(node, name).next().and_then(|child| child.text()).unwrap_or_default()
}

impl Refusal {
    pub fn of(response: &Response) -> Self {
        let document = parse_xml(response.body());
        let is_s3s = document.as_ref().is_some_and(|document| document.root_element().has_tag_name("Error"));
        let mut refusal =
            document.map_or_else(Self::default, |document| Self::in_element(document.root_element()));
        refusal.region = response.header("x-amz-bucket-region").map(str::to_owned).or(refusal.region);
        refusal.is_foreign = refusal.code.is_empty() && !response.body().is_empty() && !is_s3s;
        Self { status: response.status, region: refusal.region.filter(|region| is_region(region)), ..refusal }
    }

    /// Nothing else in it is read, since it may repeat the request and its token.
    pub fn in_element(error: Node<'_, '_>) -> Self {
        let short = |name| text_of(error, name).chars().take(300).collect::<String>();
        Self {
            code: short("Code"),
            message: short("Message"),
            region: Some(short("Region")),
            ..Self::default()
        }
    }

    pub fn is_about_key(&self) -> bool {
        self.status == 401 || WRONG_KEY.contains(&self.code.as_str())
    }

    /// The key is right, and lacks a right. Without that to list, a miss looks the same.
    pub fn is_lack_of_right(&self) -> bool {
        self.status == 403
            && !self.is_foreign
            && ["AccessDenied", "Forbidden", ""].contains(&self.code.as_str())
    }

    pub fn is_absence(&self) -> bool {
        self.status == 404
            && ["NoSuchKey", "NoSuchVersion", "NoSuchObject", "NotFound"].contains(&self.code.as_str())
    }

    /// The object is there, and has to be restored before it can be read.
    pub fn is_about_archive(&self) -> bool {
        self.code == "InvalidObjectState"
    }

    pub fn is_worth_repeating(&self) -> bool {
        matches!(self.status, 408 | 409 | 429 | 500 | 502..=506 | 508..=599)
            || ["RequestTimeout", "SlowDown", "InternalError"].contains(&self.code.as_str())
    }

    pub fn is_lack_of_feature(&self) -> bool {
        self.status == 501 || self.code == "NotImplemented"
    }

    /// The kind, and what completes "The bucket ...".
    pub fn meaning(&self) -> (ErrorKind, &'static str) {
        match self.code.as_str() {
            "NoSuchBucket" => (ErrorKind::Denied, "does not exist"),
            "RequestTimeTooSkewed" => {
                (ErrorKind::Denied, "refuses requests because this machine's clock is wrong")
            }
            "EntityTooLarge" => (ErrorKind::TooLarge, "finds a value too large"),
            _ if self.status == 404 || (self.status == 403 && self.is_foreign) => (
                ErrorKind::Unavailable,
                "is unavailable, or `endpoint` is wrong, since the reply is not S3's",
            ),
            _ if self.is_about_key() => (ErrorKind::Denied, "refused the credentials"),
            _ if self.is_worth_repeating() => (ErrorKind::Unavailable, "is unavailable"),
            code if code.contains("Quota") || self.status == 507 => (ErrorKind::Full, "is full"),
            "AccessDenied" => (ErrorKind::Denied, "denied a request"),
            "AuthorizationHeaderMalformed" => (ErrorKind::Denied, "refused the credentials or the `region`"),
            _ => match self.status {
                300..400 => (ErrorKind::Invalid, "is at another address, so check `endpoint` and `region`"),
                403 => (ErrorKind::Denied, "denied a request"),
                413 => (ErrorKind::TooLarge, "finds a value too large"),
                _ => (ErrorKind::Refused, "refused a request"),
            },
        }
    }

    pub fn words(&self) -> String {
        let status = if self.status == 0 { String::new() } else { format!("HTTP {}", self.status) };
        [status.as_str(), &self.code, &self.message].join(" ")
    }
}

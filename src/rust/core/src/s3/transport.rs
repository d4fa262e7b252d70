//! What the host does for us: find credentials, and send requests.

use crate::Result;
use crate::entry::Payload;
use crate::remote::Bytes;
use std::time::Duration;

#[derive(Clone, PartialEq)]
pub struct Credentials {
    pub key_id: String,
    pub secret: String,
    /// Empty if there is none.
    pub token: String,
}

/// Why credentials are asked for.
#[derive(Clone, Copy, PartialEq)]
pub enum Renewal {
    IfDue,
    AfterRefusal,
}

pub struct SignedRequest {
    pub method: &'static str,
    pub url: String,
    /// As `name: value`.
    pub headers: Vec<String>,
    pub body: Option<Payload>,
}

pub struct Response {
    pub status: u16,
    /// As they came. Those of a proxy may precede the server's.
    pub headers: String,
    pub body: Bytes,
}

pub struct NoResponse {
    pub words: String,
    /// The connection broke, so that another may work.
    pub was_cut: bool,
}

pub trait Transport {
    fn credentials(&self, renewal: Renewal) -> Result<Credentials>;
    /// Sends them side by side, and gives up once nothing has moved for `patience`.
    fn send(
        &self,
        requests: &[SignedRequest],
        patience: Duration,
    ) -> Result<Vec<std::result::Result<Response, NoResponse>>>;
}

impl Response {
    pub fn body(&self) -> &[u8] {
        (*self.body).as_ref()
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// The headers of earlier responses may stand before ours.
    pub fn header(&self, name: &str) -> Option<&str> {
        let own_lines = self.headers.lines().rev().take_while(|line| !line.starts_with("HTTP/"));
        let mut fields = own_lines.filter_map(|line| line.split_once(':'));
        fields.find(|(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
    }

    /// The ETag without its quotes.
    pub fn version(&self) -> String {
        bare_etag(self.header("etag").unwrap_or_default())
    }
}

/// It goes back into a header and into XML, so nothing is left that could end either.
pub fn bare_etag(etag: &str) -> String {
    let is_kept = |character: &char| character.is_ascii_graphic() && !"\"<>&".contains(*character);
    etag.trim_start_matches("W/").chars().filter(is_kept).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_response_has_a_say() {
        let headers = "HTTP/1.1 200 OK\r\nETag: \"old\"\r\nDate: 1\r\n\r\nHTTP/2 404\r\ndate: 2\r\n\r\n";
        let response = Response { status: 404, headers: headers.into(), body: Box::new([]) };
        assert_eq!((response.header("etag"), response.header("date")), (None, Some("2")));
    }
}

//! Gets requests answered: follows the bucket's region, renews credentials, and tries again where that can help.

use super::extra_headers::ExtraHeaders;
use super::location::Location;
use super::refusal::Refusal;
use super::request::Request;
use super::transport::{Credentials, NoResponse, Renewal, Response, Transport};
use crate::clock::{Clock, SECOND, Time};
use crate::outage::Backoff;
use crate::{Error, ErrorKind, Poll, Result};
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::Duration;

const MOST_MOVES: usize = 2;
/// New credentials seldom have more rights, and getting them may take a prompt.
const BETWEEN_RENEWALS_FOR_RIGHTS: Time = 600 * SECOND;

/// The heads that the last listing read, by name. A listing has no heads, and each takes a request.
pub type Heads = HashMap<String, Known>;

pub struct Known {
    pub version: String,
    pub size: u64,
    pub head: Vec<u8>,
}

impl Known {
    pub fn is_of(&self, version: &str) -> bool {
        !version.is_empty() && self.version == version
    }
}

pub struct S3 {
    pub(super) location: Location,
    pub(super) heads: RefCell<Heads>,
    /// Then a refusal to read is how a miss looks.
    pub(super) may_not_list: Cell<bool>,
    /// Whether `If-Match` takes an ETag in quotes, once that is known.
    pub(super) quotes_etags: Cell<Option<bool>>,
    /// `None` until a reply has shown it.
    pub(super) is_versioned: Cell<Option<bool>>,
    pub(super) poll: Poll,
    extra_headers: ExtraHeaders,
    transport: Box<dyn Transport>,
    timeout: Duration,
    clock: Box<dyn Clock>,
    region: RefCell<String>,
    /// The last that were used, so that no message shows them.
    credentials: RefCell<Option<Credentials>>,
    last_renewal_for_rights: Cell<Option<Time>>,
    /// Until it answers again, each call gets one try.
    is_down: Cell<bool>,
}

/// What the requests of one round ask for before the next.
#[derive(Default)]
struct Needs {
    region: Option<String>,
    credentials: bool,
    rights: bool,
    /// Why to pause.
    pause: Option<Error>,
}

impl S3 {
    /// Opens no connection.
    pub fn new(
        location: Location,
        extra_headers: ExtraHeaders,
        transport: Box<dyn Transport>,
        timeout: Duration,
        clock: Box<dyn Clock>,
        poll: Poll,
    ) -> Self {
        Self {
            region: location.region.clone().into(),
            location,
            heads: RefCell::default(),
            may_not_list: Cell::default(),
            quotes_etags: Cell::default(),
            is_versioned: Cell::default(),
            poll,
            extra_headers,
            transport,
            timeout,
            clock,
            credentials: RefCell::default(),
            last_renewal_for_rights: Cell::default(),
            is_down: Cell::default(),
        }
    }

    pub(super) fn ask(&self, request: Request) -> Result<Response> {
        Ok(self.send(&[request])?.remove(0))
    }

    /// A response for each. One that is no success will not change with another try.
    pub(super) fn send(&self, requests: &[Request]) -> Result<Vec<Response>> {
        if requests.is_empty() {
            return Ok(Vec::new());
        }
        let outcome = self.send_until_answered(requests);
        self.is_down.set(matches!(&outcome, Err(error) if error.kind == ErrorKind::Unavailable));
        outcome
    }

    fn send_until_answered(&self, requests: &[Request]) -> Result<Vec<Response>> {
        let mut responses: Vec<Option<Response>> = requests.iter().map(|_| None).collect();
        let mut open: Vec<usize> = (0..requests.len()).collect();
        let mut credentials = self.transport.credentials(Renewal::IfDue)?;
        let (mut backoff, mut moves, mut has_renewed) = (Backoff::new(self.timeout, self.poll), 0, false);
        while !open.is_empty() {
            self.credentials.replace(Some(credentials.clone()));
            let (region, now) = (self.region.borrow().clone(), self.clock.now());
            let signed: Vec<_> = open
                .iter()
                .map(|&at| {
                    requests[at].signed(&self.location, &self.extra_headers, &region, &credentials, now)
                })
                .collect();
            let answers = self.transport.send(&signed, backoff.left().max(self.timeout / 8))?;
            let mut needs = Needs::default();
            for (at, answer) in std::mem::take(&mut open).into_iter().zip(answers) {
                open.extend(self.is_open(&requests[at], &answer, &region, &mut needs)?.then_some(at));
                responses[at] = answer.ok().inspect(|response| self.note_versioning(&requests[at], response));
            }
            if let Some(region) = needs.region.filter(|_| moves < MOST_MOVES) {
                self.region.replace(region);
                moves += 1;
            } else if let Some(error) = needs.pause {
                if self.is_down.get() || !backoff.wait()? {
                    return Err(error);
                }
            } else if !has_renewed && (needs.credentials || (needs.rights && self.may_renew_for_rights())) {
                has_renewed = true;
                let refused =
                    std::mem::replace(&mut credentials, self.transport.credentials(Renewal::AfterRefusal)?);
                if refused == credentials {
                    break;
                }
            } else {
                break;
            }
        }
        Ok(responses.into_iter().flatten().collect())
    }

    /// Whether another try may get another answer.
    fn is_open(
        &self,
        request: &Request,
        answer: &std::result::Result<Response, NoResponse>,
        region: &str,
        needs: &mut Needs,
    ) -> Result<bool> {
        let refusal = match answer {
            Ok(response) if response.is_success() => return Ok(false),
            Ok(response) => Refusal::of(response),
            Err(NoResponse { words, was_cut }) => {
                let error = self.error(ErrorKind::Unavailable, "is unavailable", words);
                if !was_cut {
                    return Err(error);
                }
                needs.pause = Some(error);
                return Ok(true);
            }
        };
        let is_miss = request.method == "GET" && request.object.is_some() && self.may_not_list.get();
        if matches!(refusal.status, 301 | 307 | 400 | 403)
            && refusal.region.as_ref().is_some_and(|other| other != region)
        {
            needs.region = refusal.region;
        } else if refusal.is_worth_repeating() {
            needs.pause = Some(self.error_of(&refusal));
        } else if refusal.is_about_key() {
            needs.credentials = true;
        } else if refusal.is_lack_of_right() && !is_miss {
            needs.rights = true;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn may_renew_for_rights(&self) -> bool {
        let now = self.clock.now();
        let is_due =
            self.last_renewal_for_rights.get().is_none_or(|last| now - last >= BETWEEN_RENEWALS_FOR_RIGHTS);
        if is_due {
            self.last_renewal_for_rights.set(Some(now));
        }
        is_due
    }

    pub(super) fn expect_success(&self, response: Response) -> Result<Response> {
        if response.is_success() { Ok(response) } else { Err(self.error_of(&Refusal::of(&response))) }
    }

    pub(super) fn error_of(&self, refusal: &Refusal) -> Error {
        let (kind, what) = refusal.meaning();
        self.error(kind, what, &refusal.words())
    }

    pub(super) fn error(&self, kind: ErrorKind, what: &str, words: &str) -> Error {
        let mut words = words.split_whitespace().collect::<Vec<_>>().join(" ");
        if let Some(Credentials { secret, token, .. }) = self.credentials.borrow().as_ref() {
            // One as short as a word is only a placeholder for a test server.
            for hidden in [secret, token]
                .into_iter()
                .chain(self.extra_headers.secrets())
                .filter(|hidden| hidden.len() > 4)
            {
                words = words.replace(hidden, "...");
            }
        }
        Error::new(
            kind,
            format!("The bucket \"{}\" {what}: {}.", self.location.bucket, words.trim_end_matches('.')),
        )
    }
}

//! The transport of `cache_s3()`. `store-s3-transport.R` makes the calls to curl.

use super::Settings;
use super::outages::check_no_failure;
use crate::failure::{Result, damaged};
use crate::r::record::record;
use crate::r::{self, Type, Value, callbacks};
use cachers_core::clock::{Clock, SystemClock, Time, from_seconds};
use cachers_core::entry::Payload;
use cachers_core::s3::{
    Credentials, ExtraHeaders, Location, NoResponse, Renewal, Response, S3, SignedRequest, Transport,
};
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::time::Duration;

record! {
    /// `size` is that of the body, or `NULL`.
    pub struct Outgoing { method, url, headers, size }
}

record! {
    /// A response as curl gives it, or else the `words` of a failure.
    pub struct Incoming { status_code, headers, content, words, was_cut }
}

record! {
    /// Each span is in seconds from now. `failure` says why there are none.
    pub struct Located { key_id, secret, token, renew_after, expires_after, failure }
}

type Body = Option<Payload>;

thread_local! {
    // The bodies of the requests that are being sent. curl reads them bit by bit, so that R holds no copy.
    static BODIES: ManuallyDrop<RefCell<Vec<Body>>> = ManuallyDrop::default();
}

/// Up to `len` bytes of the body of a request, by its index.
pub fn body_part(index: usize, start: usize, len: usize) -> Result<Value> {
    let body = BODIES.with(|bodies| bodies.borrow().get(index).cloned().flatten()).ok_or_else(damaged)?;
    let rest = body.get(start..).unwrap_or_default();
    r::raw(&rest[..len.min(rest.len())])
}

struct Remembered {
    credentials: Credentials,
    renew_at: Time,
    expires: Time,
}

struct Curl {
    /// The arguments `credentials` and `endpoint`. The cache's settings keep them alive.
    source: Value,
    endpoint: Value,
    /// Only here, so that they are never serialized.
    kept: RefCell<Option<Remembered>>,
}

pub fn location(settings: &Settings) -> Result<Location> {
    let text = |name| settings.texts(name).map(|texts| texts.concat());
    let endpoint = settings.optional("endpoint").map(|_| text("endpoint")).transpose()?;
    Ok(Location::new(&text("bucket")?, &text("prefix")?, endpoint.as_deref(), &text("region")?)?)
}

pub fn driver(settings: &Settings) -> Result<S3> {
    let curl = Curl {
        source: settings.get("credentials"),
        endpoint: settings.get("endpoint"),
        kept: RefCell::default(),
    };
    let headers = settings.optional("headers").map(|_| settings.texts("headers")).transpose()?;
    let headers = ExtraHeaders::new(&headers.unwrap_or_default())?;
    Ok(S3::new(
        location(settings)?,
        headers,
        Box::new(curl),
        settings.timeout()?,
        Box::new(SystemClock),
        r::poll,
    ))
}

impl Curl {
    fn locate(&self, renewal: Renewal) -> Result<cachers_core::Result<Credentials>> {
        let now = SystemClock.now();
        let usable = self
            .kept
            .borrow()
            .as_ref()
            .filter(|kept| renewal == Renewal::IfDue && now < kept.expires)
            .map(|kept| (kept.credentials.clone(), kept.renew_at));
        if let Some((credentials, _)) = usable.as_ref().filter(|&&(_, renew_at)| now < renew_at) {
            return Ok(Ok(credentials.clone()));
        }
        let list = callbacks::locate_credentials(self.source, usable.is_some(), self.endpoint)?.keep();
        let located = Located::from_names(*list)?;
        if let Err(outage) = check_no_failure(located.failure) {
            return Ok(Err(outage));
        }
        let after = |span: Value| span.as_number().map(|seconds| now.saturating_add(from_seconds(seconds)));
        let renew_at = after(located.renew_after).ok_or_else(damaged)?;
        let mut kept = self.kept.borrow_mut();
        if let Some(expires) = after(located.expires_after) {
            let [key_id, secret, token] = [located.key_id, located.secret, located.token].map(Value::to_text);
            *kept =
                Some(Remembered { credentials: Credentials { key_id, secret, token }, renew_at, expires });
        }
        let kept = kept.as_mut().ok_or_else(damaged)?;
        kept.renew_at = renew_at;
        Ok(Ok(kept.credentials.clone()))
    }

    fn exchange(
        requests: &[SignedRequest],
        patience: Duration,
    ) -> Result<Vec<std::result::Result<Response, NoResponse>>> {
        let list = r::allocate(Type::VECSXP, requests.len())?.keep();
        for (index, request) in requests.iter().enumerate() {
            let size =
                request.body.as_ref().map_or(Ok(Value::null()), |body| r::double(body.len() as f64))?.keep();
            let outgoing = Outgoing {
                method: *r::text(request.method)?.keep(),
                url: *r::text(&request.url)?.keep(),
                headers: *r::texts(request.headers.iter().map(String::as_str))?.keep(),
                size: *size,
            }
            .to_r()?;
            list.set(index, outgoing);
        }
        let patience = r::double(patience.as_secs_f64())?.keep();
        // A finalizer may send requests of its own in between.
        let outer = BODIES
            .with(|bodies| bodies.replace(requests.iter().map(|request| request.body.clone()).collect()));
        let answers = callbacks::send_requests(*list, *patience);
        BODIES.with(|bodies| bodies.replace(outer));
        let answers = answers?.keep();
        (0..requests.len()).map(|index| Incoming::from_names(answers.at(index)?).map(answer_of)).collect()
    }
}

fn answer_of(incoming: Incoming) -> std::result::Result<Response, NoResponse> {
    let Some(status) = incoming.status_code.as_number() else {
        return Err(NoResponse { words: incoming.words.to_text(), was_cut: incoming.was_cut.is_true() });
    };
    let headers = String::from_utf8_lossy(incoming.headers.plain_bytes().unwrap_or_default()).into_owned();
    Ok(Response { status: status as u16, headers, body: r::lend(incoming.content) })
}

impl Transport for Curl {
    fn credentials(&self, renewal: Renewal) -> cachers_core::Result<Credentials> {
        self.locate(renewal)?
    }

    fn send(
        &self,
        requests: &[SignedRequest],
        patience: Duration,
    ) -> cachers_core::Result<Vec<std::result::Result<Response, NoResponse>>> {
        Ok(Self::exchange(requests, patience)?)
    }
}

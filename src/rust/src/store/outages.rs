//! What a store on a server does with a failure: raise it, or warn once and go on.

use super::Settings;
use crate::failure::Result;
use crate::r::{self, Value, callbacks};
use cachers_core::outage::{Call, Partial, Warned};
use cachers_core::tally::Tally;
use cachers_core::version::Sighting;
use cachers_core::{Error, ErrorKind, Host};
use std::cell::RefCell;
use std::rc::Rc;

/// The ways in which a store calls its server.
pub trait OnServer {
    type Client;

    fn outages(&self) -> &Outages;
    fn with_client<T>(&self, call: impl FnOnce(&Self::Client) -> T) -> T;
    /// Whether no outage is known.
    fn is_whole(&self) -> bool;

    /// Tells the user of anything that the last call has shown.
    fn give_notices(&self) -> Result<()> {
        Ok(())
    }

    /// For calls that must never pretend to have worked.
    fn insist<T>(
        &self,
        call: impl FnOnce(&Self::Client) -> cachers_core::Result<T>,
    ) -> cachers_core::Result<T> {
        self.with_client(call).inspect(|_| {
            if self.is_whole() {
                self.outages().note_end();
            }
        })
    }

    /// Gives the default in an outage that the app is to ride out.
    fn attempt<T: Default>(
        &self,
        sort: Call,
        call: impl FnOnce(&Self::Client) -> cachers_core::Result<T>,
    ) -> Result<T> {
        self.attempt_all(sort, |client| call(client).map(Partial::whole))
    }

    /// Gives as much as could be done.
    fn attempt_all<T: Default>(
        &self,
        sort: Call,
        call: impl FnOnce(&Self::Client) -> cachers_core::Result<Partial<T>>,
    ) -> Result<T> {
        let done = self.outages().settle(sort, self.insist(call))?;
        self.give_notices().map(|()| done)
    }
}

pub struct Outages {
    /// `on_error = "warn"`.
    carries_on: bool,
    warned: RefCell<Warned>,
    tally: Rc<Tally>,
}

impl Outages {
    pub fn new(settings: &Settings, host: &Host) -> Self {
        Self {
            carries_on: settings.get("on_error").to_text() == "warn",
            warned: Warned::new(settings.flag("cluster")).into(),
            tally: Rc::clone(&host.tally),
        }
    }

    /// The next outage gets a warning of its own.
    fn note_end(&self) {
        self.warned.borrow_mut().note_end_of_outage();
    }

    /// Gives as much as could be done, in an outage that the app is to ride out.
    pub fn settle<T: Default>(&self, sort: Call, outcome: cachers_core::Result<Partial<T>>) -> Result<T> {
        let outcome = outcome.unwrap_or_else(|error| Partial { done: T::default(), failure: Some(error) });
        match outcome.failure {
            Some(error) => self.ride_out(sort, error)?,
            None => self.warned.borrow_mut().note_success(sort),
        }
        Ok(outcome.done)
    }

    /// For [`super::Store::sight`]. A copy is served whatever keeps the server from answering.
    pub fn sight(&self, count: usize, ask: impl FnOnce() -> Result<Vec<Sighting>>) -> Result<Vec<Sighting>> {
        let mut sightings = Vec::new();
        if let Err(error) = r::catching(|| ask().map(|answers| sightings = answers))? {
            let cause = callbacks::tolerated_message(*error)?;
            self.tally.tolerated(format_args!("error: {cause}"));
        }
        sightings.resize(count, Sighting::Unknown);
        Ok(sightings)
    }

    pub fn ride_out(&self, sort: Call, error: Error) -> Result<()> {
        if !(self.carries_on && error.is_passing()) {
            return Err(error.into());
        }
        self.tally.tolerated(format_args!("error: {error}"));
        let is_news = self.warned.borrow_mut().is_news(sort, &error);
        match error.kind {
            _ if !is_news => Ok(()),
            ErrorKind::TooLarge => callbacks::warn_too_large(&error.message),
            _ => callbacks::warn_unavailable(&error.message),
        }
    }
}

/// `failure` is `NULL`, or says how the user's function failed to sign in. Its service may be down, so that is an outage.
pub fn check_no_failure(failure: Value) -> cachers_core::Result<()> {
    if failure.is_null() { Ok(()) } else { Err(Error::new(ErrorKind::Unavailable, failure.to_text())) }
}

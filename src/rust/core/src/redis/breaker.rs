//! After an outage is seen, calls fail at once for a moment, so that they do not each wait for it.

use crate::{Error, ErrorKind, Result};
use std::cell::RefCell;
use std::time::{Duration, Instant};

const PAUSE: Duration = Duration::from_millis(1500);

#[derive(Default)]
pub struct Breaker {
    tripped: RefCell<Option<(Instant, Error)>>,
}

impl Breaker {
    pub fn check(&self) -> Result<()> {
        match &*self.tripped.borrow() {
            Some((since, error)) if since.elapsed() < PAUSE => Err(error.clone()),
            _ => Ok(()),
        }
    }

    pub fn attempt<T>(&self, call: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        call().inspect_err(|error| {
            if error.kind == ErrorKind::Unavailable {
                self.tripped.replace(Some((Instant::now(), error.clone())));
            }
        })
    }
}

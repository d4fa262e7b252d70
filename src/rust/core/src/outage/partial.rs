//! The result of a call that may fail for some keys and work for the rest.

use crate::{Error, Result};

#[must_use]
#[derive(Default)]
pub struct Partial<T> {
    pub done: T,
    /// The first, unless a later one cannot be ridden out.
    pub failure: Option<Error>,
}

impl<T> Partial<T> {
    pub fn whole(done: T) -> Self {
        Self { done, failure: None }
    }

    /// Keeps the failure, if that is what `result` is.
    pub fn absorb<U>(&mut self, result: Result<U>) -> Option<U> {
        let error = match result {
            Ok(value) => return Some(value),
            Err(error) => error,
        };
        if self.failure.as_ref().is_none_or(|first| first.is_passing() && !error.is_passing()) {
            self.failure = Some(error);
        }
        None
    }

    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Partial<U> {
        Partial { done: change(self.done), failure: self.failure }
    }

    pub fn all_or_nothing(self) -> Result<T> {
        self.failure.map_or(Ok(self.done), Err)
    }
}

//! The argument `password` of `cache_redis()`.

use super::Settings;
use super::outages::check_no_failure;
use crate::failure::{Result, damaged};
use crate::r::record::record;
use crate::r::{Value, callbacks, signals};
use cachers_core::random::random;
use cachers_core::redis::{Login, Password, PasswordSource};
use std::cell::RefCell;
use std::collections::HashMap;
use std::mem::ManuallyDrop;

record! {
    /// Raw bytes. `user` may be `NULL`. `failure` says why there are none.
    pub struct Given { user, password, failure }
}

thread_local! {
    // The core knows a function only by its number, which means nothing on another thread.
    static FUNCTIONS: ManuallyDrop<RefCell<HashMap<u64, Value>>> = ManuallyDrop::default();
}

/// Lets the core call the function until this is dropped. The cache's settings keep the function alive.
pub struct Registration(u64);

impl Drop for Registration {
    fn drop(&mut self) {
        FUNCTIONS.with(|functions| functions.borrow_mut().remove(&self.0));
    }
}

pub fn password(settings: &Settings) -> Result<(Option<Password>, Option<Registration>)> {
    let Some(given) = settings.optional("password") else { return Ok((None, None)) };
    if let Some(text) = text_of(given) {
        return Ok((Some(Password::Fixed(text)), None));
    }
    let id = random();
    FUNCTIONS.with(|functions| functions.borrow_mut().insert(id, given));
    let ask = |id, has_older| ask(id, has_older)?;
    Ok((Some(Password::Changing(PasswordSource { ask, id })), Some(Registration(id))))
}

fn text_of(bytes: Value) -> Option<String> {
    bytes.plain_bytes().map(|bytes| String::from_utf8_lossy(bytes).into_owned())
}

fn ask(id: u64, has_older: bool) -> Result<cachers_core::Result<Option<Login>>> {
    let function = FUNCTIONS.with(|functions| functions.borrow().get(&id).copied()).ok_or_else(damaged)?;
    let list = signals::undeferred(|| callbacks::ask_for_password(function, has_older))?.keep();
    let given = Given::from_names(*list)?;
    let login = |password| Login { user: text_of(given.user), password: Some(password) };
    Ok(check_no_failure(given.failure).map(|()| text_of(given.password).map(login)))
}

//! Who we sign in as, where the password may change.

use super::url::Login;
use crate::Result;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, SystemTime};

const RENEWAL_INTERVAL: Duration = Duration::from_secs(60);

/// The host's way to the password of the moment. It is only ever called on the host's own thread.
#[derive(Clone, Copy)]
pub struct PasswordSource {
    /// Gets the `id`, and whether an older password may do. Only then may it give `None`.
    pub ask: fn(u64, bool) -> Result<Option<Login>>,
    pub id: u64,
}

pub struct Account {
    login: Arc<Login>,
    /// The user in the URL, for a source that names none.
    default_user: Option<String>,
    source: Option<PasswordSource>,
    /// By the wall clock, which also runs while the machine sleeps.
    asked: Option<SystemTime>,
    /// On a lease's thread, new logins come from here. A channel, since a fork must find no lock held.
    leader: Option<Receiver<Arc<Login>>>,
    followers: Vec<Sender<Arc<Login>>>,
}

impl Account {
    pub fn new(login: Login, source: Option<PasswordSource>) -> Self {
        let default_user = login.user.clone();
        Self {
            login: Arc::new(login),
            default_user,
            source,
            asked: None,
            leader: None,
            followers: Vec::new(),
        }
    }

    pub fn login(&self) -> &Arc<Login> {
        &self.login
    }

    pub fn has_source(&self) -> bool {
        self.source.is_some()
    }

    /// Tells whether the login has changed.
    pub fn renew(&mut self, was_refused: bool) -> Result<bool> {
        let login = match (&self.leader, self.source) {
            (Some(leader), _) => leader.try_iter().last(),
            (None, Some(source)) => {
                let given = (source.ask)(source.id, self.asked.is_some() && !was_refused)?;
                self.asked = Some(SystemTime::now());
                given.map(|login| Arc::new(Login { user: login.user.or(self.default_user.clone()), ..login }))
            }
            (None, None) => None,
        };
        Ok(login.is_some_and(|login| self.adopt(login)))
    }

    pub fn renew_if_due(&mut self) -> Result<()> {
        let is_old = |asked: SystemTime| asked.elapsed().ok().is_none_or(|age| age >= RENEWAL_INTERVAL);
        // One that has never been asked will be for the first connection.
        if self.leader.is_some() || self.asked.is_some_and(is_old) {
            self.renew(false)?;
        }
        Ok(())
    }

    fn adopt(&mut self, login: Arc<Login>) -> bool {
        let is_new = login != self.login;
        self.login = login;
        self.followers.retain(|follower| follower.send(Arc::clone(&self.login)).is_ok());
        is_new
    }

    /// For the account of a lease, while that is still on the host's thread.
    pub fn catch_up_with(&mut self, main: &Self) {
        (self.login, self.asked, self.leader) = (Arc::clone(&main.login), main.asked, None);
    }

    /// From now on it never asks the host, and may go to another thread.
    pub fn follow(&mut self, main: &mut Self) {
        main.adopt(Arc::clone(&self.login));
        let (follower, leader) = mpsc::channel();
        main.followers.push(follower);
        self.leader = Some(leader);
    }

    /// So that no logins pile up for it between leases.
    pub fn stop_following(&mut self) {
        self.leader = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::cell::Cell;

    thread_local!(static ASKED: Cell<u32> = const { Cell::new(0) });

    fn account() -> Account {
        let ask = |_, _| {
            ASKED.set(ASKED.get() + 1);
            Ok(Some(Login { user: None, password: Some(ASKED.get().to_string()) }))
        };
        Account::new(Login { user: Some("app".into()), password: None }, Some(PasswordSource { ask, id: 0 }))
    }

    #[test]
    fn the_source_is_asked_again_after_a_minute_and_never_by_a_follower() {
        let (mut main, mut lease) = (account(), account());
        main.renew(false).unwrap();
        lease.catch_up_with(&main);
        lease.follow(&mut main);
        for (age, password) in [(59, "1"), (61, "2")] {
            main.asked = Some(SystemTime::now() - Duration::from_secs(age));
            main.renew_if_due().and_then(|()| lease.renew_if_due()).and_then(|()| lease.renew(true)).unwrap();
            assert!(**lease.login() == Login { user: Some("app".into()), password: Some(password.into()) });
        }
        assert_eq!(ASKED.get(), 2);
    }
}

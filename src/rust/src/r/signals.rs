//! Scopes in which signals cannot end R or make it jump. They may nest. Windows has no such signals.

pub use platform::*;

#[cfg(unix)]
mod platform {
    use libc::{
        SIG_BLOCK, SIG_IGN, SIG_SETMASK, SIG_UNBLOCK, SIGALRM, SIGCHLD, SIGPIPE, SIGPROF, SIGWINCH, SIGXFSZ,
    };
    use libc::{c_int, pthread_sigmask, sigaction, sigset_t};
    use std::mem::zeroed;
    use std::ptr::null_mut;

    /// Those that an ordinary session gets.
    const ORDINARY: [c_int; 4] = [SIGCHLD, SIGPROF, SIGALRM, SIGWINCH];

    /// Puts this thread's mask back when it is dropped.
    struct Mask(sigset_t);

    impl Mask {
        /// `None` is all signals.
        fn change(how: c_int, signals: Option<&[c_int]>) -> Self {
            // SAFETY: zeros are a valid set, and each call gets sets that are alive.
            unsafe {
                let (mut set, mut saved) = (zeroed(), zeroed());
                if signals.is_some() {
                    libc::sigemptyset(&mut set)
                } else {
                    libc::sigfillset(&mut set)
                };
                for &signal in signals.unwrap_or_default() {
                    libc::sigaddset(&mut set, signal);
                }
                pthread_sigmask(how, &set, &mut saved);
                Self(saved)
            }
        }
    }

    impl Drop for Mask {
        fn drop(&mut self) {
            // SAFETY: a mask that the system gave.
            unsafe { pthread_sigmask(SIG_SETMASK, &self.0, null_mut()) };
        }
    }

    /// While it lives, a failed write gives an error code and no signal.
    pub struct QuietWrites {
        signal: c_int,
        saved: sigaction,
        _deferred: Option<Mask>,
    }

    impl QuietWrites {
        /// A write past the file-size limit would kill R.
        pub fn to_files() -> Option<Self> {
            let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
            // SAFETY: the limit is alive, and a failure leaves it at 0.
            unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
            (limit.rlim_cur != libc::RLIM_INFINITY).then(|| Self::ignoring(SIGXFSZ, None))
        }

        /// R's handler for a write to a closed socket jumps. Any other handler cuts short a read that
        /// has a timeout, so the signals of an ordinary session wait.
        pub fn to_sockets() -> Self {
            Self::ignoring(SIGPIPE, Some(Mask::change(SIG_BLOCK, Some(&ORDINARY))))
        }

        fn ignoring(signal: c_int, _deferred: Option<Mask>) -> Self {
            // SAFETY: zeros are a valid action, and ignoring a signal runs no code.
            unsafe {
                let (mut ignore, mut saved): (sigaction, sigaction) = (zeroed(), zeroed());
                ignore.sa_sigaction = SIG_IGN;
                sigaction(signal, &ignore, &mut saved);
                Self { signal, saved, _deferred }
            }
        }
    }

    impl Drop for QuietWrites {
        fn drop(&mut self) {
            // SAFETY: the action that the system gave for this signal.
            unsafe { sigaction(self.signal, &self.saved, null_mut()) };
        }
    }

    /// For the user's code inside [`QuietWrites::to_sockets`], which may wait for a child process.
    pub fn undeferred<T>(work: impl FnOnce() -> T) -> T {
        let _mask = Mask::change(SIG_UNBLOCK, Some(&ORDINARY));
        work()
    }

    /// A thread that starts in here never runs R's signal handlers.
    pub fn shield(start: &mut dyn FnMut()) {
        let _deferred = Mask::change(SIG_BLOCK, None);
        start();
    }
}

#[cfg(windows)]
mod platform {
    pub struct QuietWrites;

    impl QuietWrites {
        pub fn to_files() -> Option<Self> {
            None
        }

        pub fn to_sockets() -> Self {
            Self
        }
    }

    pub fn undeferred<T>(work: impl FnOnce() -> T) -> T {
        work()
    }

    pub fn shield(start: &mut dyn FnMut()) {
        start();
    }
}

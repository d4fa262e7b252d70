//! One cache object. The files that import this one give it its methods.

use super::layout::{Layout, Privacy};
use super::picture::{Gallery, Picture};
use super::throttle::Throttle;
use crate::Host;
use crate::clock::Time;
use crate::limits::Limits;
use crate::tally::Tally;
use std::cell::Cell;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::rc::Rc;

pub struct Options {
    /// An absolute path, so that a change of working directory does not move the cache.
    pub dir: PathBuf,
    pub extension: OsString,
    pub limits: Limits,
    /// `u64::MAX` leaves pruning to the clock.
    pub prune_rate: u64,
    pub privacy: Privacy,
    /// Whether a directory that has vanished is made again.
    pub remakes: bool,
}

pub struct Disk {
    pub(super) layout: Layout,
    pub(super) limits: Limits,
    pub(super) host: Host,
    pub(super) throttle: Throttle,
    pub(super) picture: Rc<Picture>,
    pub(super) privacy: Privacy,
    pub(super) remakes: bool,
    /// Set by this object's own `destroy()`, for good.
    pub(super) destroyed: Cell<bool>,
}

impl Disk {
    /// Touches no file: see `prepare()`.
    pub fn new(options: Options, host: Host) -> Self {
        Self::in_gallery(options, host, Gallery::of_this_thread())
    }

    pub(super) fn in_gallery(options: Options, host: Host, gallery: Rc<Gallery>) -> Self {
        let layout = Layout::new(options.dir, options.extension, options.privacy == Privacy::Private);
        Self {
            picture: gallery.picture(&layout, &options.limits),
            layout,
            limits: options.limits,
            throttle: Throttle::new(options.prune_rate, host.clock.now()),
            host,
            privacy: options.privacy,
            remakes: options.remakes,
            destroyed: Cell::default(),
        }
    }

    pub fn dir(&self) -> &Path {
        &self.layout.dir
    }

    pub fn tally(&self) -> &Tally {
        &self.host.tally
    }

    /// A number that stays the same only while cachers does not change the directory. `None` where that cannot
    /// be told.
    #[inline]
    pub fn epoch(&self, now: Time) -> Option<u64> {
        self.picture.epoch(&self.layout, now)
    }

    /// The sets since the last prune, and the time of that prune.
    pub fn throttle_state(&self) -> (u64, Time) {
        (self.throttle.counter.get(), self.throttle.last_prune.get())
    }
}

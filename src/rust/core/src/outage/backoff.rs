//! Pauses between the tries of one call.

use crate::random::random;
use crate::{Poll, Result};
use std::time::{Duration, Instant};

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(400);

pub struct Backoff {
    patience: Duration,
    /// Counted from the first failure, since the try before it may rightly have been long.
    since: Option<Instant>,
    pause: Duration,
    poll: Poll,
}

impl Backoff {
    pub fn new(patience: Duration, poll: Poll) -> Self {
        Self { patience, since: None, pause: FIRST_PAUSE, poll }
    }

    pub fn left(&self) -> Duration {
        self.since.map_or(self.patience, |since| self.patience.saturating_sub(since.elapsed()))
    }

    /// False if there is no time for another try.
    pub fn wait(&mut self) -> Result<bool> {
        self.since.get_or_insert_with(Instant::now);
        // Random, so that those who collided do not do so again.
        let pause = self.pause.mul_f64(0.5 + (random() % 512) as f64 / 1024.0);
        if pause >= self.left() {
            return Ok(false);
        }
        std::thread::sleep(pause);
        self.pause = (self.pause * 2).min(LONGEST_PAUSE);
        (self.poll)().map(|()| true)
    }
}

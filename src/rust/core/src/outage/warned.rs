//! Which troubles the user has been told of, so that each is told once.

use crate::{Error, ErrorKind};
use std::time::{Duration, Instant};

/// One node of a cluster may go on refusing while calls to the others work.
const CLUSTER_CALM: Duration = Duration::from_secs(60);

/// A server may refuse one sort of call and serve the others.
#[derive(Clone, Copy, PartialEq)]
pub enum Call {
    Read,
    Write,
    /// A write so small that its success says little about others.
    Claim,
    List,
}

struct Refusal {
    call: Call,
    /// Without digits, which may count the usage.
    words: String,
    last_seen: Instant,
}

pub struct Warned {
    of_outage: bool,
    refusals: Vec<Refusal>,
    calm: Duration,
}

impl Warned {
    pub fn new(is_cluster: bool) -> Self {
        Self {
            of_outage: false,
            refusals: Vec::new(),
            calm: if is_cluster { CLUSTER_CALM } else { Duration::ZERO },
        }
    }

    /// Notes a failure, and tells whether to warn of it.
    pub fn is_news(&mut self, call: Call, error: &Error) -> bool {
        match error.kind {
            ErrorKind::Unavailable => !std::mem::replace(&mut self.of_outage, true),
            ErrorKind::TooLarge => true,
            _ => {
                let call = if call == Call::Claim { Call::Write } else { call };
                let words = error.message.replace(|character: char| character.is_ascii_digit(), "");
                let is_known = self.refusals.iter().any(|known| known.words == words);
                self.refusals.retain(|known| known.call != call);
                self.refusals.push(Refusal { call, words, last_seen: Instant::now() });
                !is_known
            }
        }
    }

    pub fn note_success(&mut self, call: Call) {
        self.refusals.retain(|known| known.call != call || known.last_seen.elapsed() < self.calm);
    }

    pub fn note_end_of_outage(&mut self) {
        self.of_outage = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_lasts_until_its_own_sort_of_call_works() {
        let over = |usage| Error::new(ErrorKind::Refused, format!("over the quota: {usage}"));
        for is_cluster in [false, true] {
            let mut warned = Warned::new(is_cluster);
            assert!(warned.is_news(Call::Claim, &over(9)));
            warned.note_success(Call::Read);
            warned.note_success(Call::Claim);
            assert!(!warned.is_news(Call::Write, &over(10)));
            warned.note_success(Call::Write);
            assert_eq!(warned.is_news(Call::Write, &over(11)), !is_cluster);
        }
    }
}

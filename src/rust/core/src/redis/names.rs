//! The names of our keys in Redis: `<prefix>:<key>` for an entry, and that plus `.lease` for a lease.
//!
//! A key holds neither `:` nor `.`, so no name belongs to two prefixes, and no lease is an entry.

use crate::key::{KEY_LIMIT, Key};

pub struct Names {
    /// With its colon.
    prefix: Vec<u8>,
}

impl Names {
    pub fn new(prefix: &[u8]) -> Self {
        Self { prefix: [prefix, b":"].concat() }
    }

    pub fn entry(&self, key: Key<'_>) -> Vec<u8> {
        [&self.prefix, key.as_str().as_bytes()].concat()
    }

    pub fn lease(&self, key: Key<'_>) -> Vec<u8> {
        [&self.prefix, key.as_str().as_bytes(), b".lease"].concat()
    }

    /// Matches our entries, and also names that [`Self::key_in`] then rejects.
    pub fn pattern(&self) -> Vec<u8> {
        self.prefix.iter().flat_map(|&byte| [b'\\', byte]).chain([b'*']).collect()
    }

    pub fn key_in<'a>(&self, name: &'a [u8]) -> Option<Key<'a>> {
        Key::new(name.strip_prefix(self.prefix.as_slice())?, KEY_LIMIT)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::key::key;

    #[test]
    fn a_prefix_sees_only_its_own_entries() {
        let (short, long) = (Names::new(b"a"), Names::new(b"a:b"));
        assert_eq!(short.key_in(&short.entry(key("k"))), Some(key("k")));
        assert_eq!(short.key_in(&long.entry(key("k"))), None);
        assert_eq!(long.key_in(&short.entry(key("b"))), None);
        assert_eq!(short.key_in(&short.lease(key("k"))), None);
    }
}

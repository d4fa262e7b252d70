//! Versions, by which a copy in an upper layer is compared with the entry that it was made from.

pub use crate::write_options::Version;

use crate::entry::Stamp;
use crate::key::Key;
use libdeflater::Crc;
use std::num::NonZeroU64;

impl Version {
    /// For an entry with our header.
    pub fn of(key: Key<'_>, stamp: Stamp) -> Self {
        Self::of_content(key, stamp, &[])
    }

    /// `content` tells apart the writes of a file whose times are not its own.
    pub fn of_content(key: Key<'_>, stamp: Stamp, content: &[u8]) -> Self {
        stamp.notes.source.unwrap_or_else(|| {
            let mut crc = Crc::new();
            [key.as_str().as_bytes(), &stamp.deadline.to_le_bytes(), content]
                .iter()
                .for_each(|part| crc.update(part));
            let number = stamp.written as u64 ^ (u64::from(crc.sum()) << 32);
            Self(NonZeroU64::new(number).unwrap_or(NonZeroU64::MAX))
        })
    }
}

/// What a store has under a key, as far as that can be told without reading the value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sighting {
    Original(Version),
    Copy(Version),
    Absent,
    /// The store cannot say, as in an outage.
    Unknown,
}

impl Sighting {
    pub fn of(version: Version, stamp: Stamp) -> Self {
        if stamp.notes.source.is_some() { Self::Copy(version) } else { Self::Original(version) }
    }

    pub fn version(self) -> Option<Version> {
        match self {
            Self::Original(version) | Self::Copy(version) => Some(version),
            Self::Absent | Self::Unknown => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::key::key;
    use crate::write_options::Notes;

    #[test]
    fn the_numbers_of_version_4_are_pinned() {
        let stamp = Stamp { written: 0x0102, deadline: 3, notes: Notes::NONE };
        let original = Version::of(key("a"), stamp);
        assert_eq!(original.0.get(), 0x239e_86aa_0000_0102);
        let copy = Stamp { written: 9, notes: Notes { source: Some(original), ..Notes::NONE }, ..stamp };
        assert_eq!(Version::of(key("a"), copy), original);
    }
}

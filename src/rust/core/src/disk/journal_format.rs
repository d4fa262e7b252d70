//! The bytes of the journal. `vignette("storage")` gives the layout.

use crate::clock::Time;
use crate::entry::Stamp;
use crate::key::Key;
use crate::ledger::{Ghost, Standing};
use crate::limits::Record;
use crate::version::Version;
use crate::wire::{self, Integers};
use crate::write_options::{AUTHOR, Notes};
use libdeflater::crc32;
use serde::{Deserialize, Serialize};
use std::io::Read;
use std::num::NonZeroU32;

const MAGIC: [u8; 8] = *b"cachers1";
pub const HEADER_LEN: usize = 28;
/// A length byte, the longest change that it can announce, and a checksum.
const MAX_FRAME_LEN: usize = 1 + 255 + 4;
const READ_LEN: usize = 64 << 10;
/// Reading gives up after this much noise, however long the file claims to be.
const MAX_NOISE_LEN: usize = 256 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    /// Changes when the journal is rewritten, which tells followers to start over.
    pub generation: u64,
    /// The length of the journal when it was rewritten.
    pub base_len: u64,
}

/// Ties times in the journal to a file that does not carry its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// Covers both ends of the file, where formats keep their times and checksums.
    pub content: NonZeroU32,
    /// From the file's time of birth, which tells a new write of the same bytes from the old one.
    pub birth: u16,
    /// The same for the hidden folder. If that differs too, the whole directory was copied.
    pub home: u16,
}

impl Fingerprint {
    pub fn is_same_write(self, other: Self) -> bool {
        self.content == other.content && (self.birth == other.birth || self.home != other.home)
    }
}

/// What is known of one entry's file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Known {
    pub record: Record,
    /// `None` if the file carries its own times.
    pub fingerprint: Option<Fingerprint>,
    /// Stored as the first of the notes.
    #[serde(skip)]
    pub author: Author,
}

/// Who wrote a file.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub enum Author {
    /// Before version 4, a journal did not say.
    #[default]
    Unstated,
    Cachers,
    Other,
}

impl Author {
    fn encode(self) -> &'static [u8] {
        match self {
            Self::Unstated => &[],
            Self::Other => &[AUTHOR, 1, 0],
            Self::Cachers => &[AUTHOR, 1, 1],
        }
    }

    fn decode(notes: &[u8]) -> Self {
        [Self::Other, Self::Cachers]
            .into_iter()
            .find(|author| notes.starts_with(author.encode()))
            .unwrap_or_default()
    }
}

impl Known {
    /// Whether the two differ only in their last use.
    pub fn is_same_write(&self, other: &Self) -> bool {
        self.record.is_same_write(&other.record)
            && (self.fingerprint, self.author) == (other.fingerprint, other.author)
    }

    /// Whether the fingerprints show that the two are about one file, whatever else they say of it.
    pub fn is_same_file(&self, other: &Self) -> bool {
        let fingerprints = self.fingerprint.zip(other.fingerprint);
        self.record.size == other.record.size
            && fingerprints.is_some_and(|(one, other)| one.is_same_write(other))
    }

    /// Whether the file is a cache's, and so may be removed without being named.
    pub fn is_caches(&self, key: Key<'_>) -> bool {
        self.author == Author::Cachers || key.is_hash()
    }

    /// Only a look at the file can tell whether it is a cache's.
    pub fn is_in_doubt(&self, key: Key<'_>) -> bool {
        self.author == Author::Unstated && !key.is_hash()
    }

    pub fn version(&self, key: Key<'_>) -> Version {
        let stamp = Stamp::of(&self.record);
        match self.fingerprint {
            Some(fingerprint) => Version::of_content(key, stamp, &fingerprint.content.get().to_le_bytes()),
            None => Version::of(key, stamp),
        }
    }
}

/// Stored: new variants go last. The notes of a record follow the change.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Change<'a> {
    /// A file is about to be renamed into place. If nothing follows, its writer died.
    Intend(&'a str, Known),
    Put(&'a str, Known),
    Remove(&'a str),
    /// A scan of the whole directory ended.
    Swept(Time),
    /// A removal by cost, with the standing that led to it.
    Evict(&'a str, Standing),
    /// These two carry what has been learned into a rewritten journal.
    PutRanked(&'a str, Known, Standing),
    Remember(Ghost),
}

fn seal(out: &mut Vec<u8>, start: usize) {
    let checksum = crc32(&out[start..]);
    out.extend(checksum.to_le_bytes());
}

fn unseal(bytes: &[u8]) -> Option<&[u8]> {
    let (covered, checksum) = bytes.split_last_chunk()?;
    (crc32(covered) == u32::from_le_bytes(*checksum)).then_some(covered)
}

impl Header {
    pub fn encode(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        wire::encode(Integers::Fixed, self, &mut out);
        seal(&mut out, 0);
        out
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        wire::decode(Integers::Fixed, unseal(bytes)?.strip_prefix(&MAGIC)?)
    }
}

impl Change<'_> {
    pub fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.push(0);
        wire::encode(Integers::Compact, self, out);
        if let Self::Intend(_, known) | Self::Put(_, known) | Self::PutRanked(_, known, _) = self {
            out.extend(known.author.encode());
            out.extend(known.record.notes.encode());
        }
        out[start] = u8::try_from(out.len() - start - 1).expect("keys on disk are short");
        seal(out, start);
    }
}

/// The change that `bytes` starts with, and the length of its frame.
fn decode_frame(bytes: &[u8]) -> Option<(Change<'_>, usize)> {
    let frame = bytes.get(..1 + usize::from(*bytes.first()?) + 4)?;
    // Decoding comes first because it rejects noise sooner than the checksum does.
    let (mut change, notes) = wire::decode_start(Integers::Compact, &frame[1..frame.len() - 4])?;
    if let Change::Intend(_, known) | Change::Put(_, known) | Change::PutRanked(_, known, _) = &mut change {
        (known.author, known.record.notes) = (Author::decode(notes), Notes::decode(notes)?);
    }
    unseal(frame).map(|_| (change, frame.len()))
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Replay {
    /// The bytes up to the end of the last whole change.
    pub len: u64,
    /// Noise was skipped between changes, or is too long to be a change still being written.
    pub damaged: bool,
}

/// Gives every whole change to `apply`, in bounded memory. It reads on past damage, since the
/// journal alone knows the deadlines of entries in custom formats.
pub fn replay(mut source: impl Read, mut apply: impl FnMut(Change<'_>)) -> Replay {
    let mut replay = Replay::default();
    let (mut buffer, mut start, mut noise, mut more) = (Vec::new(), 0, 0, true);
    while noise < MAX_NOISE_LEN {
        if more && buffer.len() - start < MAX_FRAME_LEN {
            buffer.drain(..start);
            start = 0;
            buffer.reserve(MAX_FRAME_LEN * 4);
            more = source
                .by_ref()
                .take(READ_LEN as u64)
                .read_to_end(&mut buffer)
                .is_ok_and(|len| len == READ_LEN);
        }
        if let Some((change, len)) = decode_frame(&buffer[start..]) {
            apply(change);
            replay.damaged |= noise > 0;
            replay.len += (noise + len) as u64;
            (start, noise) = (start + len, 0);
        } else if start < buffer.len() {
            (start, noise) = (start + 1, noise + 1);
        } else {
            break;
        }
    }
    replay.damaged |= noise >= MAX_FRAME_LEN;
    replay
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::hex;

    fn known(number: i64) -> Known {
        let notes = Notes { is_async: number % 10 == 7, ..Notes::NONE };
        let record = Record { size: 300, written: number, used: number + 1, deadline: i64::MAX, notes };
        Known {
            record,
            author: Author::Unstated,
            fingerprint: (number as u32).try_into().ok().map(|content| Fingerprint {
                content,
                birth: 7,
                home: 300,
            }),
        }
    }

    fn encode(changes: &[Change<'_>]) -> Vec<u8> {
        let mut bytes = Vec::new();
        changes.iter().for_each(|change| change.encode(&mut bytes));
        bytes
    }

    #[test]
    fn the_bytes_of_version_1_are_pinned() {
        assert_eq!(
            hex(&Header { generation: 0x0102, base_len: 28 }.encode()),
            "636163686572733102010000000000001c000000000000006491fa02"
        );
        let changes = [
            Change::Intend("a", known(0)),
            Change::Put("a", known(1 << 60 | 5)),
            Change::Remove("a"),
            Change::Swept(9),
        ];
        assert_eq!(
            hex(&encode(&changes)),
            "12000161fb2c010002fdfeffffffffffffff0040d6d78b27010161fb2c01fd0a00000000000020fd0c00000000000020fdfeffffffffffffff010507fb2c01f8d032f30302016113c4db13020312f72f5124"
        );
    }

    #[test]
    fn the_bytes_of_version_2_are_pinned() {
        let standing = Standing { uses: 1.5, clock: 2.0, floor: -1.0, rank: 0.5 };
        let changes = [
            Change::Evict("a", standing),
            Change::PutRanked("a", known(7), standing),
            Change::Remember(Ghost { hash: 9, uses: 1.5, clock: 2.0 }),
        ];
        assert_eq!(
            hex(&encode(&changes)),
            "1f0401610000c03f0000000000000040000000000000f0bf000000000000e03f0837c93535050161fb2c010e10fdfeffffffffffffff010707fb2c010000c03f0000000000000040000000000000f0bf000000000000e03f01002591dc920e06090000c03f0000000000000040fe1a1cba"
        );
        let mut originals = changes.iter();
        replay(&encode(&changes)[..], |change| assert_eq!(Some(&change), originals.next()));
        assert_eq!(originals.next(), None);
    }

    #[test]
    fn the_bytes_of_version_4_are_pinned() {
        for (author, note) in [(Author::Other, [7, 1, 0]), (Author::Cachers, [7, 1, 1])] {
            let change = Change::Put("a", Known { author, ..known(7) });
            let bytes = encode(&[change]);
            assert!(bytes[..bytes.len() - 4].ends_with(&[&note[..], &[1, 0]].concat()));
            assert_eq!(decode_frame(&bytes), Some((change, bytes.len())));
        }
    }

    #[test]
    fn damage_costs_only_the_changes_that_it_touches_and_invents_none() {
        let name = "k".repeat(80);
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let changes: Vec<_> = (0..rng.i64(20..1500))
                .map(|number| Change::Put(&name[..rng.usize(1..=80)], known(number)))
                .collect();
            let mut bytes = encode(&changes);
            let whole = replay(&bytes[..], |_| {});
            assert_eq!(whole, Replay { len: bytes.len() as u64, damaged: false });

            let start = rng.usize(..bytes.len() - 16);
            bytes[start..start + rng.usize(1..=16)].iter_mut().for_each(|byte| *byte ^= rng.u8(1..));
            let (mut originals, mut kept) = (changes.iter(), 0);
            let damaged = replay(&bytes[..], |change| {
                assert!(originals.any(|original| *original == change), "seed {seed}");
                kept += 1;
            });
            assert!((1..=2).contains(&(changes.len() - kept)), "seed {seed}");
            assert_ne!(damaged, whole, "seed {seed}");
        }
    }

    #[test]
    fn endless_noise_ends() {
        for byte in [0, 1, 0xff] {
            assert_eq!(
                replay(std::io::repeat(byte), |_| panic!("a change in noise")),
                Replay { len: 0, damaged: true }
            );
        }
    }
}

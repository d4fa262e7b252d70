//! The bytes of the journal. `vignette("storage")` gives the layout.

use super::entry_file::Fingerprint;
use crate::clock::Time;
use crate::ledger::{Ghost, Standing};
use crate::limits::Record;
use crate::wire::{self, Integers};
use crate::write_options::Notes;
use libdeflater::crc32;
use serde::{Deserialize, Serialize};
use std::io::Read;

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

/// What is known of one entry's file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Known {
    pub record: Record,
    /// `None` if the file carries its own times.
    pub fingerprint: Option<Fingerprint>,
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
        known.record.notes = Notes::decode(notes)?;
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

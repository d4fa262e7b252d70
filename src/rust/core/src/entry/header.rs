//! The header of a gzip member, with our extra field.

use crate::clock::{NEVER, Time};
use crate::limits::{Limits, Record};
use crate::wire::{self, Integers};
use crate::write_options::{Notes, WriteOptions};
use crate::{Error, ErrorKind, Result};
use libdeflater::Crc;
use serde::{Deserialize, Serialize};

/// An entry is written in version 1 unless it has notes, which follow the same fields in version 2.
const WITHOUT_NOTES: u8 = 1;
const WITH_NOTES: u8 = 2;
/// Magic number, deflate, "has an extra field", no time, no hints, unknown system.
const GZIP_START: [u8; 10] = [0x1f, 0x8b, 8, 4, 0, 0, 0, 0, 0, 0xff];
const FIELD_ID: [u8; 2] = *b"cR";
/// The gzip start, the extra length, the field's id and the field's length.
pub const PREFIX_LEN: usize = 16;
/// Where the times are, for a database that reads them itself. They follow the byte of the version.
pub const WRITTEN_AT: usize = PREFIX_LEN + 1;
pub const DEADLINE_AT: usize = WRITTEN_AT + 8;
/// The lengths that the field can have, from no frame to a deflated one with notes.
const FIELD_LENS: std::ops::RangeInclusive<usize> = 22..=32 + Notes::MAX_LEN;
/// Leaves later versions room, so that this one can tell their headers from damage.
pub const MAX_HEADER_LEN: usize = 256;

/// The times and notes that an entry carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub written: Time,
    pub deadline: Time,
    #[serde(skip)]
    pub notes: Notes,
}

impl Stamp {
    pub fn of(record: &Record) -> Self {
        Self { written: record.written, deadline: record.deadline, notes: record.notes }
    }

    /// For a server. The writer's `max_age` goes into the deadline, so that no reader's renewal can pass it.
    pub fn for_write(now: Time, options: WriteOptions, limits: &Limits) -> Self {
        let record = Record::fresh(0, now, options);
        let deadline = limits.end_of_life(&record);
        let too_old = limits.end_of_life(&Record { deadline: NEVER, ..record });
        let stale = options.notes.stale.min(too_old.saturating_sub(deadline));
        Self { written: now, deadline, notes: Notes { stale, ..options.notes } }
    }

    pub fn to_record(self, size: u64, used: Time) -> Record {
        Record { size, written: self.written, used, deadline: self.deadline, notes: self.notes }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Frame {
    pub last: bool,
    pub packed_len: u32,
    /// The CRC-32 of the deflated bytes. `None` when the block is stored.
    pub packed_crc: Option<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    pub stamp: Stamp,
    /// `None` in an entry that is one small stored block, which keeps a number within 100 bytes.
    pub frame: Option<Frame>,
}

/// Covers the block's position too, so that blocks cannot trade places.
fn checksum(header: &[u8], position: u64) -> [u8; 4] {
    let mut crc = Crc::new();
    crc.update(header);
    crc.update(&position.to_le_bytes());
    crc.sum().to_le_bytes()
}

fn u16_at(bytes: &[u8], offset: usize) -> usize {
    usize::from(u16::from_le_bytes([bytes[offset], bytes[offset + 1]]))
}

impl Header {
    pub fn encode(&self, position: u64) -> Vec<u8> {
        let mut out = Vec::with_capacity(PREFIX_LEN + FIELD_LENS.end());
        let notes = self.stamp.notes.encode();
        out.extend(GZIP_START);
        out.extend([
            0,
            0,
            FIELD_ID[0],
            FIELD_ID[1],
            0,
            0,
            if notes.is_empty() { WITHOUT_NOTES } else { WITH_NOTES },
        ]);
        wire::encode(Integers::Fixed, self, &mut out);
        out.extend(notes);
        let field_len = (out.len() - PREFIX_LEN + 4) as u16;
        out[10..12].copy_from_slice(&(field_len + 4).to_le_bytes());
        out[14..16].copy_from_slice(&field_len.to_le_bytes());
        out.extend(checksum(&out, position));
        out
    }

    /// The length of the whole header, from its first bytes.
    pub fn declared_len(prefix: &[u8]) -> Result<usize> {
        let len = prefix.get(..PREFIX_LEN).map(|prefix| PREFIX_LEN + u16_at(prefix, 14));
        len.filter(|len| (PREFIX_LEN + 5..=MAX_HEADER_LEN).contains(len)).ok_or_else(bad_header)
    }

    /// `bytes` may go on past the header.
    pub fn decode(bytes: &[u8], position: u64) -> Result<Self> {
        let header = bytes.get(..Self::declared_len(bytes)?).ok_or_else(bad_header)?;
        let (covered, sum) = header.split_at(header.len() - 4);
        if sum != checksum(covered, position) {
            return Err(bad_header());
        }
        let fields = &covered[PREFIX_LEN + 1..];
        match covered[PREFIX_LEN] {
            WITHOUT_NOTES => wire::decode(Integers::Fixed, fields).ok_or_else(bad_header),
            WITH_NOTES => {
                let (mut header, notes): (Self, _) =
                    wire::decode_start(Integers::Fixed, fields).ok_or_else(bad_header)?;
                header.stamp.notes = Notes::decode(notes).ok_or_else(bad_header)?;
                Ok(header)
            }
            other => Err(Error::new(
                ErrorKind::Unsupported,
                format!("it has format version {other}, which needs a newer release of cachers"),
            )),
        }
    }
}

fn bad_header() -> Error {
    Error::damaged("a block's header fails its checksum")
}

/// Reads the times from the first [`MAX_HEADER_LEN`] bytes of a file. `None` if it is not ours.
///
/// Any two of three signs make a file ours, so that damage cannot easily disguise it as a plain
/// gzip file, which would shed its deadline.
pub fn peek_stamp(start: &[u8]) -> Option<Result<Stamp>> {
    let prefix = start.get(..PREFIX_LEN)?;
    let length_fits = FIELD_LENS.contains(&u16_at(prefix, 10).wrapping_sub(4));
    let signs = [prefix[..10] == GZIP_START, length_fits, prefix[12..14] == FIELD_ID];
    let ours = signs.into_iter().filter(|&sign| sign).count() >= 2;
    ours.then(|| read_stamp(start))
}

pub fn read_stamp(start: &[u8]) -> Result<Stamp> {
    Header::decode(start, 0).map(|header| header.stamp)
}

/// A header with no block after it, for a format that has its data elsewhere.
pub fn encode_stamp(stamp: Stamp) -> Vec<u8> {
    Header { stamp, frame: None }.encode(0)
}

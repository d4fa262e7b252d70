//! One block, and the work of packing and unpacking it, which any thread may do.

use super::estimate::compressor_for;
use super::header::{Frame, Header, Stamp};
use super::{BLOCK_LEN, MAX_PACKED_LEN};
use crate::{Error, Result};
use libdeflater::{Decompressor, crc32};

/// A block this small is stored: deflate's set-up would cost more than the rest of the write.
const TINY_LEN: usize = 512;
/// The most that one of deflate's stored pieces holds, and the bytes that go before it.
const PIECE_LEN: usize = 0xffff;
const PIECE_HEADER_LEN: usize = 5;
/// The CRC-32 and the length of the plain bytes, as gzip has them.
pub const TRAILER_LEN: usize = 8;
/// The longest body of a block that has no frame.
pub const MAX_UNFRAMED_LEN: usize = PIECE_HEADER_LEN + TINY_LEN + TRAILER_LEN;

/// Bytes whose allocation is reused from block to block, without being cleared in between.
#[derive(Default)]
pub struct Buffer {
    space: Vec<u8>,
    len: usize,
}

impl Buffer {
    /// Keeps the bytes that were there.
    pub fn resize(&mut self, len: usize) -> &mut [u8] {
        if self.space.len() < len {
            self.space.resize(len, 0);
        }
        self.len = len;
        &mut self.space[..len]
    }

    pub fn bytes(&self) -> &[u8] {
        &self.space[..self.len]
    }
}

#[derive(Default)]
pub struct Block {
    pub plain: Buffer,
    /// The member after its header: the deflate stream and the trailer.
    pub body: Buffer,
}

fn piece_header(len: usize, last: bool) -> [u8; PIECE_HEADER_LEN] {
    let [low, high] = (len as u16).to_le_bytes();
    [u8::from(last), low, high, !low, !high]
}

fn stored_len(plain_len: usize) -> usize {
    plain_len + plain_len.div_ceil(PIECE_LEN).max(1) * PIECE_HEADER_LEN
}

/// Where the pieces of a stored block lie in its plain bytes, each with its header.
fn pieces(plain_len: usize) -> impl Iterator<Item = ([u8; PIECE_HEADER_LEN], std::ops::Range<usize>)> {
    (0..plain_len.max(1)).step_by(PIECE_LEN).map(move |start| {
        let end = plain_len.min(start + PIECE_LEN);
        (piece_header(end - start, end == plain_len), start..end)
    })
}

impl Block {
    /// Fills `body` from `plain`, and returns the header that goes before it.
    pub fn pack(&mut self, stamp: Stamp, position: u64, last: bool, compress: bool) -> Vec<u8> {
        let plain_len = self.plain.bytes().len();
        let tiny = plain_len <= TINY_LEN;
        let deflated = compress && !tiny && self.deflate();
        if !deflated {
            self.store();
        }
        let packed_len = self.body.bytes().len();
        let packed_crc = deflated.then(|| crc32(self.body.bytes()));
        let trailer = &mut self.body.resize(packed_len + TRAILER_LEN)[packed_len..];
        trailer[..4].copy_from_slice(&crc32(self.plain.bytes()).to_le_bytes());
        trailer[4..].copy_from_slice(&(plain_len as u32).to_le_bytes());

        let framed = !(tiny && last && position == 0);
        let frame = framed.then_some(Frame { last, packed_len: packed_len as u32, packed_crc });
        Header { stamp, frame }.encode(position)
    }

    /// False if deflating would not pay.
    fn deflate(&mut self) -> bool {
        let plain = self.plain.bytes();
        let Some(mut compressor) = compressor_for(plain) else { return false };
        let packed_len = compressor.deflate_compress(plain, self.body.resize(plain.len()));
        packed_len.map(|len| self.body.resize(len)).is_ok()
    }

    fn store(&mut self) {
        let plain = self.plain.bytes();
        let mut rest = self.body.resize(stored_len(plain.len()));
        for (header, range) in pieces(plain.len()) {
            let piece;
            (piece, rest) = rest.split_at_mut(PIECE_HEADER_LEN + range.len());
            piece[..PIECE_HEADER_LEN].copy_from_slice(&header);
            piece[PIECE_HEADER_LEN..].copy_from_slice(&plain[range]);
        }
    }

    /// Fills `plain` from `body`. Every bit of the body is checked.
    pub fn unpack(&mut self, packed_crc: Option<u32>) -> Result<()> {
        let mismatch = || Error::damaged("a block fails its checksum");
        let (packed, trailer) = self.body.bytes().split_last_chunk::<TRAILER_LEN>().ok_or_else(mismatch)?;
        let trailer = u64::from_le_bytes(*trailer);
        let (plain_crc, plain_len) = (trailer as u32, (trailer >> 32) as usize);
        if plain_len > BLOCK_LEN || packed.len() > MAX_PACKED_LEN {
            return Err(mismatch());
        }
        let plain = self.plain.resize(plain_len);
        let unpacked = match packed_crc {
            Some(crc) => {
                crc32(packed) == crc && Decompressor::new().deflate_decompress(packed, plain) == Ok(plain_len)
            }
            None => unstore(packed, plain),
        };
        if unpacked && crc32(plain) == plain_crc { Ok(()) } else { Err(mismatch()) }
    }
}

fn unstore(mut packed: &[u8], plain: &mut [u8]) -> bool {
    packed.len() == stored_len(plain.len())
        && pieces(plain.len()).all(|(header, range)| {
            let piece;
            (piece, packed) = packed.split_at(PIECE_HEADER_LEN + range.len());
            plain[range].copy_from_slice(&piece[PIECE_HEADER_LEN..]);
            piece[..PIECE_HEADER_LEN] == header
        })
}

//! Reads an entry in bounded memory. No byte is handed out before its block has been verified.

use super::MAX_PACKED_LEN;
use super::block::{Block, MAX_UNFRAMED_LEN, TRAILER_LEN};
use super::header::{Header, MAX_HEADER_LEN, PREFIX_LEN, Stamp};
use super::pipeline::Pipeline;
use crate::{Error, Result};
use std::io::{self, BufRead, Read};

pub struct EntryReader<R> {
    source: R,
    /// How much of the source is left. Knowing it saves a read that would only find the end.
    remaining: u64,
    threads: usize,
    /// That of the first block, which the others must repeat.
    stamp: Option<Stamp>,
    position: u64,
    fetched_last: bool,
    current: Block,
    consumed: usize,
    /// Started by an entry of several blocks, so that small entries cost no thread.
    pipeline: Option<Pipeline<Result<Block>>>,
}

fn cut_short() -> Error {
    Error::damaged("it is cut short")
}

impl<R: Read> EntryReader<R> {
    pub fn new(source: R, len: u64, threads: usize) -> Self {
        Self {
            source,
            remaining: len,
            threads,
            stamp: None,
            position: 0,
            fetched_last: false,
            current: Block::default(),
            consumed: 0,
            pipeline: None,
        }
    }

    fn fill(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.remaining = self.remaining.checked_sub(bytes.len() as u64).ok_or_else(cut_short)?;
        self.source.read_exact(bytes).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => cut_short(),
            _ => error.into(),
        })
    }

    /// Reads the next member into `block.body`, and returns the checksum of its deflated bytes.
    fn fetch(&mut self, block: &mut Block) -> Result<Option<u32>> {
        let mut bytes = [0; MAX_HEADER_LEN];
        self.fill(&mut bytes[..PREFIX_LEN])?;
        let header_len = Header::declared_len(&bytes)?;
        self.fill(&mut bytes[PREFIX_LEN..header_len])?;
        let Header { stamp, frame } = Header::decode(&bytes, self.position)?;
        if *self.stamp.get_or_insert(stamp) != stamp {
            return Err(Error::damaged("it holds blocks of different writes"));
        }
        let body_len = match frame {
            Some(frame) if frame.packed_len as usize <= MAX_PACKED_LEN => {
                frame.packed_len as usize + TRAILER_LEN
            }
            None if self.position == 0 && self.remaining <= MAX_UNFRAMED_LEN as u64 => {
                self.remaining as usize
            }
            _ => return Err(Error::damaged("a block is too long")),
        };
        self.fill(block.body.resize(body_len))?;
        self.position += 1;
        self.fetched_last = frame.is_none_or(|frame| frame.last);
        if self.fetched_last && self.remaining > 0 {
            return Err(Error::damaged("it goes on after its last block"));
        }
        Ok(frame.and_then(|frame| frame.packed_crc))
    }

    /// Makes the next block current. False at the end.
    fn advance(&mut self) -> Result<bool> {
        let mut spare = std::mem::take(&mut self.current);
        self.consumed = 0;
        while !self.fetched_last && !self.pipeline.as_ref().is_some_and(Pipeline::is_full) {
            let mut block = std::mem::take(&mut spare);
            let packed_crc = self.fetch(&mut block)?;
            let unpack = move || block.unpack(packed_crc).map(|()| block);
            if self.fetched_last && self.pipeline.is_none() {
                self.current = unpack()?;
                return Ok(true);
            }
            self.pipeline.get_or_insert_with(|| Pipeline::new(self.threads)).push(unpack);
        }
        let Some(block) = self.pipeline.as_mut().and_then(Pipeline::pop) else { return Ok(false) };
        self.current = block?;
        Ok(true)
    }
}

impl<R: Read> BufRead for EntryReader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.current.plain.bytes().len() && self.advance()? {}
        Ok(&self.current.plain.bytes()[self.consumed..])
    }

    fn consume(&mut self, amount: usize) {
        self.consumed += amount;
    }
}

impl<R: Read> Read for EntryReader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let amount = self.fill_buf()?.read(out)?;
        self.consume(amount);
        Ok(amount)
    }
}

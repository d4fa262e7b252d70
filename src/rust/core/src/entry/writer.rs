//! Writes an entry in bounded memory, packing blocks while the caller fills the next.

use super::BLOCK_LEN;
use super::block::Block;
use super::header::Stamp;
use super::pipeline::Pipeline;
use std::io::{self, IoSlice, Write};

const FIRST_WINDOW_LEN: usize = 1024;

#[derive(Debug, Clone, Copy)]
pub struct Packing {
    pub compress: bool,
    pub threads: usize,
}

type Packed = (Vec<u8>, Block);

/// The caller writes straight into windows of the writer's memory, since R serializes in pieces
/// of four bytes and a call for each would cost more than the copy.
pub struct EntryWriter<W> {
    sink: W,
    stamp: Stamp,
    packing: Packing,
    filling: Block,
    position: u64,
    /// Started by the second block, so that small entries cost no thread.
    pipeline: Option<Pipeline<Packed>>,
}

impl<W: Write> EntryWriter<W> {
    pub fn new(sink: W, stamp: Stamp, packing: Packing) -> Self {
        Self { sink, stamp, packing, filling: Block::default(), position: 0, pipeline: None }
    }

    /// Room for the next bytes. The window before it must have been filled to its end.
    pub fn next_window(&mut self) -> io::Result<&mut [u8]> {
        let filled = self.filling.plain.bytes().len();
        if filled < BLOCK_LEN {
            let len = (filled * 8).clamp(FIRST_WINDOW_LEN, BLOCK_LEN);
            return Ok(&mut self.filling.plain.resize(len)[filled..]);
        }
        let mut block = std::mem::take(&mut self.filling);
        let (stamp, position, compress) = (self.stamp, self.position, self.packing.compress);
        self.position += 1;
        let pipeline = self.pipeline.get_or_insert_with(|| Pipeline::new(self.packing.threads));
        pipeline.push(move || (block.pack(stamp, position, false, compress), block));
        if let Some(packed) = pipeline.is_full().then(|| pipeline.pop()).flatten() {
            write_member(&mut self.sink, &packed)?;
            self.filling = packed.1;
        }
        Ok(self.filling.plain.resize(BLOCK_LEN))
    }

    /// `unused` is what is left of the last window.
    pub fn finish(mut self, unused: usize) -> io::Result<W> {
        let filled = self.filling.plain.bytes().len() - unused;
        self.filling.plain.resize(filled);
        let header = self.filling.pack(self.stamp, self.position, true, self.packing.compress);
        while let Some(packed) = self.pipeline.as_mut().and_then(Pipeline::pop) {
            write_member(&mut self.sink, &packed)?;
        }
        write_member(&mut self.sink, &(header, self.filling))?;
        Ok(self.sink)
    }

    /// Writes a whole entry from bytes that are already in memory.
    pub fn write_whole(mut self, mut bytes: &[u8]) -> io::Result<W> {
        let mut unused = 0;
        while !bytes.is_empty() {
            let window = self.next_window()?;
            unused = window.len() - io::Read::read(&mut bytes, window)?;
        }
        self.finish(unused)
    }
}

fn write_member(sink: &mut impl Write, (header, block): &Packed) -> io::Result<()> {
    let mut parts = &mut [IoSlice::new(header), IoSlice::new(block.body.bytes())][..];
    while !parts.is_empty() {
        match sink.write_vectored(parts) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(written) => IoSlice::advance_slices(&mut parts, written),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

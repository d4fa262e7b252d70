//! Turns values into entries for a server, and back.

use super::outages::Outages;
use super::settings::{threads, threads_to_read};
use super::{Hit, RKey, Settings, Write};
use crate::failure::Result;
use crate::r::{self, stream};
use cachers_core::clock::Time;
use cachers_core::entry::{Ceiling, EntryReader, EntryWriter, Packed, Packing, Stamp, peek_stamp};
use cachers_core::outage::{Call, Partial};
use cachers_core::version::Version;
use cachers_core::write_options::Notes;
use cachers_core::{Error, ErrorKind};
use std::io;

/// A batch of writes is sent once it has this many entries, or this many bytes.
const BATCH_LEN: usize = 1000;
const BATCH_BYTES: usize = 8 << 20;

/// Stops a value that the server could not take before all of it is in memory.
struct Bounded {
    bytes: Vec<u8>,
    limit: usize,
}

impl io::Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.bytes.len() + bytes.len() > self.limit {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.bytes.try_reserve(bytes.len())?;
        io::Write::write(&mut self.bytes, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct Packer {
    compress: bool,
}

impl Packer {
    pub fn new(settings: &Settings) -> Self {
        Self { compress: settings.flag("compress") }
    }

    /// The inner error is for a value that is too large.
    pub fn pack<'a>(
        &self,
        Write { key, value, .. }: &'a Write,
        stamp: Stamp,
        ceiling: Ceiling,
    ) -> Result<cachers_core::Result<Packed<'a>>> {
        let sink = Bounded { bytes: Vec::new(), limit: ceiling.len };
        let writer = EntryWriter::new(sink, stamp, Packing { compress: self.compress, threads: threads()? });
        Ok(match stream::serialize(*key.to_r()?, *value, writer)? {
            Ok((sink, _)) => Ok(Packed { key: key.key(), stamp, bytes: sink.bytes.into() }),
            Err(cause) if cause.kind() == io::ErrorKind::FileTooLarge => Err(ceiling.refusal(key.key())),
            Err(cause) => Err(Error::new(
                ErrorKind::TooLarge,
                format!("Can't hold the value for key \"{key}\": {cause}."),
            )),
        })
    }
}

/// The inner error says why the bytes gave no value.
pub fn unpack(
    key: RKey,
    bytes: &[u8],
    expires: impl FnOnce(Stamp) -> Time,
) -> Result<cachers_core::Result<Hit>> {
    let len = bytes.len() as u64;
    Ok(match peek_stamp(bytes) {
        Some(Ok(stamp)) => {
            stream::unserialize(EntryReader::new(bytes, len, threads_to_read(len)?))?.map(|value| {
                let notes = Notes { source: Some(Version::of(key.key(), stamp)), ..stamp.notes };
                Hit { value, notes, expires: expires(stamp) }
            })
        }
        Some(Err(error)) => Err(error),
        None => Err(Error::new(ErrorKind::Unsupported, "cachers did not write it")),
    })
}

/// Gives the number stored. A value that cannot be packed does not stop the others.
pub fn set_in_batches<'a>(
    writes: &'a [Write],
    outages: &Outages,
    pack: impl Fn(&'a Write) -> Result<cachers_core::Result<Packed<'a>>>,
    send: impl Fn(&[Packed<'a>]) -> Result<usize>,
) -> Result<usize> {
    let mut stored = 0;
    let mut rest = writes.iter().peekable();
    while rest.peek().is_some() {
        let (mut batch, mut bytes) = (Partial::<Vec<_>>::default(), 0);
        for write in rest.by_ref().take(BATCH_LEN) {
            let entry = batch.absorb(pack(write)?);
            bytes += entry.as_ref().map_or(0, |entry| entry.bytes.len());
            batch.done.extend(entry);
            if bytes > BATCH_BYTES {
                break;
            }
        }
        if let Some(error) = batch.failure {
            outages.ride_out(Call::Write, error)?;
        }
        if !batch.done.is_empty() {
            stored += send(&batch.done)?;
        }
        if rest.peek().is_some() {
            r::poll()?;
        }
    }
    Ok(stored)
}

//! Runs R's serializer against the core's readers and writers, through `stream.c`.

use super::callbacks;
use super::ffi::{self, Stream};
use super::{Kept, Type, Value, list, raw};
use crate::failure::{Failure, Result};
use cachers_core::entry::EntryWriter;
use cachers_core::{Error, ErrorKind};
use std::any::Any;
use std::ffi::c_int;
use std::io::{self, BufRead, Write};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::null_mut;

/// Each window must stay valid until the next is asked for.
type NextWindow<'a> = &'a mut dyn FnMut() -> io::Result<Range<*mut u8>>;

struct Owner<'a> {
    next_window: NextWindow<'a>,
    failure: Option<io::Error>,
    panic: Option<Box<dyn Any + Send>>,
}

/// # Safety
/// `stream` must be one that [`run`] made, which is still running.
unsafe extern "C" fn next_window(stream: *mut Stream) -> c_int {
    // SAFETY: `run` keeps both alive, and C touches neither while this runs.
    let (stream, owner) = unsafe { (&mut *stream, &mut *(*stream).owner.cast::<Owner<'_>>()) };
    match catch_unwind(AssertUnwindSafe(|| (owner.next_window)())) {
        Ok(Ok(window)) => {
            (stream.at, stream.end) = (window.start, window.end);
            return 1;
        }
        Ok(Err(failure)) => owner.failure = Some(failure),
        Err(panic) => owner.panic = Some(panic),
    }
    0
}

enum Outcome {
    Done {
        value: Kept,
        unused: usize,
        saw_reference: bool,
    },
    IoFailed(io::Error),
    /// R raised this error.
    Refused(Kept),
}

fn run(
    work: unsafe extern "C" fn(*mut Stream) -> c_int,
    value: Value,
    aside: Value,
    windows: NextWindow<'_>,
) -> Result<Outcome> {
    let mut owner = Owner { next_window: windows, failure: None, panic: None };
    let mut stream = Stream {
        at: null_mut(),
        end: null_mut(),
        next_window,
        owner: (&raw mut owner).cast(),
        value: value.0,
        error: null_mut(),
        aside: aside.0,
        stack_start: 0,
        depth_limit: 0,
        window_count: 0,
        saw_reference: 0,
        is_polling: 0,
    };
    // SAFETY: the stream and its owner outlive the call, and no jump leaves it.
    let finished = unsafe { work(&mut stream) } != 0;
    if let Some(panic) = owner.panic {
        resume_unwind(panic);
    }
    match owner.failure {
        _ if !finished => Err(Failure::Jump),
        Some(failure) => Ok(Outcome::IoFailed(failure)),
        None if !stream.error.is_null() => Ok(Outcome::Refused(Value(stream.error).keep())),
        None => Ok(Outcome::Done {
            value: Value(stream.value).keep(),
            unused: stream.end.addr() - stream.at.addr(),
            saw_reference: stream.saw_reference != 0,
        }),
    }
}

/// Gives what is left of the last window, and whether the value holds a reference object.
fn serialize_into(
    key: Value,
    value: Value,
    aside: Value,
    windows: NextWindow<'_>,
) -> Result<io::Result<(usize, bool)>> {
    match run(ffi::cachers_serialize, value, aside, windows)? {
        Outcome::Done { unused, saw_reference, .. } => Ok(Ok((unused, saw_reference))),
        Outcome::IoFailed(failure) => Ok(Err(failure)),
        Outcome::Refused(error) => Err(Failure::raised(callbacks::stop_unserializable(key, *error))),
    }
}

/// Writes the whole entry. Also tells whether the value holds an environment, an external
/// pointer or a weak reference.
pub fn serialize<W: Write>(
    key: Value,
    value: Value,
    mut writer: EntryWriter<W>,
) -> Result<io::Result<(W, bool)>> {
    let written = serialize_into(key, value, Value::null(), &mut || {
        writer.next_window().map(<[u8]>::as_mut_ptr_range)
    })?;
    Ok(written.and_then(|(unused, saw_reference)| Ok((writer.finish(unused)?, saw_reference))))
}

/// Asks R's serializer, which alone reaches into every kind of object, and throws the bytes away.
pub fn holds_reference(key: Value, value: Value) -> Result<bool> {
    let mut scratch = vec![0_u8; 64 << 10];
    let written = serialize_into(key, value, Value::null(), &mut || Ok(scratch.as_mut_ptr_range()))?;
    Ok(written.is_ok_and(|(_, saw_reference)| saw_reference))
}

/// `list(bytes, aside)`: a copy of the value that nothing can change. See `shared-copy.R`.
pub fn freeze(key: Value, value: Value) -> Result<Value> {
    let aside = callbacks::new_aside()?.keep();
    let mut bytes = Vec::new();
    let written = serialize_into(key, value, *aside, &mut || {
        let filled = bytes.len();
        let more = (filled / 4).max(1024);
        bytes.try_reserve(more)?;
        bytes.resize(filled + more, 0);
        Ok(bytes[filled..].as_mut_ptr_range())
    })?;
    let (unused, _) =
        written.map_err(|cause| Failure::new("value", format!("Can't copy the value: {cause}.")))?;
    list(&[*raw(&bytes[..bytes.len() - unused])?.keep(), *aside])
}

/// A new copy of what [`freeze`] was given. `None` if this is not its work.
pub fn thaw(frozen: Value) -> Result<Option<Kept>> {
    let Some([bytes, aside]) =
        (frozen.plain_len(Type::VECSXP) == Some(2)).then(|| [0, 1].map(|at| frozen.plain_at(at)))
    else {
        return Ok(None);
    };
    Ok(unserialize_with(bytes.plain_bytes().unwrap_or_default(), aside)?.ok())
}

/// The inner error says why the bytes gave no value.
pub fn unserialize(reader: impl BufRead) -> Result<cachers_core::Result<Kept>> {
    unserialize_with(reader, Value::null())
}

fn unserialize_with(mut reader: impl BufRead, aside: Value) -> Result<cachers_core::Result<Kept>> {
    let mut lent = 0;
    let outcome = run(ffi::cachers_unserialize, Value::null(), aside, &mut || {
        reader.consume(lent);
        let window = reader.fill_buf()?;
        lent = window.len();
        // C only reads from a window when it unserializes.
        let Range { start, end } = window.as_ptr_range();
        if lent == 0 {
            Err(Error::damaged("it is cut short").into())
        } else {
            Ok(start.cast_mut()..end.cast_mut())
        }
    })?;
    Ok(match outcome {
        Outcome::Done { value, .. } => Ok(value),
        Outcome::IoFailed(failure) => Err(failure.into()),
        Outcome::Refused(error) => {
            Err(Error::new(ErrorKind::Unsupported, callbacks::tolerated_message(*error)?))
        }
    })
}

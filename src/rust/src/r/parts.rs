//! The guarded calls that take a value apart for the mapped format, and put it together again.

use super::ffi::{self, Operation, Request};
use super::guarded::{allocate, perform, produce, request};
use super::value::{Kind, Type, Value};
use crate::failure::Result;
use std::mem::MaybeUninit;

/// An S4 object that is no vector. R 4.4 renamed the type, and kept its number.
pub fn is_slots_only(value: Value) -> bool {
    value.kind() as u32 == 25
}

pub fn shallow_copy(value: Value) -> Result<Value> {
    produce(request(Operation::ShallowCopy, value))
}

/// Sets an attribute in place, with none of the checks that would look into a mark. `name` is a string.
pub fn set_slot(owner: Value, name: Value, value: Value) -> Result<()> {
    assert!(name.kind() == Type::CHARSXP);
    let arguments = [name.0, value.0];
    perform(Request { arguments: arguments.as_ptr(), ..request(Operation::SetSlot, owner) }).map(drop)
}

/// The memory of a vector of numbers, flags or bytes. `None` if it is ALTREP and has none yet.
pub fn bytes_at_hand(vector: &Value) -> Result<Option<&[u8]>> {
    let len = vector.len()? * vector.kind().width().expect("an atomic vector");
    let data = perform(request(Operation::DataAtHand, *vector))?.bytes;
    // SAFETY: R gave the memory of all the elements, which stays where it is while the vector lives.
    Ok((!data.is_null() && len > 0).then(|| unsafe { std::slice::from_raw_parts(data.cast(), len) }))
}

/// Part of a character vector as an ordinary one. The whole is not expanded.
pub fn strings_in(vector: Value, start: usize, count: usize) -> Result<Value> {
    assert!(vector.kind() == Type::STRSXP && start + count <= vector.len()?);
    produce(Request {
        index: start as isize,
        length: count as isize,
        ..request(Operation::StringsIn, vector)
    })
}

/// A new vector of numbers, flags or bytes, which `fill` gets as zeros.
pub fn filled(kind: Type, len: usize, fill: impl FnOnce(&mut [u8]) -> Result<()>) -> Result<Value> {
    let (byte_count, vector) = (len * kind.width().expect("an atomic type"), allocate(kind, len)?.keep());
    // SAFETY: a new vector of this many bytes, which nothing else can see, and any bytes will do for
    // `MaybeUninit`. R's pointer to no data is not null.
    let memory: &mut [MaybeUninit<u8>] =
        unsafe { std::slice::from_raw_parts_mut(ffi::DATAPTR_RO(vector.0).cast_mut().cast(), byte_count) };
    #[cfg(target_os = "linux")]
    ask_for_huge_pages(memory);
    memory.fill(MaybeUninit::new(0));
    // SAFETY: the same memory, of which each byte has just been written.
    fill(unsafe { std::slice::from_raw_parts_mut(memory.as_mut_ptr().cast(), byte_count) })?;
    Ok(*vector)
}

/// Most of the time of filling a large new vector goes on faults for its pages.
#[cfg(target_os = "linux")]
fn ask_for_huge_pages(bytes: &mut [MaybeUninit<u8>]) {
    const HUGE_PAGE_LEN: usize = 2 << 20;
    let start = bytes.as_ptr().align_offset(HUGE_PAGE_LEN);
    if let Some(rest) = bytes.get_mut(start..).filter(|rest| rest.len() >= HUGE_PAGE_LEN) {
        // SAFETY: whole pages inside the slice, and the advice changes none of their contents.
        unsafe {
            libc::madvise(
                rest.as_mut_ptr().cast(),
                rest.len() - rest.len() % HUGE_PAGE_LEN,
                libc::MADV_HUGEPAGE,
            )
        };
    }
}

/// What stands for `vector` in an outline, with its attributes.
pub fn make_mark(vector: Value, place: Value) -> Result<Value> {
    produce(Request { arguments: &place.0, ..request(Operation::MakeMark, vector) })
}

/// What the views of one mapping share. Its tag is the *owner*: a null external pointer, whose finalizer ends the
/// mapping that is put into it. See `view.c`.
pub(super) fn make_lease() -> Result<Value> {
    produce(request(Operation::MakeLease, Value::null()))
}

/// `kept` is the lease, and the dictionary of text or else `NULL`.
///
/// # Safety
/// `data` must be `len` aligned elements of this atomic type, or codes for text, until the owner is cleared.
pub(super) unsafe fn make_view(kind: Type, data: *mut u8, len: usize, kept: [Value; 2]) -> Result<Value> {
    produce(Request {
        kind: kind as i32,
        bytes: data.cast(),
        length: len as isize,
        arguments: kept.as_ptr().cast(),
        ..request(Operation::MakeView, Value::null())
    })
}

//! Calls into R that can jump. `perform.c` makes each one, and `guard.c` holds the jump if there is one.

use super::ffi::{self, Operation, Request};
use super::value::{Encoding, Kind, Type, Value, Vector};
use crate::failure::{Failure, Result};
use cachers_core::{Error, ErrorKind};
use std::ffi::CStr;
use std::ptr::{null, null_mut};

pub(super) fn request(operation: Operation, object: Value) -> Request {
    Request {
        operation,
        kind: 0,
        object: object.0,
        arguments: null(),
        bytes: null_mut(),
        index: 0,
        length: 0,
        result: Value::null().0,
    }
}

/// Every request is built in this module, from live objects and from borrows that outlast the call.
pub(super) fn perform(mut request: Request) -> Result<Request> {
    // SAFETY: the pointers in the request are valid, as above, and no jump leaves `cachers_perform`.
    if unsafe { ffi::cachers_perform(&mut request) } == 0 { Err(Failure::Jump) } else { Ok(request) }
}

pub(super) fn produce(request: Request) -> Result<Value> {
    perform(request).map(|done| Value(done.result))
}

/// Tells [`call`] where to find R functions.
pub fn set_namespace(environment: Value) {
    assert!(environment.kind() == Type::ENVSXP);
    // SAFETY: a live environment, at a time when R has memory to spare: the package is loading.
    unsafe { ffi::cachers_set_namespace(environment.0) }
}

/// The environment that [`set_namespace`] was given.
pub fn namespace() -> Value {
    // SAFETY: C gives the object that it keeps alive.
    Value(unsafe { ffi::cachers_namespace() })
}

/// For `callbacks.rs`. Calls a function that the package's namespace can see. The arguments are not evaluated.
pub(super) fn call(function: &CStr, arguments: &[Value]) -> Result<Value> {
    let (bytes, length) = (function.as_ptr().cast_mut().cast(), arguments.len() as isize);
    produce(Request {
        bytes,
        length,
        arguments: arguments.as_ptr().cast(),
        ..request(Operation::CallByName, Value::null())
    })
}

pub fn allocate(kind: Type, len: usize) -> Result<Value> {
    produce(Request {
        kind: kind as i32,
        length: len as isize,
        ..request(Operation::Allocate, Value::null())
    })
}

/// A list of these elements, which must be kept alive.
pub fn list(elements: &[Value]) -> Result<Value> {
    let list = allocate(Type::VECSXP, elements.len())?;
    elements.iter().enumerate().for_each(|(index, &element)| list.set(index, element));
    Ok(list)
}

pub fn doubles(numbers: impl ExactSizeIterator<Item = f64>) -> Result<Value> {
    let vector = allocate(Type::REALSXP, numbers.len())?;
    numbers.enumerate().for_each(|(index, number)| vector.write_double(index, number));
    Ok(vector)
}

pub fn raw(bytes: &[u8]) -> Result<Value> {
    let vector = allocate(Type::RAWSXP, bytes.len())?;
    // SAFETY: a new raw vector of this length. R's pointer to no data is not null.
    unsafe { ffi::RAW(vector.0).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
    Ok(vector)
}

pub fn integer(number: i32) -> Result<Value> {
    let vector = allocate(Type::INTSXP, 1)?;
    // SAFETY: a new vector of one integer.
    unsafe { ffi::INTEGER(vector.0).write(number) };
    Ok(vector)
}

pub fn double(number: f64) -> Result<Value> {
    doubles(std::iter::once(number))
}

pub fn strings<'a>(items: impl ExactSizeIterator<Item = &'a [u8]>, encoding: Encoding) -> Result<Value> {
    let vector = allocate(Type::STRSXP, items.len())?.keep();
    for (index, item) in items.enumerate() {
        let (bytes, length) = (item.as_ptr().cast_mut().cast(), item.len().min(i32::MAX as usize) as isize);
        vector.set(
            index,
            produce(Request {
                kind: encoding as i32,
                bytes,
                length,
                ..request(Operation::MakeString, Value::null())
            })?,
        );
    }
    Ok(*vector)
}

/// A character vector of strings that R has already, and that must be kept alive.
pub fn character(strings: impl ExactSizeIterator<Item = Value>) -> Result<Value> {
    let vector = allocate(Type::STRSXP, strings.len())?;
    strings.enumerate().for_each(|(index, string)| vector.set(index, string));
    Ok(vector)
}

pub fn texts<'a>(items: impl ExactSizeIterator<Item = &'a str>) -> Result<Value> {
    strings(items.map(str::as_bytes), Encoding::CE_UTF8)
}

/// R's strings cannot hold a NUL, which a message that quotes a file or a server might.
pub fn text(text: &str) -> Result<Value> {
    texts(std::iter::once(text.replace('\0', "\\0").as_str()))
}

/// A null external pointer that keeps `contents` alive, and carries it through serialization.
pub fn pointer(contents: Value) -> Result<Value> {
    produce(request(Operation::MakePointer, contents))
}

/// What `attributes()` gives: a named list, or `NULL`.
pub fn attributes_of(object: Value) -> Result<Value> {
    produce(request(Operation::AttributesOf, object))
}

/// Whether any of these has an attribute other than `names`, `dim` and `dimnames`. It costs far
/// less than listing each one's attributes.
pub fn any_other_attribute(objects: &[Value]) -> Result<bool> {
    if !objects.iter().any(|object| object.has_attributes()) {
        return Ok(false);
    }
    let (arguments, length) = (objects.as_ptr().cast(), objects.len() as isize);
    perform(Request { arguments, length, ..request(Operation::AnyOtherAttribute, Value::null()) })
        .map(|done| done.kind != 0)
}

/// The names and values of the attributes, if they are only those of a date, a time or a factor.
/// Long lists have many of these, and this is several times as quick as [`attributes_of`].
pub fn usual_attributes(object: Value) -> Result<Option<Vec<(Value, Value)>>> {
    let is_atomic = |vector: &Vector| vector.kind().width().is_some();
    if !object.as_vector().filter(is_atomic).and_then(Vector::names).is_some_and(Value::is_null) {
        return Ok(None);
    }
    let mut pairs = [[Value::null(); 2]; 3];
    let done =
        perform(Request { bytes: pairs.as_mut_ptr().cast(), ..request(Operation::UsualAttributes, object) })?;
    Ok(usize::try_from(done.length)
        .ok()
        .map(|count| pairs[..count].iter().map(|&[name, value]| (name, value)).collect()))
}

pub fn to_utf8(string: Value) -> Result<Value> {
    produce(request(Operation::ToUtf8, string))
}

/// Gives the elements of an atomic vector in parts, without expanding one that is ALTREP.
pub fn for_each_region(vector: Value, mut visit: impl FnMut(&[u8])) -> Result<()> {
    const REGION_LEN: usize = 16 << 10;
    const REGIONS_PER_POLL: usize = 4096;
    let width = vector.kind().width().expect("an atomic vector");
    let (len, step) = (vector.len()?, REGION_LEN / width);
    // Words, so that R finds the buffer aligned for doubles.
    let mut buffer =
        vec![0_u64; if vector.is_altrep() { (len * width).min(REGION_LEN).div_ceil(8) } else { 0 }];
    for (number, start) in (0..len).step_by(step).enumerate() {
        let count = step.min(len - start);
        if let Some(bytes) = vector.plain_bytes() {
            visit(&bytes[start * width..][..count * width]);
        } else {
            let (bytes, index, length) = (buffer.as_mut_ptr().cast(), start as isize, count as isize);
            perform(Request { bytes, index, length, ..request(Operation::CopyRegion, vector) })?;
            // SAFETY: the buffer has room for a region, and any memory can be read as bytes.
            visit(unsafe { std::slice::from_raw_parts(buffer.as_ptr().cast(), count * width) });
        }
        if (number + 1) % REGIONS_PER_POLL == 0 {
            poll()?;
        }
    }
    Ok(())
}

/// Reading a vector that may be ALTREP.
impl Value {
    /// The length of a vector, and 0 for anything else.
    #[inline]
    pub fn len(self) -> Result<usize> {
        match self.as_vector() {
            Some(vector) => Ok(vector.len()),
            None if self.kind().is_vector() => {
                perform(request(Operation::LengthOf, self)).map(|done| done.length as usize)
            }
            None => Ok(0),
        }
    }

    /// An element of a list or a character vector. Panics if there is none.
    #[inline]
    pub fn at(self, index: usize) -> Result<Self> {
        if let Some(vector) = self.as_vector() {
            return Ok(vector.at(index));
        }
        assert!(self.kind().has_elements() && index < self.len()?);
        produce(Request { index: index as isize, ..request(Operation::ElementOf, self) })
    }

    /// The elements of a list that R's own code made, with their names.
    pub fn named_elements(self) -> Result<Vec<(Self, Self)>> {
        let Some(len) = self.plain_len(Type::VECSXP) else { return Ok(Vec::new()) };
        let names = self.as_vector().and_then(|vector| vector.names()).unwrap_or_else(Self::null);
        (0..len.min(names.len()?)).map(|index| Ok((names.at(index)?, self.plain_at(index)))).collect()
    }

    /// An element of a named list, or `NULL`.
    pub fn field(self, name: &str) -> Result<Self> {
        let found =
            self.named_elements()?.into_iter().find(|(other, _)| other.string_bytes() == name.as_bytes());
        Ok(found.map_or_else(Self::null, |(_, element)| element))
    }
}

/// Lets the user interrupt. Handlers may run, so hold no borrow.
pub fn poll() -> cachers_core::Result<()> {
    let checked = perform(request(Operation::CheckInterrupt, Value::null()));
    checked.map(drop).map_err(|_| Error::new(ErrorKind::Interrupted, "interrupted"))
}

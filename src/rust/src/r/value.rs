//! Reading and changing R objects. Each method checks the type that R's macros would assume.

use super::ffi::{self, Rboolean, SEXP};
use extendr_api::{GetSexp, Robj};
use std::ffi::{c_int, c_void};
use std::ops::Deref;

/// An R object that something else keeps alive: a routine's argument, a part of one, or a
/// [`Kept`]. A new object lives only until R next allocates, so keep it or store it first.
#[repr(transparent)]
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Value(pub(super) SEXP);

pub use ffi::{SEXPTYPE as Type, cetype_t as Encoding};

pub trait Kind: Copy {
    /// The bytes of one element of an atomic vector other than character.
    fn width(self) -> Option<usize>;
    fn has_elements(self) -> bool;

    fn is_vector(self) -> bool {
        self.has_elements() || self.width().is_some()
    }
}

impl Kind for Type {
    fn width(self) -> Option<usize> {
        match self {
            Self::RAWSXP => Some(1),
            Self::LGLSXP | Self::INTSXP => Some(4),
            Self::REALSXP => Some(8),
            Self::CPLXSXP => Some(16),
            _ => None,
        }
    }

    fn has_elements(self) -> bool {
        matches!(self, Self::STRSXP | Self::VECSXP | Self::EXPRSXP)
    }
}

pub fn na_double() -> f64 {
    // SAFETY: R sets its constants before it loads any package, and never again.
    unsafe { ffi::R_NaReal }
}

/// Protects an object from the garbage collector until it is dropped.
pub struct Kept {
    value: Value,
    /// In `keep.c`.
    place: c_int,
}

impl Deref for Kept {
    type Target = Value;

    fn deref(&self) -> &Value {
        &self.value
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        // SAFETY: `keep` took this place, and only this gives it back.
        unsafe { ffi::cachers_release(self.place) }
    }
}

impl From<Value> for Robj {
    fn from(value: Value) -> Self {
        // SAFETY: a live object, which the `Robj` protects before anything is allocated.
        unsafe { Self::from_sexp(value.0) }
    }
}

impl Value {
    /// It lives at least as long as `object`.
    pub fn of(object: &impl GetSexp) -> Self {
        // SAFETY: `object` keeps it protected, as a `Value` requires.
        Self(unsafe { object.get() })
    }

    #[inline]
    pub fn null() -> Self {
        // SAFETY: R sets its constants before it loads any package, and never again.
        Self(unsafe { ffi::R_NilValue })
    }

    pub fn logical(flag: bool) -> Self {
        // SAFETY: R returns one of its permanent constants, and does not allocate.
        Self(unsafe { ffi::Rf_ScalarLogical(flag.into()) })
    }

    pub fn blank_string() -> Self {
        // SAFETY: a constant, as in `null`.
        Self(unsafe { ffi::R_BlankString })
    }

    /// The string "names".
    pub fn names_string() -> Self {
        // SAFETY: a constant, as in `null`, and a symbol.
        Self(unsafe { ffi::PRINTNAME(ffi::R_NamesSymbol) })
    }

    #[inline]
    pub fn keep(self) -> Kept {
        // SAFETY: a live object, on R's thread. The call neither allocates nor jumps.
        let place = unsafe { ffi::cachers_keep(self.0) };
        assert!(place >= 0, "too many objects are kept at once");
        Kept { value: self, place }
    }

    /// Tells this object from every other that is alive.
    pub fn address(self) -> String {
        format!("{:p}", self.0)
    }

    pub fn is_null(self) -> bool {
        self == Self::null()
    }

    pub fn is_na_string(self) -> bool {
        // SAFETY: a constant, as in `null`.
        self.0 == unsafe { ffi::R_NaString }
    }

    #[inline]
    pub fn kind(self) -> Type {
        // SAFETY: any live object has a type.
        unsafe { ffi::TYPEOF(self.0) }
    }

    /// An ALTREP object runs other packages' code when it is read, which may jump.
    pub fn is_altrep(self) -> bool {
        // SAFETY: reads a flag of a live object.
        unsafe { ffi::ALTREP(self.0) != 0 }
    }

    /// Whether it is a vector that lies in a mapped file.
    pub fn is_mapped(self) -> bool {
        // SAFETY: compares the class of a live object.
        unsafe { ffi::cachers_is_view(self.0) != 0 }
    }

    pub fn has_class(self) -> bool {
        // SAFETY: reads a flag of a live object.
        unsafe { ffi::Rf_isObject(self.0) != Rboolean::FALSE }
    }

    /// Not for a [`Type::CHARSXP`], which keeps something else in their place.
    #[inline]
    pub fn has_attributes(self) -> bool {
        // SAFETY: reads a field of a live object.
        unsafe { ffi::cachers_has_attributes(self.0) != 0 }
    }

    pub fn is_s4(self) -> bool {
        // SAFETY: reads a flag of a live object.
        unsafe { ffi::Rf_isS4(self.0) != Rboolean::FALSE }
    }

    /// The length of an ordinary vector of this type. `None` for anything else.
    #[inline]
    pub fn plain_len(self, kind: Type) -> Option<usize> {
        self.as_vector().filter(|vector| vector.kind() == kind).map(|vector| vector.len())
    }

    /// Like [`Self::at`], for a vector that is known not to be ALTREP.
    #[inline]
    pub fn plain_at(self, index: usize) -> Self {
        self.as_vector().expect("an ordinary vector").at(index)
    }

    /// Changes a list or character vector in place, so it must be one that R code cannot see yet.
    #[inline]
    pub fn set(self, index: usize, element: Self) {
        let is_string = element.kind() == Type::CHARSXP && self.kind() == Type::STRSXP;
        let len = self.plain_len(if is_string { Type::STRSXP } else { Type::VECSXP });
        assert!(len.is_some_and(|len| index < len));
        // SAFETY: an ordinary vector of the right type for the element, and the index is within it.
        unsafe {
            if is_string {
                ffi::SET_STRING_ELT(self.0, index as isize, element.0);
            } else {
                ffi::SET_VECTOR_ELT(self.0, index as isize, element.0);
            }
        }
    }

    /// The strings of a character vector. `None` if it is ALTREP.
    #[inline]
    pub fn plain_strings(&self) -> Option<&[Self]> {
        // SAFETY: an ordinary character vector is this many pointers, and `Value` is one pointer.
        self.plain_len(Type::STRSXP).map(|len| unsafe { self.data(len) })
    }

    /// The elements of a list, and none for anything else or if it is ALTREP. Change no element meanwhile.
    #[inline]
    pub fn plain_elements(&self) -> &[Self] {
        // SAFETY: an ordinary list is this many pointers, and `Value` is one pointer.
        self.plain_len(Type::VECSXP).map_or(&[], |len| unsafe { self.data(len) })
    }

    /// [`Vector::bytes`], if this is such a vector.
    #[inline]
    pub fn plain_bytes(&self) -> Option<&[u8]> {
        self.as_vector()?.bytes()
    }

    /// # Safety
    /// This must be an ordinary vector whose memory is `len` values of `T`.
    unsafe fn data<T>(&self, len: usize) -> &[T] {
        // R's pointer to no data need not be aligned.
        if len == 0 {
            return &[];
        }
        // SAFETY: as the caller promises, and R never moves a vector.
        unsafe { std::slice::from_raw_parts(ffi::DATAPTR_RO(self.0).cast(), len) }
    }

    /// Changes the vector in place, like [`Self::set`].
    pub fn write_double(self, index: usize, number: f64) {
        assert!(self.plain_len(Type::REALSXP).is_some_and(|len| index < len));
        // SAFETY: the index is within the vector.
        unsafe { ffi::REAL(self.0).add(index).write(number) }
    }

    /// One plain number or flag, with no class. `NA` is `None` or a NaN.
    pub fn as_number(self) -> Option<f64> {
        let vector = self.as_vector().filter(|_| !self.has_class())?;
        let bytes = vector.bytes()?;
        match vector.kind {
            Type::REALSXP => bytes.try_into().ok().map(f64::from_ne_bytes),
            Type::INTSXP | Type::LGLSXP => bytes
                .try_into()
                .ok()
                .map(i32::from_ne_bytes)
                .filter(|&number| number != i32::MIN)
                .map(f64::from),
            _ => None,
        }
    }

    /// `None` unless this is an ordinary vector of doubles that is so long.
    pub fn double_at(self, index: usize) -> Option<f64> {
        let bytes = self.plain_bytes().filter(|_| self.kind() == Type::REALSXP)?;
        bytes.chunks_exact(8).nth(index)?.try_into().ok().map(f64::from_ne_bytes)
    }

    /// The same for doubles or integers.
    pub fn number_at(self, index: usize) -> Option<f64> {
        let Some(bytes) = self.plain_bytes().filter(|_| self.kind() == Type::INTSXP) else {
            return self.double_at(index);
        };
        bytes.chunks_exact(4).nth(index)?.try_into().ok().map(i32::from_ne_bytes).map(f64::from)
    }

    /// Whether an element of an ordinary logical vector is `TRUE`.
    pub fn flag_at(self, index: usize) -> bool {
        let flag = self.plain_bytes().and_then(|bytes| bytes.chunks_exact(4).nth(index));
        self.kind() == Type::LGLSXP && flag == Some(&1_i32.to_ne_bytes())
    }

    pub fn is_true(self) -> bool {
        self.as_number() == Some(1.0)
    }

    /// The bytes of a [`Type::CHARSXP`], in its own encoding.
    #[inline]
    pub fn string_bytes(&self) -> &[u8] {
        assert!(self.kind() == Type::CHARSXP);
        // SAFETY: a string has as many bytes as its length, and they never change.
        unsafe { std::slice::from_raw_parts(ffi::R_CHAR(self.0).cast(), ffi::XLENGTH(self.0) as usize) }
    }

    pub fn encoding(self) -> Encoding {
        assert!(self.kind() == Type::CHARSXP);
        // SAFETY: a string.
        unsafe { ffi::Rf_getCharCE(self.0) }
    }

    /// The first string of a character vector, for messages.
    pub fn to_text(self) -> String {
        let first = self.plain_strings().and_then(<[_]>::first);
        first.map_or_else(String::new, |string| String::from_utf8_lossy(string.string_bytes()).into_owned())
    }

    /// The tag, the value and the rest of a pairlist or call.
    pub fn cell(self) -> Option<[Self; 3]> {
        // SAFETY: both types are cons cells.
        matches!(self.kind(), Type::LISTSXP | Type::LANGSXP)
            .then(|| unsafe { [ffi::TAG(self.0), ffi::CAR(self.0), ffi::CDR(self.0)].map(Self) })
    }

    /// The tag and the value of each cell.
    pub fn cells(self) -> impl Iterator<Item = (Self, Self)> {
        std::iter::successors(self.cell(), |[_, _, rest]| rest.cell()).map(|[tag, element, _]| (tag, element))
    }

    /// The attributes that a change by reference most often sets: names, class and levels.
    pub fn labels(self) -> [Self; 3] {
        let names = self.as_vector().and_then(|vector| vector.names()).unwrap_or_else(Self::null);
        if !self.has_class() {
            return [names, Self::null(), Self::null()];
        }
        // SAFETY: looking up these attributes neither allocates nor jumps on an object with a class.
        unsafe {
            [
                names,
                Self(ffi::Rf_getAttrib(self.0, ffi::R_ClassSymbol)),
                Self(ffi::Rf_getAttrib(self.0, ffi::R_LevelsSymbol)),
            ]
        }
    }

    /// The `class` attribute, or `NULL`.
    #[inline]
    pub fn classes(self) -> Self {
        if self.has_class() {
            // SAFETY: looking up this attribute neither allocates nor jumps, on anything but a string.
            Self(unsafe { ffi::Rf_getAttrib(self.0, ffi::R_ClassSymbol) })
        } else {
            Self::null()
        }
    }

    pub fn inherits(self, class: &str) -> bool {
        self.classes()
            .plain_strings()
            .unwrap_or_default()
            .iter()
            .any(|own| own.string_bytes() == class.as_bytes())
    }

    pub fn symbol_name(self) -> Option<Self> {
        // SAFETY: a symbol.
        (self.kind() == Type::SYMSXP).then(|| Self(unsafe { ffi::PRINTNAME(self.0) }))
    }

    /// `None` for anything but a weak reference.
    pub fn weak_key(self) -> Option<Self> {
        // SAFETY: a weak reference.
        (self.kind() == Type::WEAKREFSXP).then(|| Self(unsafe { ffi::R_WeakRefKey(self.0) }))
    }

    /// `None` for anything but a weak reference whose value is still there.
    pub fn weak_value(self) -> Option<Self> {
        // SAFETY: a weak reference.
        (self.kind() == Type::WEAKREFSXP)
            .then(|| Self(unsafe { ffi::R_WeakRefValue(self.0) }))
            .filter(|value| !value.is_null())
    }

    /// The tag of an external pointer, and the object that it keeps alive.
    #[inline]
    pub fn pointer_parts(self) -> Option<[Self; 2]> {
        // SAFETY: an external pointer.
        (self.kind() == Type::EXTPTRSXP).then(|| unsafe {
            [ffi::R_ExternalPtrTag(self.0), ffi::R_ExternalPtrProtected(self.0)].map(Self)
        })
    }

    /// The address in the pointer that is this pointer's tag. Null for anything else.
    #[inline]
    pub fn tag_address(self) -> *mut c_void {
        if self.kind() != Type::EXTPTRSXP {
            return std::ptr::null_mut();
        }
        // SAFETY: an external pointer.
        Self(unsafe { ffi::R_ExternalPtrTag(self.0) }).pointer_address()
    }

    /// Null for anything but an external pointer that is set.
    #[inline]
    pub fn pointer_address(self) -> *mut c_void {
        if self.kind() != Type::EXTPTRSXP {
            return std::ptr::null_mut();
        }
        // SAFETY: an external pointer.
        unsafe { ffi::R_ExternalPtrAddr(self.0) }
    }

    pub fn set_pointer_address(self, address: *mut c_void) {
        assert!(self.kind() == Type::EXTPTRSXP);
        // SAFETY: an external pointer. R never follows the address.
        unsafe { ffi::R_SetExternalPtrAddr(self.0, address) }
    }

    pub fn set_pointer_tag(self, tag: Self) {
        assert!(self.kind() == Type::EXTPTRSXP);
        // SAFETY: an external pointer, and a live object.
        unsafe { ffi::R_SetExternalPtrTag(self.0, tag.0) }
    }
}

/// A vector that is not ALTREP, so that reading it cannot jump. Its type and length have been asked of R
/// once, since such calls are most of the work of a hit.
#[derive(Clone, Copy)]
pub struct Vector<'a> {
    value: &'a Value,
    kind: Type,
    len: usize,
}

impl Value {
    #[inline]
    pub fn as_vector(&self) -> Option<Vector<'_>> {
        let kind = self.kind();
        if !kind.is_vector() || self.is_altrep() {
            return None;
        }
        // SAFETY: an ordinary vector.
        Some(Vector { value: self, kind, len: unsafe { ffi::XLENGTH(self.0) } as usize })
    }
}

impl<'a> Vector<'a> {
    pub fn kind(self) -> Type {
        self.kind
    }

    pub fn len(self) -> usize {
        self.len
    }

    /// The memory of a vector of numbers, flags or bytes.
    #[inline]
    pub fn bytes(self) -> Option<&'a [u8]> {
        // SAFETY: an ordinary atomic vector has this many bytes.
        self.kind.width().map(|width| unsafe { self.value.data(width * self.len) })
    }

    /// An element of a list or a character vector. Panics if there is none.
    #[inline]
    pub fn at(self, index: usize) -> Value {
        assert!(self.kind.has_elements() && index < self.len);
        let read = if self.kind == Type::STRSXP { ffi::STRING_ELT } else { ffi::VECTOR_ELT };
        // SAFETY: a vector with elements, and the index is within it.
        Value(unsafe { read(self.value.0, index as isize) })
    }

    /// The `names` attribute, which may be `NULL`. `None` for an array, whose names R works out
    /// in other ways.
    #[inline]
    pub fn names(self) -> Option<Value> {
        // SAFETY: on a vector that has no `dim`, both are plain look-ups that do not allocate.
        unsafe {
            let attribute = |name| Value(ffi::Rf_getAttrib(self.value.0, name));
            attribute(ffi::R_DimSymbol).is_null().then(|| attribute(ffi::R_NamesSymbol))
        }
    }
}

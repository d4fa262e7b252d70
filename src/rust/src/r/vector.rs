//! An ordinary vector whose type and length have been asked of R once.
//!
//! Each question to R is a call into its library, and on the paths of a hit and a `set` those
//! calls are most of the work.

use super::{Type, Value, ffi};

/// Not ALTREP, so reading it runs no code and cannot jump.
#[derive(Clone, Copy)]
pub struct Vector {
    value: Value,
    kind: Type,
    len: usize,
}

impl Value {
    #[inline]
    pub fn as_vector(self) -> Option<Vector> {
        let kind = self.kind();
        if !kind.is_vector() || self.is_altrep() {
            return None;
        }
        // SAFETY: an ordinary vector.
        Some(Vector { value: self, kind, len: unsafe { ffi::XLENGTH(self.0) } as usize })
    }
}

impl Vector {
    pub fn kind(self) -> Type {
        self.kind
    }

    pub fn len(self) -> usize {
        self.len
    }

    /// An element of a list or a character vector. Panics if there is none.
    #[inline]
    pub fn at(self, index: usize) -> Value {
        assert!(self.kind.has_elements() && index < self.len);
        let read = if self.kind == Type::Character { ffi::STRING_ELT } else { ffi::VECTOR_ELT };
        // SAFETY: a vector with elements, and the index is within it.
        Value(unsafe { read(self.value.0, index as isize) })
    }

    /// The `names` attribute, which may be `NULL`. `None` for an array, whose names R works out
    /// in other ways.
    #[inline]
    pub fn names(self) -> Option<Value> {
        // SAFETY: on a vector that has no `dim`, both are plain look-ups that do not allocate.
        let attribute = |name| Value(unsafe { ffi::Rf_getAttrib(self.value.0, name) });
        attribute(ffi::R_DimSymbol).is_null().then(|| attribute(ffi::R_NamesSymbol))
    }
}

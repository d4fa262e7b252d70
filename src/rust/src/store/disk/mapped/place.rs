//! What a mark in an outline says of its vector.

use crate::failure::Result;
use crate::r::{self, Type, Value};

const KINDS: [Type; 6] =
    [Type::LGLSXP, Type::INTSXP, Type::REALSXP, Type::CPLXSXP, Type::STRSXP, Type::RAWSXP];

/// Stored: `list(c(type, offset, length, may_be_view), dictionary)`. Only text has a dictionary.
pub struct Place {
    pub kind: Type,
    pub offset: u64,
    pub len: usize,
    pub dictionary: Value,
    /// Version 2 does not have it. There, any integers may be a factor's.
    pub may_be_view: bool,
}

impl Place {
    pub fn to_r(&self) -> Result<Value> {
        let numbers =
            [f64::from(self.kind as u32), self.offset as f64, self.len as f64, self.may_be_view.into()];
        r::list(&[*r::doubles(numbers.into_iter())?.keep(), self.dictionary])
    }

    pub fn from_r(list: Value) -> Option<Self> {
        let [numbers, dictionary] =
            (list.plain_len(Type::VECSXP)? == 2).then(|| [0, 1].map(|at| list.plain_at(at)))?;
        let code = numbers.double_at(0)?;
        let kind = KINDS.into_iter().find(|&kind| f64::from(kind as u32) == code)?;
        let (offset, len) = (numbers.double_at(1)? as u64, numbers.double_at(2)? as usize);
        let is_whole =
            if kind == Type::STRSXP { dictionary.plain_strings().is_some() } else { dictionary.is_null() };
        let may_be_view = numbers.double_at(3).map_or(kind != Type::INTSXP, |flag| flag == 1.0);
        is_whole.then_some(Self { kind, offset, len, dictionary, may_be_view })
    }
}

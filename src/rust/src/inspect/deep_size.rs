//! `deep_size()`: the bytes of all that a value keeps alive, each part counted once.

use super::bytes;
use super::known::Known;
use super::walk::Walk;
use crate::failure::Result;
use crate::r::{Kind, Type, Value, callbacks};
use foldhash::HashSet;

struct Sizer {
    walk: Walk,
    pending: Vec<Value>,
    seen: HashSet<Value>,
    /// The value itself, which counts whatever its class.
    root: Value,
}

pub fn deep_size(root: Value) -> Result<u64> {
    let mut sizer = Sizer { walk: Walk::default(), pending: vec![root], seen: HashSet::default(), root };
    let mut size = 0;
    while let Some(value) = sizer.pending.pop() {
        sizer.walk.step()?;
        size += sizer.visit(value)?;
    }
    Ok(size)
}

impl Sizer {
    /// Gives the node's own bytes, and queues what it points to.
    fn visit(&mut self, value: Value) -> Result<u64> {
        let (kind, len) = (value.kind(), value.len()?);
        let mut size = match kind {
            Type::NILSXP => return Ok(0),
            Type::SYMSXP | Type::BUILTINSXP | Type::SPECIALSXP => return Ok(bytes::NODE),
            _ if !self.seen.insert(value) => return Ok(0),
            _ if value != self.root && Known::SharedClass.has_class_of(value) => return Ok(0),
            Type::ENVSXP | Type::CLOSXP => {
                let parts = self.walk.hold(callbacks::held_parts(value, self.root)?)?;
                if parts.is_null() {
                    return Ok(0);
                }
                self.queue_parts(parts, kind)?
            }
            Type::LISTSXP | Type::LANGSXP => return self.visit_cells(value),
            Type::EXTPTRSXP => {
                self.pending.extend(value.pointer_parts().into_iter().flatten());
                bytes::NODE + size_of::<usize>() as u64
            }
            _ if kind.is_vector() => bytes::vector(kind, len),
            _ => bytes::NODE,
        };
        for index in 0..if kind.has_elements() { len } else { 0 } {
            let element = value.at(index)?;
            if kind != Type::STRSXP {
                self.pending.push(element);
            } else if self.seen.insert(element) {
                size += bytes::string(element);
            }
        }
        Ok(size + self.queue_attributes(value)?)
    }

    /// An environment's parts start with the list of its bindings, which are cells inside R.
    fn queue_parts(&mut self, parts: Value, kind: Type) -> Result<u64> {
        let [first, second, third] = [0, 1, 2].map(|index| parts.plain_at(index));
        if kind == Type::CLOSXP {
            self.pending.extend([first, second, third]);
            return Ok(bytes::NODE);
        }
        let count = first.len()?;
        self.pending.extend((0..count).map(|index| first.plain_at(index)).chain([second]));
        Ok(bytes::NODE * (1 + count as u64))
    }

    fn visit_cells(&mut self, first: Value) -> Result<u64> {
        let (mut size, mut rest) = (0, first);
        while let Some([tag, element, next]) = rest.cell() {
            self.pending.extend([tag, element]);
            (size, rest) = (size + bytes::NODE, next);
        }
        self.pending.push(rest);
        // R's hash tables keep their keys in the tags, where `attributes()` would look for names.
        let has_names = first.cells().all(|(tag, _)| matches!(tag.kind(), Type::NILSXP | Type::SYMSXP));
        Ok(size + if has_names { self.queue_attributes(first)? } else { 0 })
    }

    fn queue_attributes(&mut self, owner: Value) -> Result<u64> {
        let mut size = 0;
        for (name, shown) in self.walk.attributes(owner)? {
            // The names of a pairlist are its tags, which have been counted. A source file
            // belongs to the program, and would be charged to every closure that it made.
            let is_left_out = matches!(
                (name.string_bytes(), owner.kind(), shown.kind()),
                (b"names", Type::LISTSXP, _) | (b"srcfile", _, Type::ENVSXP)
            );
            if !is_left_out {
                self.pending.push(self.walk.hold(bytes::stored_attribute(owner, name, shown)?)?);
                size += bytes::ATTRIBUTE;
            }
        }
        Ok(size)
    }
}

//! What a value's attributes say about how `cache_key()` must take it.

use super::known::Known;
use crate::r::{Type, Value};

/// Names and values.
pub type Attributes = Vec<(Value, Value)>;

const SOURCE: [&[u8]; 3] = [b"srcref", b"srcfile", b"wholeSrcref"];

pub fn keeps_raw_bits(attributes: &Attributes) -> bool {
    let classes = attributes.iter().filter(|(name, _)| matches!(name.string_bytes(), b"class" | b".S3Class"));
    classes
        .flat_map(|(_, class)| class.plain_strings().unwrap_or_default())
        .any(|&class| Known::RawBitsClass.has(class))
}

pub fn is_table(attributes: &Attributes) -> bool {
    attributes.iter().any(|&(name, value)| Known::TableMark.has(name) && value.kind() == Type::EXTPTRSXP)
}

/// Leaves out source references, and what a class keeps only for its own speed.
pub fn drop_incidental(kind: Type, attributes: &mut Attributes) {
    let is_code = matches!(kind, Type::CLOSXP | Type::LANGSXP | Type::EXPRSXP);
    let is_table = is_table(attributes);
    let has_raw_bits = keeps_raw_bits(attributes);
    attributes.retain(|&(name, value)| match name.string_bytes() {
        name if SOURCE.contains(&name) => !is_code,
        _ if Known::TableAid.has(name) => !is_table,
        _ if Known::IdlePointer.has(name) => value.kind() != Type::EXTPTRSXP,
        b"cache" => !(has_raw_bits && value.kind() == Type::ENVSXP),
        _ => true,
    });
}

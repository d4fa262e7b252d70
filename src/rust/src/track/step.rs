//! One step along a path such as `config$db`.

use super::bindings::{Place, binds_symbol};
use super::reader::Reader;
use crate::failure::Result;
use crate::r::{self, Value, known_symbol};

pub enum Step {
    Element(Value),
    Field(Place),
    /// The object may have its own way with `$`.
    Unknown,
}

/// Where `owner$name` leads.
pub fn step(owner: Value, name: Value, reader: &mut Reader) -> Result<Step> {
    if reader.probe().has_view(owner) {
        return Ok(Step::Unknown);
    }
    if owner.is_environment() {
        let is_plain = reader.bindings().package_of(owner)?.is_none()
            && !binds_symbol(owner, known_symbol!(".refClassDef")?)?
            && (!owner.has_class() || r::binds(owner, name)?);
        return Ok(if is_plain { Step::Field(Place { home: owner, name }) } else { Step::Unknown });
    }
    let element = owner.named_elements()?.into_iter().find(|&(other, _)| other == name);
    Ok(element.map_or(Step::Unknown, |(_, element)| Step::Element(element)))
}

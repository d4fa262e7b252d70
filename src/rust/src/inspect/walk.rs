//! What the walks that follow environments share. They keep their own stack, so depth is no limit.

use crate::failure::Result;
use crate::r::{self, Kept, Type, Value};
use std::cell::OnceCell;

const STEPS_PER_POLL: u32 = 1 << 16;

#[derive(Default)]
pub struct Walk {
    /// Holds a chain of the objects that R made for the walk. They must outlive their place on
    /// its stack, and their addresses must not be reused while it remembers them.
    temporaries: OnceCell<Kept>,
    steps: u32,
}

impl Walk {
    pub fn hold(&self, temporary: Value) -> Result<Value> {
        if !temporary.is_null() {
            let temporary = temporary.keep();
            let chain = match self.temporaries.get() {
                Some(chain) => chain,
                None => {
                    r::allocate(Type::VECSXP, 1).map(|chain| self.temporaries.get_or_init(|| chain.keep()))?
                }
            };
            chain.set(0, r::list(&[*temporary, chain.plain_at(0)])?);
        }
        Ok(temporary)
    }

    /// Names and values.
    pub fn attributes(&self, value: Value) -> Result<Vec<(Value, Value)>> {
        if let Some(attributes) = r::usual_attributes(value)? {
            return Ok(attributes);
        }
        let list = r::attributes_of(value)?.keep();
        let attributes = list.named_elements()?;
        // R makes up a pairlist's names, and row names. All else belongs to the owner, and holding
        // a list for each element of a long one would keep the collector busy.
        if value.cell().is_some() || attributes.iter().any(|(name, _)| name.string_bytes() == b"row.names") {
            self.hold(*list)?;
        }
        Ok(attributes)
    }

    pub fn step(&mut self) -> Result<()> {
        self.steps = (self.steps + 1) % STEPS_PER_POLL;
        if self.steps == 0 { Ok(r::poll()?) } else { Ok(()) }
    }
}

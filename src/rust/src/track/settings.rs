//! Settings of R that change what a function gives, though no code names them.

use crate::failure::Result;
use crate::r::{self, Type, Value, known_symbol};
use std::cell::Cell;

/// The first number of `.Random.seed` for Mersenne-Twister, with inversion and rejection sampling.
const USUAL_GENERATOR: i32 = 10403;

thread_local! {
    static WAS_USUAL_WITHOUT_SEED: Cell<bool> = const { Cell::new(false) };
}

/// What `unusual_settings()` in R gives, which is nearly always `NULL`.
///
/// Where there is no seed, only R can tell the generator. That takes as long as half a hit, so it is asked again
/// only if `is_thorough`. Choosing a generator makes a seed.
pub fn unusual_settings(is_thorough: bool) -> Result<Value> {
    let seed = r::look_up_field(known_symbol!(".Random.seed")?, Value::global_environment())?;
    let code =
        seed.plain_bytes().filter(|_| seed.kind() == Type::INTSXP).and_then(|bytes| bytes.first_chunk());
    let is_usual_generator = match code {
        Some(&code) => i32::from_ne_bytes(code) == USUAL_GENERATOR,
        None => WAS_USUAL_WITHOUT_SEED.get() && !is_thorough,
    };
    let contrasts = r::option(known_symbol!("contrasts")?);
    let are_usual =
        |names: &[Value]| names.iter().map(Value::string_bytes).eq([&b"contr.treatment"[..], b"contr.poly"]);
    let is_usual = is_usual_generator && contrasts.plain_strings().is_some_and(are_usual);
    let settings = if is_usual { Value::null() } else { r::call(c"unusual_settings", &[])? };
    WAS_USUAL_WITHOUT_SEED.set(code.is_none() && settings.is_null());
    Ok(settings)
}

//! Reading R code. `scanner.rs` is the way in, and `inspect/known.rs` has what the names in the code mean.

pub mod mentions;
pub mod role;
pub mod scanner;
pub mod usage;
pub mod words;

//! Reading R code.

pub mod mentions;
pub mod role;
pub mod usage;
pub mod vocabulary;
pub mod words;

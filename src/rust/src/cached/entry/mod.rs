//! The entry of a call: the usual hit, what a result holds, and parting a result from its surroundings.

pub mod contents;
pub mod detach;
pub mod mutable;
pub mod rewrite;
pub mod shortcut;
mod switches;
mod untaken;

//! A file for each kind of dependency that is known before a call, and so is part of its key.
//!
//! Each adds methods to [`super::reach::Reach`] that record a dependency with the label that describes it. A
//! dependency is either a variable's value, which the snapshot checks, or a live part, which is read again.

pub mod code;
pub mod field;
pub mod method;
pub mod package;
pub mod reactive;
pub mod setting;
pub mod variable;

//! Binds `cachers-core` to R: the native routines, R values, sizing and serialization.
//!
//! All `unsafe` code is in this crate, and nearly all of it in the module `r`.

mod answers;
mod boundary;
mod cache;
mod changes;
mod failure;
mod files;
mod handle;
mod inspect;
mod r;
mod routines;
mod shortcut;
mod state;
mod store;
mod terms;
mod top_hit;
mod track;

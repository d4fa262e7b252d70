//! Binds `cachers-core` to R: the native routines, R values, sizing and serialization.
//!
//! All `unsafe` code is in this crate, and nearly all of it in the module `r`.

mod answers;
mod cache;
mod cached;
mod computing;
mod failure;
mod handle;
mod inspect;
mod kinds;
mod layers;
mod leaf;
mod pending;
mod r;
mod routines;
mod state;
mod store;
mod waiting;
mod write_options;

//! Binds `cachers-core` to R: the native routines, R values, sizing and serialization.
//!
//! All `unsafe` code is in this crate, and nearly all of it in the module `r`.

mod cache;
mod cached;
mod failure;
mod inspect;
mod layers;
mod r;
mod routines;
mod store;

//! The static library that R links.
//!
//! Cargo starts on a static library only when all of its crates are finished. With this as a crate of its own, the
//! binding and the core, which take longest, compile side by side.

extern crate cachers;

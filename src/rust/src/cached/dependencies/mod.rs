//! What a cached function depends on.
//!
//! A *walk* starts at a function, or at what its arguments hold, and ends in a [`plan::Plan`]: a hash of each
//! *part* that was reached, and a *snapshot* that tells whether the walk would still find the same.
//!
//! | Step | Files |
//! | --- | --- |
//! | find the variables that a piece of code names | `bindings`, `scope`, `steady` |
//! | hash a value, and note what it refers to | `references`, `reader` |
//! | tell what the code only assigns from what it reads too | `flow` |
//! | follow all that, and record each dependency | `reach`, `kinds/`, `live` |
//! | find what the code uses without naming it | `indirect`, `guesses` |
//! | number the parts, and take the snapshot | `parts`, `snapshot`, `uses`, `plan` |
//! | judge what a call has changed | `changes` |

pub mod bindings;
pub mod changes;
mod code_hashes;
pub mod flow;
pub mod guesses;
pub mod indirect;
pub mod kinds;
pub mod live;
pub mod parts;
pub mod plan;
pub mod reach;
pub mod reader;
pub mod references;
pub mod sample;
pub mod scope;
pub mod snapshot;
pub mod steady;
pub mod uses;

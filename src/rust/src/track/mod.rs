//! What a cached function depends on, and the key of a call.
//!
//! A *walk* starts at a function, or at what its arguments hold, and ends in a [`plan::Plan`]: a hash of each
//! *part* that was reached, and a watch that tells whether the walk would still find the same.
//!
//! | Step | Files |
//! | --- | --- |
//! | read a piece of code, and find its variables | `usage`, `role`, `bindings`, `scope`, `steady` |
//! | hash a value, and note the leads in it | `leads`, `words`, `reader` |
//! | tell what the code only assigns from what it reads too | `flow` |
//! | follow all that to fields, methods and settings | `reach`, `step`, `fields`, `reactives`, `live`, `clues`, `guesses`, `outline`, `vocabulary` |
//! | number the parts, and watch them | `parts`, `watch`, `uses`, `plan` |
//! | make the key of one call | `arguments`, `settings`, `call` |
//! | judge what a call has changed | `changes` |
//! | part a result from its surroundings, and bind it to a caller's | `detach`, `rewrite` |

mod arguments;
mod bindings;
pub mod call;
pub mod changes;
mod clues;
pub mod detach;
mod fields;
mod flow;
mod guesses;
mod leads;
mod live;
mod outline;
mod parts;
pub mod plan;
mod reach;
mod reactives;
mod reader;
pub mod rewrite;
mod role;
pub mod scope;
mod settings;
pub mod steady;
mod step;
pub mod usage;
mod uses;
mod vocabulary;
pub mod watch;
mod words;

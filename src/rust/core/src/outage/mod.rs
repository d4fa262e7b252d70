//! What the clients of all servers do when one is out of order.

mod abandoned;
mod backoff;
mod breaker;
mod partial;
mod warned;

pub use abandoned::Abandoned;
pub use backoff::Backoff;
pub use breaker::Breaker;
pub use partial::Partial;
pub use warned::{Call, Warned};

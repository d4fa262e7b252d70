//! Entries in one table of SQLite, PostgreSQL or MariaDB. The host runs the statements that are written here.
//!
//! Each statement stands alone, so nothing depends on which of the server's sessions gets it.

mod connection;
mod dialect;
mod driver;
mod refusal;
mod session;
mod table;

pub use connection::{Cell, Connection, Fault, Opened, Parameter, Reply, Statement, base64};
pub use dialect::Dialect;
pub use session::Sql;

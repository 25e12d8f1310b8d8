//! The TCP convergence layer, versions 4 (RFC 9174) and 3 (RFC 7242), without sockets.
//!
//! A [`Session`] is fed bytes and the time, and yields bytes, events and a deadline. It never holds or copies
//! segment data: it says how much comes next, and the caller puts it wherever it likes. The [`codec`] stands alone,
//! for reading captures.

pub mod codec;
mod error;
mod reason;
mod session;

pub use codec::{Parameters, Version};
pub use error::{Error, SendError};
pub use reason::{Refusal, Termination};
pub use session::{Config, Event, Inbound, Outbound, Role, Session, TlsPolicy};

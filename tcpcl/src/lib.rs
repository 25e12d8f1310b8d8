//! The TCP convergence layer, versions 4 (RFC 9174) and 3 (RFC 7242), without sockets.
//!
//! A [`Session`] is fed bytes and the time, and yields bytes, events and a deadline. It never holds or copies
//! segment data: it says how much comes next, and the caller puts it wherever it likes. The [`codec`] stands alone,
//! for reading captures.
//!
//! ```
//! use std::time::Instant;
//!
//! use bpgate_tcpcl::{Config, Error, Event, Parameters, Role, Session, TlsPolicy};
//!
//! /// Gives `session` the bytes that its peer wrote, and acknowledges each complete transfer.
//! fn feed(session: &mut Session, mut bytes: &[u8], data: &mut Vec<u8>) -> Result<Vec<Event>, Error> {
//!     let mut events = Vec::new();
//!     while !bytes.is_empty() {
//!         let (used, event) = session.receive(bytes)?;
//!         bytes = &bytes[used..];
//!         events.extend(event);
//!         if let Some(expected) = session.data_expected() {
//!             let (segment, rest) = bytes.split_at(bytes.len().min(expected as usize));
//!             data.extend_from_slice(segment);
//!             bytes = rest;
//!             if let Some(transfer) = session.data_received(segment.len()) {
//!                 session.acknowledge(transfer);
//!             }
//!         }
//!     }
//!     Ok(events)
//! }
//!
//! fn control(session: &mut Session) -> Vec<u8> {
//!     let mut bytes = Vec::new();
//!     session.write_control(&mut bytes);
//!     bytes
//! }
//!
//! let [mut sender, mut receiver] = [(Role::Active, "ipn:1.0"), (Role::Passive, "ipn:2.0")].map(|(role, id)| {
//!     let mut session = Session::new(Config { role, version: None, tls: TlsPolicy::Never }, Instant::now());
//!     session.announce(Parameters { node_id: id.into(), keepalive: 30, segment_mru: 1024, transfer_mru: 1024 });
//!     session
//! });
//! let mut received = Vec::new();
//! while !sender.is_open() {
//!     feed(&mut receiver, &control(&mut sender), &mut received)?;
//!     feed(&mut sender, &control(&mut receiver), &mut received)?;
//! }
//!
//! let (transfer, mut wire) = (sender.begin_transfer(5)?, Vec::new());
//! assert_eq!(sender.write_segment_header(&mut wire), Some(5));
//! wire.extend_from_slice(b"hello");
//! feed(&mut receiver, &wire, &mut received)?;
//! assert_eq!(received, b"hello");
//! assert_eq!(feed(&mut sender, &control(&mut receiver), &mut received)?, [Event::Acknowledged(transfer)]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(missing_docs, clippy::missing_errors_doc)]

pub mod codec;
mod error;
mod reason;
mod session;

pub use codec::{Parameters, Version};
pub use error::{Error, SendError};
pub use reason::{Refusal, Termination};
pub use session::{Config, Event, Inbound, Outbound, Role, Session, TlsPolicy};

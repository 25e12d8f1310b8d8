//! BPv7 bundles (RFC 9171), indexed and edited in place.
//!
//! [`Bundle::parse`] checks a received buffer and indexes it without copying. Blocks that are not edited
//! leave [`Bundle::encode`] as the bytes they came in.
//!
//! ```
//! use bpgate_bundle::{Bundle, BundleBuilder};
//!
//! let bytes = BundleBuilder::new("ipn:20.1".parse()?, "ipn:10.1".parse()?).payload(b"hello").build();
//! let bundle = Bundle::parse(bytes.as_slice().into())?;
//! assert_eq!(bundle.payload(), b"hello");
//! assert_eq!(bundle.encode().to_vec(), bytes);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(missing_docs, clippy::missing_errors_doc)]

pub mod admin_record;
mod block;
mod builder;
mod bundle;
#[doc(hidden)]
pub mod cbor;
mod crc;
mod eid;
mod encode;
mod error;
mod extension;
mod lapse;
mod number_map;
mod parse;
mod primary;
mod range;
mod status_report;
mod time;
mod time_text;

pub use block::{Block, BlockHeader, block_flags, block_type};
pub use builder::BundleBuilder;
pub use bundle::{Bundle, NoFreeNumber, PAYLOAD_NUMBER, PRIMARY_NUMBER};
pub use crc::CrcType;
pub use eid::{Eid, InvalidEid};
pub use encode::Encoded;
pub use error::{Malformed, ParseFailure};
pub use extension::HopCount;
pub use lapse::{Lapse, Lapses};
#[doc(hidden)]
pub use number_map::NumberMap;
pub use parse::Limits;
pub use primary::{Fragment, Primary, Timestamp, bundle_flags};
pub use status_report::{Reason, Status, StatusReport};
pub use time::DtnTime;

//! The CBOR that BPv7 and BPSec need, on cbor4ii. Shared by bpgate's crates; not a stable interface.

mod error;
mod reader;
mod writer;

pub use cbor4ii::core::major;
pub use error::CborError;
pub use reader::{Items, Reader};
pub use writer::Writer;

pub const INDEFINITE_ARRAY: u8 = 0x9f;
/// The head of an array of two items.
pub const PAIR: u8 = 0x82;
pub const BREAK: u8 = 0xff;

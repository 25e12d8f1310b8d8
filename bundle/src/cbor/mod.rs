//! The CBOR that BPv7 and BPSec need, on cbor4ii. Shared by bpgate's crates; not a stable interface.

mod error;
mod reader;
mod writer;

pub use cbor4ii::core::major;
pub use error::CborError;
pub use reader::{Items, Reader};
pub use writer::Writer;

pub const INDEFINITE_ARRAY: u8 = 0x9f;
pub const BREAK: u8 = 0xff;

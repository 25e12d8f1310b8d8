//! The messages of both versions, named as in version 4. Segment data is never part of a message.

mod contact;
mod v3;
mod v4;

use std::fmt;

pub use contact::ContactHeader;
use nom::error::{ErrorKind, ParseError};

use crate::{Error, Refusal, Termination};

/// The flag of a transfer's last segment.
pub const END: u8 = 0x01;
/// The flag of a transfer's first segment.
pub const START: u8 = 0x02;

// A message is parsed once it is whole, so these bound what a peer can make a caller buffer.
const MAX_NODE_ID: u64 = 4096;
const MAX_EXTENSIONS: u32 = 16 * 1024;

/// A version of TCPCL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    /// RFC 7242.
    V3,
    /// RFC 9174.
    V4,
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::V3 => "3",
            Self::V4 => "4",
        })
    }
}

/// The session parameters that one end announces. Version 3 has no MRUs, which then read as `u64::MAX`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameters {
    /// As spelled on the wire; empty where there is none.
    pub node_id: String,
    /// In seconds; zero turns keepalives off.
    pub keepalive: u16,
    /// The most bytes of data that it takes in one segment.
    pub segment_mru: u64,
    /// The most bytes that it takes in one transfer.
    pub transfer_mru: u64,
}

/// What precedes a segment's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentHeader {
    /// [`START`] and [`END`].
    pub flags: u8,
    /// The transfer's ID.
    pub id: u64,
    /// The Transfer Length extension.
    pub total: Option<u64>,
    /// An extension item is critical and unknown, or is not valid. Never encoded.
    pub extension_failure: bool,
    /// How many bytes of data follow.
    pub length: u64,
}

/// A message. Version 3 has no transfer IDs, which then read as zero.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// XFER_SEGMENT, without its data.
    Segment(SegmentHeader),
    /// XFER_ACK.
    Ack {
        /// Those of the segment that it acknowledges.
        flags: u8,
        /// The transfer's ID.
        id: u64,
        /// How many of the transfer's bytes have been received.
        length: u64,
    },
    /// XFER_REFUSE.
    Refuse {
        /// Why the transfer is refused.
        reason: Refusal,
        /// The transfer's ID.
        id: u64,
    },
    /// KEEPALIVE.
    Keepalive,
    /// SESS_TERM, or version 3's SHUTDOWN.
    Terminate {
        /// It answers the other end's.
        reply: bool,
        /// Why the session ends.
        reason: Termination,
    },
    /// MSG_REJECT, in version 4 only.
    Reject {
        /// The code from RFC 9174 section 5.1.2.
        reason: u8,
        /// The header byte of the rejected message.
        header: u8,
    },
    /// SESS_INIT, in version 4 only. Extension items are never encoded.
    Init {
        /// What the sender announces.
        parameters: Parameters,
        /// An extension item is critical and unknown, or is not valid.
        extension_failure: bool,
    },
    /// Version 3 only: the length of the next transfer.
    Length(u64),
}

impl Message {
    /// The first message of `input` and its length, or `None` until it is whole.
    ///
    /// # Errors
    ///
    /// The message's type is unknown, or a field is malformed or too long. Nothing after it can be read.
    #[inline]
    pub fn parse(version: Version, input: &[u8]) -> Result<Option<(Self, usize)>, Error> {
        match version {
            Version::V3 => finish(input, v3::message(input)),
            Version::V4 => finish(input, v4::message(input)),
        }
    }

    /// Appends the message, or nothing where the version lacks it.
    #[inline]
    pub fn encode(&self, version: Version, out: &mut Vec<u8>) {
        match version {
            Version::V3 => v3::encode(self, out),
            Version::V4 => v4::encode(self, out),
        }
    }
}

struct Invalid(Error);

impl ParseError<&[u8]> for Invalid {
    fn from_error_kind(_: &[u8], _: ErrorKind) -> Self {
        Self(Error::Malformed("a field is not valid"))
    }

    fn append(_: &[u8], _: ErrorKind, other: Self) -> Self {
        other
    }
}

type Parsed<'a, T> = nom::IResult<&'a [u8], T, Invalid>;

fn fail<'a, T>(error: Error) -> Parsed<'a, T> {
    Err(nom::Err::Failure(Invalid(error)))
}

#[inline]
fn finish<T>(input: &[u8], parsed: Parsed<'_, T>) -> Result<Option<(T, usize)>, Error> {
    match parsed {
        Ok((rest, value)) => Ok(Some((value, input.len() - rest.len()))),
        Err(nom::Err::Incomplete(_)) => Ok(None),
        Err(nom::Err::Error(Invalid(error)) | nom::Err::Failure(Invalid(error))) => Err(error),
    }
}

fn node_id(input: &[u8], length: u64) -> Parsed<'_, String> {
    if length > MAX_NODE_ID {
        return fail(Error::Malformed("the node ID is longer than 4096 bytes"));
    }
    let (input, bytes) = nom::bytes::streaming::take(length as usize)(input)?;
    match std::str::from_utf8(bytes) {
        Ok(text) => Ok((input, text.to_owned())),
        Err(_) => fail(Error::Malformed("the node ID is not UTF-8")),
    }
}

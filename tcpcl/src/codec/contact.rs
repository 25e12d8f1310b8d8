//! The contact header, which tells the version (RFC 9174 section 4.2, RFC 7242 section 4.1).

use nom::bytes::streaming::tag;
use nom::number::streaming::{be_u8, be_u16};

use super::{Invalid, Parameters, Parsed, finish, node_id, v3};
use crate::Error;

const MAGIC: &[u8] = b"dtn!";
const CAN_TLS: u8 = 0x01;
const V3_ACKS: u8 = 0x01;
const V3_REFUSAL: u8 = 0x04;

/// The first bytes that each end sends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ContactHeader {
    /// Version 3, which states the session's parameters here.
    V3 {
        /// The sender asks for segments to be acknowledged.
        acks: bool,
        /// The sender supports the refusal of bundles.
        refusal: bool,
        /// Its node ID and keepalive interval.
        parameters: Parameters,
    },
    /// Version 4, whose parameters follow in SESS_INIT.
    V4 {
        /// The sender offers TLS.
        can_tls: bool,
    },
    /// Any other version, of which nothing more can be read.
    Other(u8),
}

impl ContactHeader {
    /// The header at the start of `input` and its length, or `None` until it is whole.
    ///
    /// # Errors
    ///
    /// The input does not start with `dtn!`, or version 3's node ID is too long or not UTF-8.
    pub fn parse(input: &[u8]) -> Result<Option<(Self, usize)>, Error> {
        finish(input, header(input))
    }

    /// Appends the header.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(MAGIC);
        match self {
            Self::V3 { acks, refusal, parameters } => {
                out.extend([3, (u8::from(*acks) * V3_ACKS) | (u8::from(*refusal) * V3_REFUSAL)]);
                out.extend(parameters.keepalive.to_be_bytes());
                v3::put_sdnv(parameters.node_id.len() as u64, out);
                out.extend_from_slice(parameters.node_id.as_bytes());
            }
            Self::V4 { can_tls } => out.extend([4, u8::from(*can_tls) * CAN_TLS]),
            Self::Other(version) => out.push(*version),
        }
    }
}

fn header(input: &[u8]) -> Parsed<'_, ContactHeader> {
    let (input, _) = tag(MAGIC)(input).map_err(|error| error.map(|_: Invalid| Invalid(Error::NotTcpcl)))?;
    let (input, version) = be_u8(input)?;
    if !matches!(version, 3 | 4) {
        return Ok((input, ContactHeader::Other(version)));
    }
    let (input, flags) = be_u8(input)?;
    if version == 4 {
        return Ok((input, ContactHeader::V4 { can_tls: flags & CAN_TLS != 0 }));
    }
    let (input, keepalive) = be_u16(input)?;
    let (input, length) = v3::sdnv(input)?;
    let (input, node_id) = node_id(input, length)?;
    let parameters = Parameters { node_id, keepalive, segment_mru: u64::MAX, transfer_mru: u64::MAX };
    Ok((
        input,
        ContactHeader::V3 { acks: flags & V3_ACKS != 0, refusal: flags & V3_REFUSAL != 0, parameters },
    ))
}

//! The messages of RFC 9174 sections 4.6, 5 and 6.

use bytes::BufMut;
use nom::bytes::streaming::take;
use nom::multi::length_data;
use nom::number::streaming::{be_u8, be_u16, be_u32};
use nom::{Needed, Parser};

use super::{MAX_EXTENSIONS, Message, Parameters, Parsed, START, SegmentHeader, fail, node_id};
use crate::{Error, Refusal, Termination};

const XFER_SEGMENT: u8 = 1;
const XFER_ACK: u8 = 2;
const XFER_REFUSE: u8 = 3;
const KEEPALIVE: u8 = 4;
const SESS_TERM: u8 = 5;
const MSG_REJECT: u8 = 6;
const SESS_INIT: u8 = 7;

const REPLY: u8 = 0x01;
const CRITICAL: u8 = 0x01;
const TRANSFER_LENGTH: u16 = 1;
/// Flags, type, length and value.
const TRANSFER_LENGTH_ITEM_SIZE: u32 = 1 + 2 + 2 + 8;

#[inline]
pub(super) fn message(input: &[u8]) -> Parsed<'_, Message> {
    let (input, header) = be_u8(input)?;
    match header {
        XFER_SEGMENT => segment(input),
        XFER_ACK => {
            let (input, flags) = be_u8(input)?;
            let (input, id) = be_u64(input)?;
            be_u64(input).map(|(input, length)| (input, Message::Ack { flags, id, length }))
        }
        XFER_REFUSE => {
            (be_u8.map(Refusal), be_u64).map(|(reason, id)| Message::Refuse { reason, id }).parse(input)
        }
        KEEPALIVE => Ok((input, Message::Keepalive)),
        SESS_TERM => (be_u8, be_u8.map(Termination))
            .map(|(flags, reason)| Message::Terminate { reply: flags & REPLY != 0, reason })
            .parse(input),
        MSG_REJECT => (be_u8, be_u8).map(|(reason, header)| Message::Reject { reason, header }).parse(input),
        SESS_INIT => init(input),
        _ => fail(Error::UnknownMessage(header)),
    }
}

/// Faster than nom's `be_u64`, which loops over the bytes.
#[inline]
fn be_u64(input: &[u8]) -> Parsed<'_, u64> {
    let (bytes, rest) = input.split_first_chunk().ok_or(nom::Err::Incomplete(Needed::Unknown))?;
    Ok((rest, u64::from_be_bytes(*bytes)))
}

#[inline]
fn segment(input: &[u8]) -> Parsed<'_, Message> {
    let (input, flags) = be_u8(input)?;
    let (input, id) = be_u64(input)?;
    let (input, items) = if flags & START != 0 { extension_items(input)? } else { (input, &[][..]) };
    let (input, length) = be_u64(input)?;
    let mut total = None;
    let understood = all_items(items, |flags, kind, value| match (kind, value.try_into()) {
        (TRANSFER_LENGTH, Ok(value)) => total.replace(u64::from_be_bytes(value)).is_none(),
        // An item of the Transfer Length's type but another size is unknown too: dtn7 puts a bundle ID there.
        _ => flags & CRITICAL == 0,
    });
    Ok((input, Message::Segment(SegmentHeader { flags, id, total, extension_failure: !understood, length })))
}

#[cold]
fn init(input: &[u8]) -> Parsed<'_, Message> {
    let (input, (keepalive, segment_mru, transfer_mru, length)) =
        (be_u16, be_u64, be_u64, be_u16).parse(input)?;
    let (input, node_id) = node_id(input, length.into())?;
    let (input, items) = extension_items(input)?;
    let parameters = Parameters { node_id, keepalive, segment_mru, transfer_mru };
    let understood = all_items(items, |flags, _, _| flags & CRITICAL == 0);
    Ok((input, Message::Init { parameters, extension_failure: !understood }))
}

#[inline]
fn extension_items(input: &[u8]) -> Parsed<'_, &[u8]> {
    let (input, length) = be_u32(input)?;
    if length > MAX_EXTENSIONS {
        return fail(Error::Malformed("the extension items are longer than 16 KiB"));
    }
    take(length)(input)
}

/// Whether the list is well formed and `accept` takes the flags, type and value of each item.
fn all_items(mut items: &[u8], mut accept: impl FnMut(u8, u16, &[u8]) -> bool) -> bool {
    while !items.is_empty() {
        let item: Parsed<'_, _> = (be_u8, be_u16, length_data(be_u16)).parse(items);
        match item {
            Ok((rest, (flags, kind, value))) if accept(flags, kind, value) => items = rest,
            _ => return false,
        }
    }
    true
}

#[inline]
pub(super) fn encode(message: &Message, out: &mut Vec<u8>) {
    match *message {
        Message::Segment(header) => encode_segment(header, out),
        Message::Ack { flags, id, length } => {
            out.extend_from_slice(&[XFER_ACK, flags]);
            out.extend_from_slice(&id.to_be_bytes());
            out.extend_from_slice(&length.to_be_bytes());
        }
        Message::Refuse { reason, id } => {
            out.extend_from_slice(&[XFER_REFUSE, reason.0]);
            out.extend_from_slice(&id.to_be_bytes());
        }
        Message::Keepalive => out.push(KEEPALIVE),
        Message::Terminate { reply, reason } => out.extend([SESS_TERM, u8::from(reply) * REPLY, reason.0]),
        Message::Reject { reason, header } => out.extend([MSG_REJECT, reason, header]),
        Message::Init { ref parameters, .. } => encode_init(parameters, out),
        Message::Length(_) => {}
    }
}

#[inline]
fn encode_segment(header: SegmentHeader, out: &mut Vec<u8>) {
    out.extend_from_slice(&[XFER_SEGMENT, header.flags]);
    out.extend_from_slice(&header.id.to_be_bytes());
    match header.total {
        _ if header.flags & START == 0 => {}
        None => out.extend_from_slice(&[0; 4]),
        Some(total) => {
            out.put_u32(TRANSFER_LENGTH_ITEM_SIZE);
            out.push(0);
            out.put_u16(TRANSFER_LENGTH);
            out.put_u16(8);
            out.extend_from_slice(&total.to_be_bytes());
        }
    }
    out.extend_from_slice(&header.length.to_be_bytes());
}

#[cold]
fn encode_init(parameters: &Parameters, out: &mut Vec<u8>) {
    out.push(SESS_INIT);
    out.put_u16(parameters.keepalive);
    out.extend_from_slice(&parameters.segment_mru.to_be_bytes());
    out.extend_from_slice(&parameters.transfer_mru.to_be_bytes());
    // An ID too long for its length field is sent as none: cut short, it would name another node.
    let length = u16::try_from(parameters.node_id.len()).unwrap_or(0);
    out.put_u16(length);
    out.extend(parameters.node_id.bytes().take(length.into()));
    // dtn7 closes the connection on any session extension.
    out.put_u32(0);
}

//! The messages of RFC 9174 sections 4.6, 5 and 6.

use bytes::BufMut;
use nom::Parser;
use nom::bytes::streaming::take;
use nom::multi::length_data;
use nom::number::streaming::{be_u8, be_u16, be_u32, be_u64};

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

pub(super) fn message(input: &[u8]) -> Parsed<'_, Message> {
    let (input, header) = be_u8(input)?;
    match header {
        XFER_SEGMENT => segment(input),
        XFER_ACK => {
            (be_u8, be_u64, be_u64).map(|(flags, id, length)| Message::Ack { flags, id, length }).parse(input)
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

fn segment(input: &[u8]) -> Parsed<'_, Message> {
    let (input, (flags, id)) = (be_u8, be_u64).parse(input)?;
    let (input, items) = if flags & START != 0 { extension_items(input)? } else { (input, &[][..]) };
    let (input, length) = be_u64(input)?;
    let mut total = None;
    let understood = all_items(items, |flags, kind, value| match (kind, value.try_into()) {
        (TRANSFER_LENGTH, Ok(value)) => total.replace(u64::from_be_bytes(value)).is_none(),
        // This takes in dtn7, which may put a bundle ID in an item of the Transfer Length's type.
        _ => flags & CRITICAL == 0,
    });
    Ok((input, Message::Segment(SegmentHeader { flags, id, total, extension_failure: !understood, length })))
}

fn init(input: &[u8]) -> Parsed<'_, Message> {
    let (input, (keepalive, segment_mru, transfer_mru, length)) =
        (be_u16, be_u64, be_u64, be_u16).parse(input)?;
    let (input, node_id) = node_id(input, length.into())?;
    let (input, items) = extension_items(input)?;
    let parameters = Parameters { node_id, keepalive, segment_mru, transfer_mru };
    let understood = all_items(items, |flags, _, _| flags & CRITICAL == 0);
    Ok((input, Message::Init { parameters, extension_failure: !understood }))
}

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

pub(super) fn encode(message: &Message, out: &mut Vec<u8>) {
    match *message {
        Message::Segment(header) => encode_segment(header, out),
        Message::Ack { flags, id, length } => {
            out.extend_from_slice(&[XFER_ACK, flags]);
            out.put_u64(id);
            out.put_u64(length);
        }
        Message::Refuse { reason, id } => {
            out.extend_from_slice(&[XFER_REFUSE, reason.0]);
            out.put_u64(id);
        }
        Message::Keepalive => out.push(KEEPALIVE),
        Message::Terminate { reply, reason } => out.extend([SESS_TERM, u8::from(reply) * REPLY, reason.0]),
        Message::Reject { reason, header } => out.extend([MSG_REJECT, reason, header]),
        Message::Init { ref parameters, .. } => encode_init(parameters, out),
        Message::Length(_) => {}
    }
}

fn encode_segment(header: SegmentHeader, out: &mut Vec<u8>) {
    out.extend_from_slice(&[XFER_SEGMENT, header.flags]);
    out.put_u64(header.id);
    match header.total {
        _ if header.flags & START == 0 => {}
        None => out.put_u32(0),
        Some(total) => {
            out.put_u32(TRANSFER_LENGTH_ITEM_SIZE);
            out.push(0);
            out.put_u16(TRANSFER_LENGTH);
            out.put_u16(8);
            out.put_u64(total);
        }
    }
    out.put_u64(header.length);
}

fn encode_init(parameters: &Parameters, out: &mut Vec<u8>) {
    out.push(SESS_INIT);
    out.put_u16(parameters.keepalive);
    out.put_u64(parameters.segment_mru);
    out.put_u64(parameters.transfer_mru);
    // An ID too long for its length field is sent as none: cut short, it would name another node.
    let length = u16::try_from(parameters.node_id.len()).unwrap_or(0);
    out.put_u16(length);
    out.extend(parameters.node_id.bytes().take(length.into()));
    // dtn7 closes the connection on any session extension.
    out.put_u32(0);
}

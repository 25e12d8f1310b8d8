//! The messages of RFC 7242 sections 5 and 6: a type and flags in one byte, then SDNVs.

use nom::Parser;
use nom::combinator::cond;
use nom::number::streaming::be_u8;

use super::{END, Message, Parsed, START, SegmentHeader, fail};
use crate::{Error, Refusal, Termination};

const DATA_SEGMENT: u8 = 0x10;
const ACK_SEGMENT: u8 = 0x20;
const REFUSE_BUNDLE: u8 = 0x30;
const KEEPALIVE: u8 = 0x40;
const SHUTDOWN: u8 = 0x50;
const LENGTH: u8 = 0x60;

const HAS_DELAY: u8 = 0x01;
const HAS_REASON: u8 = 0x02;
/// SHUTDOWN's reasons, by code.
const REASONS: [Termination; 3] =
    [Termination::IDLE_TIMEOUT, Termination::VERSION_MISMATCH, Termination::BUSY];
const MAX_SDNV_BYTES: u32 = u64::BITS.div_ceil(7);

#[inline(never)]
pub(super) fn message(input: &[u8]) -> Parsed<'_, Message> {
    let (input, header) = be_u8(input)?;
    let flags = header & 0x0f;
    let segment = |length| {
        Message::Segment(SegmentHeader { flags, id: 0, total: None, extension_failure: false, length })
    };
    match header & 0xf0 {
        DATA_SEGMENT => sdnv.map(segment).parse(input),
        ACK_SEGMENT => sdnv.map(|length| Message::Ack { flags: 0, id: 0, length }).parse(input),
        REFUSE_BUNDLE => Ok((input, Message::Refuse { reason: known(Refusal(flags)), id: 0 })),
        KEEPALIVE => Ok((input, Message::Keepalive)),
        SHUTDOWN => shutdown(input, flags),
        LENGTH => sdnv.map(Message::Length).parse(input),
        _ => fail(Error::UnknownMessage(header)),
    }
}

/// The reconnection delay is dropped: HDTN always sends zero, which means "never reconnect".
fn shutdown(input: &[u8], flags: u8) -> Parsed<'_, Message> {
    let (input, code) = cond(flags & HAS_REASON != 0, be_u8).parse(input)?;
    let (input, _delay) = cond(flags & HAS_DELAY != 0, sdnv).parse(input)?;
    let reason =
        code.and_then(|code| REASONS.get(usize::from(code))).copied().unwrap_or(Termination::UNKNOWN);
    Ok((input, Message::Terminate { reply: false, reason }))
}

/// Version 3 has the first four of version 4's refusal codes.
fn known(reason: Refusal) -> Refusal {
    match reason {
        Refusal(0..=3) => reason,
        _ => Refusal::UNKNOWN,
    }
}

#[inline(never)]
pub(super) fn encode(message: &Message, out: &mut Vec<u8>) {
    let mut put = |header, value| {
        out.push(header);
        put_sdnv(value, out);
    };
    match *message {
        Message::Segment(header) => put(DATA_SEGMENT | (header.flags & (START | END)), header.length),
        Message::Ack { length, .. } => put(ACK_SEGMENT, length),
        Message::Length(length) => put(LENGTH, length),
        Message::Refuse { reason: Refusal::SESSION_TERMINATING, .. } => {
            out.push(REFUSE_BUNDLE | Refusal::RETRANSMIT.0);
        }
        Message::Refuse { reason, .. } => out.push(REFUSE_BUNDLE | known(reason).0),
        Message::Keepalive => out.push(KEEPALIVE),
        Message::Terminate { reason, .. } => match REASONS.iter().position(|known| *known == reason) {
            Some(code) => out.extend([SHUTDOWN | HAS_REASON, code as u8]),
            None => out.push(SHUTDOWN),
        },
        Message::Reject { .. } | Message::Init { .. } => {}
    }
}

/// A self-delimiting numeric value (RFC 6256).
pub(super) fn sdnv(mut input: &[u8]) -> Parsed<'_, u64> {
    let mut value = 0u64;
    for _ in 0..MAX_SDNV_BYTES {
        if value.leading_zeros() < 7 {
            break;
        }
        let (rest, byte) = be_u8(input)?;
        input = rest;
        value = (value << 7) | u64::from(byte & 0x7f);
        if byte & 0x80 == 0 {
            return Ok((input, value));
        }
    }
    fail(Error::Malformed("an SDNV exceeds 64 bits"))
}

pub(super) fn put_sdnv(value: u64, out: &mut Vec<u8>) {
    let groups = (u64::BITS - value.leading_zeros()).div_ceil(7);
    out.extend((1..groups).rev().map(|group| 0x80 | (value >> (7 * group)) as u8));
    out.push(value as u8 & 0x7f);
}

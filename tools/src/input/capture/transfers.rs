//! The transfers in one direction of a TCPCL session.

use bpgate_bundle::Eid;
use bpgate_tcpcl::codec::{ContactHeader, END, Message, START, SegmentHeader};
use bpgate_tcpcl::{Error, Version};
use bytes::{Buf, BytesMut};

const TLS_HANDSHAKE: u8 = 0x16;
const PROXY_V1: &[u8] = b"PROXY ";
const PROXY_V1_MAX_LEN: usize = 107;
const PROXY_V2: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
/// How far before a bundle its segment header is looked for.
const MAX_HEADER_LEN: usize = 96;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Contact,
    Messages,
    Data {
        left: u64,
        last: bool,
    },
    /// The place in the stream is lost, until a transfer is seen to start.
    Searching,
    Tls,
    NotTcpcl,
}

/// What was not read.
#[derive(Debug, Default)]
pub struct Losses {
    pub joined_late: bool,
    pub gaps: u64,
    pub missing_bytes: u64,
    pub skipped_bytes: u64,
    pub unfinished: u64,
    pub oversize: u64,
    pub broken: Option<Error>,
}

#[derive(Default)]
pub struct Transfers {
    pub state: State,
    /// The capture has this direction's SYN.
    pub from_start: bool,
    pub version: Option<Version>,
    pub node_id: Option<Eid>,
    pub losses: Losses,
    may_start_tls: bool,
    input: BytesMut,
    /// The transfer's ID and its data so far. `None` between transfers and in one that is lost.
    transfer: Option<(u64, BytesMut)>,
}

impl Transfers {
    pub fn held(&self) -> usize {
        self.transfer.as_ref().map_or(0, |(_, data)| data.len())
    }

    pub fn feed(&mut self, data: &[u8], max_bundle: u64, deliver: &mut impl FnMut(BytesMut)) {
        self.input.extend_from_slice(data);
        loop {
            let step = match (self.state, self.version) {
                (State::Contact, _) => self.contact(),
                (State::Messages, Some(version)) => self.message(version, max_bundle),
                (State::Data { left, last }, _) => Ok(self.data(left, last, deliver)),
                (State::Searching | State::Messages, _) => Ok(self.search()),
                (State::Tls | State::NotTcpcl, _) => {
                    self.input.clear();
                    Ok(false)
                }
            };
            match step {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => self.lose_place(error),
            }
        }
        // An idle connection keeps no buffer the size of its largest packet.
        self.input = self.input.as_ref().into();
    }

    /// The capture lacks the next `len` bytes.
    pub fn gap(&mut self, len: u64) {
        self.losses.gaps += 1;
        self.losses.missing_bytes += len;
        self.abandon();
        self.losses.skipped_bytes += self.input.split().len() as u64;
        self.state = match self.state {
            State::Data { left, last } if len <= left => State::Data { left: left - len, last },
            State::Tls | State::NotTcpcl => self.state,
            _ => State::Searching,
        };
    }

    pub fn abandon(&mut self) {
        self.losses.unfinished += u64::from(self.transfer.take().is_some());
    }

    pub fn finish(&mut self) {
        self.abandon();
        self.losses.skipped_bytes += self.input.split().len() as u64;
    }

    fn lose_place(&mut self, error: Error) {
        self.abandon();
        let at_start = std::mem::replace(&mut self.state, State::Searching) == State::Contact;
        match error {
            Error::NotTcpcl if at_start && self.from_start => self.state = State::NotTcpcl,
            Error::NotTcpcl if at_start => self.losses.joined_late = true,
            error => {
                self.losses.broken.get_or_insert(error);
                self.skip(1);
            }
        }
    }

    fn skip(&mut self, len: usize) {
        let len = len.min(self.input.len());
        self.losses.skipped_bytes += len as u64;
        self.input.advance(len);
    }

    /// Each step says whether it got anywhere.
    fn contact(&mut self) -> Result<bool, Error> {
        let Some(proxy_len) = proxy_header_len(&self.input) else { return Ok(false) };
        // The rest of the PROXY header may be in a later packet.
        let Some(rest) = self.input.get(proxy_len..) else { return Ok(false) };
        let Some((header, len)) = ContactHeader::parse(rest)? else { return Ok(false) };
        self.version = Some(match header {
            ContactHeader::V3 { parameters, .. } => {
                self.node_id = parameters.node_id.parse().ok();
                Version::V3
            }
            ContactHeader::V4 { can_tls } => {
                self.may_start_tls = can_tls;
                Version::V4
            }
            ContactHeader::Other(_) => return Err(Error::Malformed("the TCPCL version is neither 3 nor 4")),
        });
        self.input.advance(proxy_len + len);
        self.state = State::Messages;
        Ok(true)
    }

    fn message(&mut self, version: Version, max_bundle: u64) -> Result<bool, Error> {
        if self.may_start_tls && self.input.first() == Some(&TLS_HANDSHAKE) {
            self.state = State::Tls;
            return Ok(true);
        }
        let Some((message, len)) = Message::parse(version, &self.input)? else { return Ok(false) };
        self.input.advance(len);
        self.may_start_tls = false;
        match message {
            Message::Init { parameters, .. } => self.node_id = parameters.node_id.parse().ok(),
            Message::Segment(header) => self.segment(header, max_bundle),
            _ => {}
        }
        Ok(true)
    }

    fn segment(&mut self, header: SegmentHeader, max_bundle: u64) {
        if header.flags & START != 0 {
            self.abandon();
            self.transfer = Some((header.id, BytesMut::new()));
        } else if self.transfer.as_ref().is_some_and(|(id, _)| *id != header.id) {
            self.abandon();
        }
        if header.length.saturating_add(self.held() as u64) > max_bundle {
            self.losses.oversize += u64::from(self.transfer.take().is_some());
        }
        self.state = State::Data { left: header.length, last: header.flags & END != 0 };
    }

    fn data(&mut self, left: u64, last: bool, deliver: &mut impl FnMut(BytesMut)) -> bool {
        let len = self.input.len().min(left.try_into().unwrap_or(usize::MAX));
        match &mut self.transfer {
            Some((_, data)) => data.extend_from_slice(&self.input.split_to(len)),
            None => self.skip(len),
        }
        let left = left - len as u64;
        self.state = if left == 0 { State::Messages } else { State::Data { left, last } };
        if let Some((_, data)) = self.transfer.take_if(|_| left == 0 && last) {
            deliver(data);
        }
        left == 0
    }

    /// Looks for the first bytes of a BPv7 bundle, directly behind the header of a transfer's first segment.
    fn search(&mut self) -> bool {
        let versions = self.version.map_or([Version::V4, Version::V3], |known| [known; 2]);
        let starts =
            self.input.windows(3).enumerate().filter(|(_, bytes)| matches!(bytes, [0x9f, 0x88..=0x8b, 7]));
        let mut candidates = starts.flat_map(|(end, _)| {
            versions.into_iter().flat_map(move |version| {
                (end.saturating_sub(MAX_HEADER_LEN)..end).map(move |start| (version, start..end))
            })
        });
        let found = candidates.find(|(version, header)| {
            let parsed = self.input.get(header.clone()).map(|bytes| Message::parse(*version, bytes));
            matches!(parsed, Some(Ok(Some((Message::Segment(SegmentHeader { flags, length: 3.., .. }), len))))
                if len == header.len() && flags & !END == START)
        });
        let Some((version, header)) = found else {
            self.skip(self.input.len().saturating_sub(MAX_HEADER_LEN + 2));
            return false;
        };
        self.skip(header.start);
        (self.version, self.state) = (Some(version), State::Messages);
        true
    }
}

/// The length of HAProxy's PROXY header at the start: zero if there is none, `None` until that can be told.
fn proxy_header_len(input: &[u8]) -> Option<usize> {
    let opens = |signature: &[u8]| input.iter().zip(signature).all(|(byte, expected)| byte == expected);
    if opens(PROXY_V2) {
        let len = u16::from_be_bytes(*input.get(14..)?.first_chunk()?);
        Some(16 + usize::from(len))
    } else if opens(PROXY_V1) {
        let end = input.iter().position(|&byte| byte == b'\n');
        end.map(|end| end + 1).or((input.len() > PROXY_V1_MAX_LEN).then_some(0))
    } else {
        Some(0)
    }
}

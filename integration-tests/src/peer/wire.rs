//! The messages of TCPCLv4 (RFC 9174 sections 4 to 6) and TCPCLv3 (RFC 7242 sections 4 to 6).

use std::io::{self, Read};

use anyhow::{Result, bail, ensure};

pub const END: u8 = 0x01;
pub const START: u8 = 0x02;
pub const REPLY: u8 = 0x01;
const MAGIC: &[u8; 4] = b"dtn!";
const V3_ACKS: u8 = 0x01;
const V3_REFUSAL: u8 = 0x04;
const V3_HAS_REASON: u8 = 0x02;
const V3_HAS_DELAY: u8 = 0x01;
const TRANSFER_LENGTH: u16 = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Version {
    V3,
    V4,
}

/// What a peer says of itself, in its contact header and its SESS_INIT.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hello {
    pub version: Version,
    pub node_id: String,
    /// In seconds. The peer never sends a keepalive by itself.
    pub keepalive: u16,
    pub segment_mru: u64,
    pub transfer_mru: u64,
    /// Optional in version 3 alone, as is `refusal`.
    pub acks: bool,
    pub refusal: bool,
}

impl Hello {
    pub fn v4(node_id: &str) -> Self {
        let (segment_mru, transfer_mru, node_id) = (1 << 20, 1 << 30, node_id.into());
        Self {
            version: Version::V4,
            node_id,
            keepalive: 0,
            segment_mru,
            transfer_mru,
            acks: true,
            refusal: true,
        }
    }

    pub fn v3(node_id: &str) -> Self {
        Self { version: Version::V3, ..Self::v4(node_id) }
    }

    pub fn contact_header(&self) -> Vec<u8> {
        if self.version == Version::V4 {
            return [&MAGIC[..], &[4, 0]].concat();
        }
        let flags = (V3_ACKS * u8::from(self.acks)) | (V3_REFUSAL * u8::from(self.refusal));
        let length = sdnv(self.node_id.len() as u64);
        [&MAGIC[..], &[3, flags], &self.keepalive.to_be_bytes(), &length, self.node_id.as_bytes()].concat()
    }

    /// Nothing in version 3.
    pub fn sess_init(&self) -> Vec<u8> {
        if self.version == Version::V3 {
            return Vec::new();
        }
        let mrus = [self.segment_mru.to_be_bytes(), self.transfer_mru.to_be_bytes()].concat();
        let length = (self.node_id.len() as u16).to_be_bytes();
        [&[7][..], &self.keepalive.to_be_bytes(), &mrus, &length, self.node_id.as_bytes(), &[0; 4]].concat()
    }

    pub(super) fn read_contact_header(input: &mut impl Read) -> Result<Self> {
        ensure!(&array(input)? == MAGIC, "the contact header lacks the magic");
        match array(input)? {
            [4, _flags] => Ok(Self::v4("")),
            [3, flags] => {
                let keepalive = u16::from_be_bytes(array(input)?);
                let length = read_sdnv(input)?;
                let node_id = String::from_utf8(bytes(input, length)?)?;
                let (acks, refusal) = (flags & V3_ACKS != 0, flags & V3_REFUSAL != 0);
                Ok(Self { keepalive, acks, refusal, ..Self::v3(&node_id) })
            }
            [version, _] => bail!("the contact header has version {version}"),
        }
    }
}

/// Version 3 has no transfer IDs, and its acks have no flags: those fields are zero there.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    Init(Hello),
    /// Its data follows in the stream. `total` is the transfer length extension.
    Segment {
        flags: u8,
        id: u64,
        total: Option<u64>,
        length: u64,
    },
    Ack {
        flags: u8,
        id: u64,
        length: u64,
    },
    Refuse {
        id: u64,
        reason: u8,
    },
    Keepalive,
    Terminate {
        flags: u8,
        reason: u8,
    },
    Reject {
        reason: u8,
        header: u8,
    },
}

impl Message {
    pub fn encode(&self, version: Version) -> Vec<u8> {
        match (version, self) {
            (_, Self::Init(hello)) => hello.sess_init(),
            (Version::V4, &Self::Segment { flags, id, total, length }) => {
                let item = |total: u64| {
                    [&[0][..], &TRANSFER_LENGTH.to_be_bytes(), &[0, 8], &total.to_be_bytes()].concat()
                };
                let items = total.map(item).unwrap_or_default();
                let items = [&(items.len() as u32).to_be_bytes()[..], &items].concat();
                let items = if flags & START != 0 { &items[..] } else { &[] };
                [&[1, flags][..], &id.to_be_bytes(), items, &length.to_be_bytes()].concat()
            }
            (Version::V4, &Self::Ack { flags, id, length }) => {
                [&[2, flags][..], &id.to_be_bytes(), &length.to_be_bytes()].concat()
            }
            (Version::V4, &Self::Refuse { id, reason }) => [&[3, reason][..], &id.to_be_bytes()].concat(),
            (Version::V4, Self::Keepalive) => vec![4],
            (Version::V4, &Self::Terminate { flags, reason }) => vec![5, flags, reason],
            (_, &Self::Reject { reason, header }) => vec![6, reason, header],
            (Version::V3, &Self::Segment { flags, length, .. }) => {
                [vec![0x10 | flags], sdnv(length)].concat()
            }
            (Version::V3, &Self::Ack { length, .. }) => [vec![0x20], sdnv(length)].concat(),
            (Version::V3, &Self::Refuse { reason, .. }) => vec![0x30 | reason],
            (Version::V3, Self::Keepalive) => vec![0x40],
            (Version::V3, Self::Terminate { .. }) => vec![0x50],
        }
    }

    pub fn read(input: &mut impl Read, version: Version) -> Result<Self> {
        let header = byte(input)?;
        match version {
            Version::V4 => Self::read_v4(header, input),
            Version::V3 => Self::read_v3(header >> 4, header & 0x0f, input),
        }
    }

    fn read_v4(header: u8, input: &mut impl Read) -> Result<Self> {
        Ok(match header {
            1 => {
                let (flags, id) = (byte(input)?, number(input)?);
                let total = if flags & START != 0 { read_extensions(input)? } else { None };
                Self::Segment { flags, id, total, length: number(input)? }
            }
            2 => Self::Ack { flags: byte(input)?, id: number(input)?, length: number(input)? },
            3 => Self::Refuse { reason: byte(input)?, id: number(input)? },
            4 => Self::Keepalive,
            5 => Self::Terminate { flags: byte(input)?, reason: byte(input)? },
            6 => Self::Reject { reason: byte(input)?, header: byte(input)? },
            7 => {
                let keepalive = u16::from_be_bytes(array(input)?);
                let (segment_mru, transfer_mru) = (number(input)?, number(input)?);
                let length = u16::from_be_bytes(array(input)?);
                let node_id = String::from_utf8(bytes(input, length.into())?)?;
                ensure!(
                    array(input)? == [0; 4],
                    "SESS_INIT has extensions, on which dtn7 closes the connection"
                );
                Self::Init(Hello { keepalive, segment_mru, transfer_mru, ..Hello::v4(&node_id) })
            }
            _ => bail!("unknown message type {header}"),
        })
    }

    fn read_v3(kind: u8, flags: u8, input: &mut impl Read) -> Result<Self> {
        Ok(match kind {
            1 => Self::Segment { flags, id: 0, total: None, length: read_sdnv(input)? },
            2 => Self::Ack { flags: 0, id: 0, length: read_sdnv(input)? },
            3 => Self::Refuse { id: 0, reason: flags },
            4 => Self::Keepalive,
            5 => {
                let reason = if flags & V3_HAS_REASON != 0 { byte(input)? } else { 0 };
                ensure!(
                    flags & V3_HAS_DELAY == 0 || read_sdnv(input)? > 0,
                    "SHUTDOWN says never to reconnect"
                );
                Self::Terminate { flags: 0, reason }
            }
            _ => bail!("message type {kind} is unknown or was not negotiated"),
        })
    }
}

/// Gives the transfer length, the only extension that there is.
fn read_extensions(input: &mut impl Read) -> Result<Option<u64>> {
    let length = u32::from_be_bytes(array(input)?);
    match bytes(input, length.into())?.as_slice() {
        [] => Ok(None),
        [_flags, 0, 1, 0, 8, total @ ..] => Ok(Some(u64::from_be_bytes(total.try_into()?))),
        other => bail!("unknown transfer extensions {other:02x?}"),
    }
}

fn array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut array = [0; N];
    input.read_exact(&mut array).map(|()| array)
}

fn byte(input: &mut impl Read) -> io::Result<u8> {
    array(input).map(u8::from_be_bytes)
}

fn number(input: &mut impl Read) -> io::Result<u64> {
    array(input).map(u64::from_be_bytes)
}

fn bytes(input: &mut impl Read, length: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    append(input, length, &mut bytes).map(|()| bytes)
}

pub(super) fn append(input: &mut impl Read, length: u64, to: &mut Vec<u8>) -> io::Result<()> {
    let read = input.take(length).read_to_end(to)?;
    if read as u64 == length { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}

/// RFC 6256.
fn sdnv(value: u64) -> Vec<u8> {
    let groups = (0..=value.max(1).ilog2() / 7).rev();
    groups.map(|group| (value >> (7 * group)) as u8 & 0x7f | if group > 0 { 0x80 } else { 0 }).collect()
}

fn read_sdnv(input: &mut impl Read) -> io::Result<u64> {
    let mut value = 0;
    loop {
        let byte = byte(input)?;
        value = value << 7 | u64::from(byte & 0x7f);
        if byte & 0x80 == 0 {
            return Ok(value);
        }
    }
}

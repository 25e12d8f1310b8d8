use bytes::BytesMut;

use crate::Primary;
use crate::cbor::CborError;

/// Why bytes are not a bundle.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    #[error("the transfer is empty")]
    Empty,
    #[error("this is a BPv6 bundle (RFC 5050); only BPv7 is supported")]
    Bpv6,
    #[error("a bundle starts with an indefinite-length array (0x9f), not with 0x{0:02x}")]
    NotABundle(u8),
    #[error("the bundle protocol version is {0}, not 7")]
    Version(u64),
    #[error(transparent)]
    Cbor(#[from] CborError),
    #[error("block {block} has the unknown CRC type {code}")]
    CrcType { block: u64, code: u64 },
    #[error("the CRC of block {block} has the wrong length for its type")]
    CrcLength { block: u64 },
    #[error("the CRC of block {block} does not match")]
    CrcMismatch { block: u64 },
    #[error("the fragment offset {offset} is past the total length {total}")]
    FragmentOffset { offset: u64, total: u64 },
    #[error("block number {0} is repeated")]
    RepeatedNumber(u64),
    #[error("a block of type {0} repeats block number 0, which is the primary block's")]
    NumberZero(u64),
    #[error("the payload block, and no other, has block number 1; a block of type {block_type} has {number}")]
    PayloadNumber { block_type: u64, number: u64 },
    #[error("there is no payload block")]
    NoPayload,
    #[error("the payload block is not the last block")]
    PayloadNotLast,
    #[error("there is more than one block of type {0}")]
    RepeatedType(u64),
    #[error("the bundle has trailing bytes: {0} after its end")]
    TrailingBytes(usize),
    #[error("the bundle has more blocks than the limit of {0}")]
    TooManyBlocks(usize),
}

/// A buffer that did not parse, handed back with what could be read of it.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct ParseFailure {
    pub cause: Malformed,
    pub buffer: BytesMut,
    /// The primary block, if the fault lies after it.
    pub primary: Option<Primary>,
}

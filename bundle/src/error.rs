use bytes::BytesMut;

use crate::Primary;
use crate::cbor::CborError;

/// Why bytes are not a bundle.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// There are no bytes.
    #[error("the transfer is empty")]
    Empty,
    /// The bytes start as a version 6 bundle does.
    #[error("this is a BPv6 bundle (RFC 5050); only BPv7 is supported")]
    Bpv6,
    /// The first byte, which does not start a bundle.
    #[error("a bundle starts with an indefinite-length array (0x9f), not with 0x{0:02x}")]
    NotABundle(u8),
    /// The primary block's version, which is not 7.
    #[error("the bundle protocol version is {0}, not 7")]
    Version(u64),
    /// A CBOR item is not what the format has at its place.
    #[error(transparent)]
    Cbor(#[from] CborError),
    /// A CRC type is not 0, 1 or 2.
    #[error("block {block} has the unknown CRC type {code}")]
    CrcType {
        /// The block's number.
        block: u64,
        /// Its CRC type.
        code: u64,
    },
    /// A CRC is not as long as its type demands.
    #[error("the CRC of block {block} has the wrong length for its type")]
    CrcLength {
        /// The block's number.
        block: u64,
    },
    /// A CRC is wrong.
    #[error("the CRC of block {block} does not match")]
    CrcMismatch {
        /// The block's number.
        block: u64,
    },
    /// A fragment starts past the end of the whole payload.
    #[error("the fragment offset {offset} is past the total length {total}")]
    FragmentOffset {
        /// Where it starts.
        offset: u64,
        /// The length of the whole payload.
        total: u64,
    },
    /// Two blocks have this number.
    #[error("block number {0} is repeated")]
    RepeatedNumber(u64),
    /// A block of this type has the number 0.
    #[error("a block of type {0} repeats block number 0, which is the primary block's")]
    NumberZero(u64),
    /// The payload's number is not 1, or another block's is.
    #[error("the payload block, and no other, has block number 1; a block of type {block_type} has {number}")]
    PayloadNumber {
        /// The block's type.
        block_type: u64,
        /// Its number.
        number: u64,
    },
    /// There is no payload block.
    #[error("there is no payload block")]
    NoPayload,
    /// A block follows the payload.
    #[error("the payload block is not the last block")]
    PayloadNotLast,
    /// There are two previous node, bundle age or hop count blocks, as this type says.
    #[error("there is more than one block of type {0}")]
    RepeatedType(u64),
    /// This many bytes follow the bundle.
    #[error("the bundle has trailing bytes: {0} after its end")]
    TrailingBytes(usize),
    /// There are more blocks than this limit.
    #[error("the bundle has more blocks than the limit of {0}")]
    TooManyBlocks(usize),
    /// A fragment ends past the end of the whole payload.
    #[error("the fragment's {len} bytes at offset {offset} overrun the total length {total}")]
    FragmentOverrun {
        /// Where it starts.
        offset: u64,
        /// The length of its payload.
        len: u64,
        /// The length of the whole payload.
        total: u64,
    },
}

/// A buffer that did not parse, handed back with what could be read of it.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct ParseFailure {
    /// The first fault that was found.
    pub cause: Malformed,
    /// The bytes, unchanged.
    pub buffer: BytesMut,
    /// The primary block, if the fault lies after it.
    pub primary: Option<Primary>,
}

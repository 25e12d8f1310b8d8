use std::time::Duration;

use crate::Version;

/// Why a session cannot go on reading. Replies that are owed can still be sent.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The first bytes are not `dtn!`.
    #[error("the stream does not begin with a TCPCL contact header")]
    NotTcpcl,
    /// The peer's contact header has another version.
    #[error("the peer speaks TCPCL version {offered}, where version {expected} was expected")]
    VersionMismatch {
        /// The peer's version.
        offered: u8,
        /// Ours.
        expected: Version,
    },
    /// [`TlsPolicy::Required`](crate::TlsPolicy::Required) cannot be met.
    #[error("TLS is required, but the peer does not offer it")]
    TlsNotOffered,
    /// This header byte has no known message type, so the message's length is unknown too.
    #[error("unknown message type in header byte {0:#04x}")]
    UnknownMessage(u8),
    /// A message cannot be decoded.
    #[error("malformed message: {0}")]
    Malformed(&'static str),
    /// A well-formed message is not allowed at this point.
    #[error("the peer broke the protocol: {0}")]
    Misbehaved(&'static str),
    /// The peer's SESS_INIT asks for what we cannot do.
    #[error("unacceptable session parameters: {0}")]
    Unacceptable(&'static str),
    /// The peer sent MSG_REJECT for a message that the session cannot do without.
    #[error("the peer rejected our message of type {header:#04x}, with reason code {reason}")]
    Rejected {
        /// The header byte of our message.
        header: u8,
        /// The code from RFC 9174 section 5.1.2.
        reason: u8,
    },
    /// The peer was silent for this long, which is twice the keepalive interval.
    #[error("nothing was received for {} s", .0.as_secs())]
    IdleTimeout(Duration),
}

/// Why a transfer cannot begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// See [`Session::is_open`](crate::Session::is_open).
    #[error("the session is not established, or is ending")]
    NotOpen,
    /// Write the current transfer's segments first.
    #[error("another transfer still has segments to send")]
    Busy,
    /// The peer takes no transfer of this size.
    #[error("{length} bytes exceed the peer's transfer MRU of {mru}")]
    TooLarge {
        /// The transfer's length.
        length: u64,
        /// The peer's transfer MRU.
        mru: u64,
    },
}

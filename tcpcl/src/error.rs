use std::time::Duration;

use crate::Version;

/// Why a session cannot go on reading. Replies that are owed can still be sent.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("the stream does not begin with a TCPCL contact header")]
    NotTcpcl,
    #[error("the peer speaks TCPCL version {offered}, where version {expected} was expected")]
    VersionMismatch { offered: u8, expected: Version },
    #[error("TLS is required, but the peer does not offer it")]
    TlsNotOffered,
    #[error("unknown message type in header byte {0:#04x}")]
    UnknownMessage(u8),
    #[error("malformed message: {0}")]
    Malformed(&'static str),
    #[error("the peer broke the protocol: {0}")]
    Misbehaved(&'static str),
    #[error("unacceptable session parameters: {0}")]
    Unacceptable(&'static str),
    #[error("the peer rejected our message of type {header:#04x}, with reason code {reason}")]
    Rejected { header: u8, reason: u8 },
    #[error("nothing was received for {} s", .0.as_secs())]
    IdleTimeout(Duration),
}

/// Why a transfer cannot begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    #[error("the session is not established, or is ending")]
    NotOpen,
    #[error("another transfer still has segments to send")]
    Busy,
    #[error("{length} bytes exceed the peer's transfer MRU of {mru}")]
    TooLarge { length: u64, mru: u64 },
}

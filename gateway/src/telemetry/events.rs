//! What happens on a side of a link, for metrics and the log.

use std::fmt;

use bpgate_tcpcl::Refusal;

use super::Throttle;
use crate::transport::Peer;

/// Hears of every event on one side. The link logs them itself, at a bounded rate.
pub trait Observer: Send + Sync {
    fn observe(&self, event: &Event<'_>);
}

#[derive(Clone, Copy, Debug)]
pub enum Event<'a> {
    SessionUp(&'a Peer),
    /// Follows every `SessionUp`, even after a panic.
    SessionDown {
        peer: &'a Peer,
        cause: &'a str,
    },
    /// Follows the `SessionUp` of a session that replaces a lost one, under `reconnect`.
    Reconnected(&'a Peer),
    /// A connection to or from `address` did not become a session.
    HandshakeFailed {
        address: &'a str,
        cause: &'a str,
    },
    Limit {
        limit: Limit,
        detail: &'a str,
    },
    /// A bundle from this side was refused or discarded because it, or what the rules made of it, is too large for the next hop.
    Oversize {
        sender: &'a Peer,
        length: u64,
        mru: u64,
        discarded: bool,
    },
    /// A transfer from this side was refused because it broke the protocol or came while the session was ending.
    Declined {
        sender: &'a Peer,
        reason: Refusal,
    },
    /// This side refused a bundle. If `late`, it had acknowledged it first, and that ack was passed back.
    NextHopRefused {
        next_hop: &'a Peer,
        reason: Refusal,
        late: bool,
    },
    /// This side speaks TCPCLv3 without acks.
    NoAcks(&'a Peer),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Allow,
    Sessions,
    SessionsPerAddress,
    Handshake,
    MaxBundle,
    Memory,
    Stall,
    Unacknowledged,
}

impl Limit {
    pub const ALL: [Self; 8] = [
        Self::Allow,
        Self::Sessions,
        Self::SessionsPerAddress,
        Self::Handshake,
        Self::MaxBundle,
        Self::Memory,
        Self::Stall,
        Self::Unacknowledged,
    ];

    pub fn label(self) -> &'static str {
        match self {
            Self::Allow => "allow",
            Self::Sessions => "sessions",
            Self::SessionsPerAddress => "sessions_per_address",
            Self::Handshake => "handshake",
            Self::MaxBundle => "max_bundle",
            Self::Memory => "memory",
            Self::Stall => "stall",
            Self::Unacknowledged => "unacknowledged",
        }
    }
}

impl fmt::Display for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::SessionUp(peer) => write!(f, "session up with {peer}"),
            Self::SessionDown { peer, cause } => write!(f, "session down with {peer}: {cause}"),
            Self::Reconnected(peer) => {
                write!(f, "reconnected to {peer}; what was unacknowledged is sent again")
            }
            Self::HandshakeFailed { address, cause } => write!(f, "no session with {address}: {cause}"),
            Self::Limit { limit, detail } => write!(f, "limit `{}` reached: {detail}", limit.label()),
            Self::Oversize { sender, length, mru, discarded } => write!(
                f,
                "{} a bundle from {sender}: {length} bytes exceed the {mru} that the next hop's transfer MRU allows",
                if discarded { "discarded" } else { "refused" }
            ),
            Self::Declined { sender, reason } => write!(f, "refused a transfer from {sender}: {reason}"),
            Self::NextHopRefused { next_hop, reason, late: false } => {
                write!(f, "{next_hop} refused a bundle: {reason}")
            }
            Self::NextHopRefused { next_hop, reason, late: true } => {
                write!(f, "{next_hop} refused a bundle that it had acknowledged, which may be lost: {reason}")
            }
            Self::NoAcks(peer) => {
                write!(f, "{peer} does not acknowledge: delivery to it means written to the socket")
            }
        }
    }
}

/// The log of one side. Sessions, handshakes and transfers are throttled apart, so that a flood of one kind does
/// not hide the others.
#[derive(Default)]
pub struct EventLog {
    sessions: Throttle,
    handshakes: Throttle,
    transfers: Throttle,
}

impl EventLog {
    pub fn write(&self, link: &str, zone: &str, event: &Event<'_>) {
        let throttle = match event {
            Event::SessionUp(_) | Event::SessionDown { .. } | Event::Reconnected(_) | Event::NoAcks(_) => {
                &self.sessions
            }
            Event::HandshakeFailed { .. }
            | Event::Limit {
                limit: Limit::Allow | Limit::Sessions | Limit::SessionsPerAddress | Limit::Handshake,
                ..
            } => &self.handshakes,
            _ => &self.transfers,
        };
        let Some(suppressed) = throttle.admit() else { return };
        match event {
            Event::SessionUp(_) | Event::SessionDown { .. } | Event::Reconnected(_) => {
                tracing::info!(link, zone, suppressed, "{event}")
            }
            _ => tracing::warn!(link, zone, suppressed, "{event}"),
        }
    }
}

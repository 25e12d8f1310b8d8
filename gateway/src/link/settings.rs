//! What a link is, once the configuration has been read.

use std::sync::Arc;
use std::time::Duration;

use bpgate_tcpcl::Version;
use ipnet::IpNet;

use super::{Checkpoint, Observer, Tls};

/// Two zones, and how to reach each.
#[derive(Clone)]
pub struct Link {
    pub name: String,
    pub sides: [Side; 2],
}

#[derive(Clone)]
pub struct Side {
    pub zone: String,
    pub endpoint: Endpoint,
    /// With `None`, a listener takes either version and a dialler speaks 4.
    pub version: Option<Version>,
    pub announce: Announce,
    /// What this side is told when the rules reject a bundle that it sent.
    pub on_reject: OnReject,
    pub tls: Option<TlsSource>,
    /// The keepalive interval to offer, in seconds. Not zero: dtn7 closes the connection on that.
    pub keepalive: u16,
    /// Judges the bundles that arrive from this side.
    pub checkpoint: Arc<dyn Checkpoint>,
    pub observer: Arc<dyn Observer>,
}

pub const DEFAULT_KEEPALIVE: u16 = 30;

/// Gives the TLS material in force. It is asked for each new connection, and whenever a TLS session wakes.
pub type TlsSource = Arc<dyn Fn() -> Arc<Tls> + Send + Sync>;

/// Addresses are `host:port`, where the host is a name, an IPv4 address or a bracketed IPv6 address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Listen(Listen),
    /// Tried in order.
    Connect(Vec<String>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listen {
    pub address: String,
    /// With `None`, anyone may connect.
    pub allow: Option<Vec<IpNet>>,
    pub proxy_protocol: bool,
}

/// The node ID that a side is shown.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Announce {
    /// The other side's, as it spelled it.
    Peer,
    /// The gateway's own, or one from the configuration.
    Fixed(String),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnReject {
    #[default]
    Discard,
    Refuse,
}

/// Limits that all links share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// In bytes. No bundle may exceed seven eighths of `memory` either.
    pub max_bundle: u64,
    /// In bytes, for all buffers.
    pub memory: u64,
    /// Accepted connections, each with the session that it is paired with.
    pub sessions: usize,
    pub sessions_per_address: usize,
    /// For one peer to get from connecting to naming itself.
    pub handshake: Duration,
    /// For a transfer to stand still, on its way in, on its way out or awaiting its ack.
    pub stall: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_bundle: 256 << 20,
            memory: 1 << 30,
            sessions: 4096,
            sessions_per_address: 2048,
            handshake: Duration::from_secs(10),
            stall: Duration::from_secs(60),
        }
    }
}

/// A link that could never pair two sessions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unpairable {
    #[error("both sides listen, so nothing says which two sessions belong together; let one side `connect`")]
    BothListen,
    #[error("both sides are dialled, so at least one needs an `announce` other than `peer`")]
    BothAnnouncePeer,
}

/// Checks that sides with these endpoints and announcements make a link.
pub fn check_pairing(sides: [(&Endpoint, &Announce); 2]) -> Result<(), Unpairable> {
    match sides {
        [(Endpoint::Listen(_), _), (Endpoint::Listen(_), _)] => Err(Unpairable::BothListen),
        [(Endpoint::Connect(_), Announce::Peer), (Endpoint::Connect(_), Announce::Peer)] => {
            Err(Unpairable::BothAnnouncePeer)
        }
        _ => Ok(()),
    }
}

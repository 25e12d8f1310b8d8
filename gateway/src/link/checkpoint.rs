//! Where a link hands over each complete transfer, and learns what to do with it.

use std::fmt;
use std::net::SocketAddr;
use std::pin::Pin;
use std::time::Duration;

use bpgate_bundle::{DtnTime, Eid};
use bpgate_policy::Cleared;
use bpgate_tcpcl::Version;
use bytes::BytesMut;

/// Cryptography over this many bytes takes milliseconds, which other sessions should not wait for.
pub const HUGE: usize = 4 << 20;

/// Judges what arrives from one side of a link.
pub trait Checkpoint: Send + Sync {
    /// Called once for each session, so whatever can be looked up ahead of the bundles belongs here.
    fn open(&self, sender: &Peer) -> Box<dyn Inspector>;

    /// How many bytes the rules may add to a bundle. The sender is offered that much less than the next hop takes.
    fn headroom(&self) -> u64;
}

/// Judges the bundles of one session, in order and one at a time. A panic counts as [`Verdict::Fault`].
pub trait Inspector: Send {
    /// Runs on the task of the pair of sessions: anything slow belongs in [`Answer::Later`].
    fn inspect(&mut self, bundle: BytesMut, timing: Timing) -> Answer;
}

/// Read from the clock once for each batch of transfers.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub now: DtnTime,
    /// Since the transfer began to arrive.
    pub held: Duration,
}

#[allow(clippy::large_enum_variant, reason = "the usual answer must not allocate")]
pub enum Answer {
    Now(Ruling),
    /// Later bundles wait for this one, while acks and keepalives flow. The future is dropped unfinished if the
    /// next hop goes away, and the transfer is then left unacknowledged.
    Later(Pin<Box<dyn Future<Output = Ruling> + Send>>),
}

pub struct Ruling {
    pub verdict: Verdict,
    /// A status report, to go back on the session that the bundle came by. Dropped if that session is backed up.
    pub report: Option<Box<Cleared>>,
}

#[allow(clippy::large_enum_variant, reason = "the usual verdict must not allocate")]
pub enum Verdict {
    Forward(Cleared, Option<Box<dyn Receipt>>),
    /// Acknowledged or refused, as the side's `on_reject` says.
    Reject,
    /// No verdict on the bundle. It is left unacknowledged, and the pair ends once earlier transfers are settled.
    Fault,
}

impl From<Verdict> for Ruling {
    fn from(verdict: Verdict) -> Self {
        Self { verdict, report: None }
    }
}

/// Completed when the next hop has the bundle, and dropped otherwise.
pub trait Receipt: Send {
    fn delivered(self: Box<Self>);
}

/// The other end of a session.
#[derive(Clone, Debug)]
pub struct Peer {
    /// The node ID as the peer spelled it. It is text from the wire: escape it before showing it.
    pub announced: String,
    /// `None` where `announced` is not an EID.
    pub node_id: Option<Eid>,
    /// From the PROXY header, where there is one.
    pub address: SocketAddr,
    pub version: Version,
    pub tls: bool,
    /// Whether the peer's certificate holds `node_id`.
    pub proven: bool,
}

impl Peer {
    /// What it announced. Text that is no EID is cut short, since each of its bundles may be logged with it.
    pub fn name(&self) -> &str {
        const LONGEST: usize = 64;
        let end = if self.node_id.is_some() { usize::MAX } else { LONGEST };
        self.announced.get(..self.announced.floor_char_boundary(end)).unwrap_or_default()
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = if self.announced.is_empty() { "an unnamed node" } else { self.name() };
        let security = match (self.tls, self.proven) {
            (true, true) => ", TLS",
            (true, false) => ", TLS, node ID unproven",
            (false, _) => "",
        };
        write!(f, "{} at {} (TCPCLv{}{security})", name.escape_debug(), self.address, self.version)
    }
}

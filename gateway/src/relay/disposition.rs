//! Where the relay hands over each complete transfer, and learns what to do with it.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use bpgate_bundle::DtnTime;
use bpgate_policy::Cleared;
use bytes::BytesMut;

use crate::transport::Peer;

/// Cryptography over this many bytes takes milliseconds, which other sessions should not wait for.
pub const HUGE: usize = 4 << 20;

/// Makes a filter for each session on one side of a link.
pub trait FilterFactory: Send + Sync {
    /// Whatever can be looked up ahead of the bundles belongs here.
    fn for_session(self: Arc<Self>, sender: &Peer) -> Box<dyn BundleFilter>;

    /// How many bytes the rules may add to a bundle. The sender is offered that much less than the next hop takes.
    fn headroom(&self) -> u64;
}

/// Evaluates the bundles of one session, in order and one at a time. A panic counts as [`Disposition::Fault`].
pub trait BundleFilter: Send {
    /// Runs on the task of the pair of sessions: anything slow belongs in [`Disposition::Deferred`].
    fn evaluate(&mut self, bundle: BytesMut, timing: Timing) -> Disposition;

    /// The next hop has taken a bundle of this session.
    fn count_delivery(&self) {}
}

/// Read from the clock once for each batch of transfers.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub now: DtnTime,
    /// Since the transfer began to arrive.
    pub held: Duration,
}

/// What the relay is to do with a transfer.
///
/// A `report` is a status report for the session that the bundle came by. It is dropped if that session is backed up.
#[allow(clippy::large_enum_variant, reason = "forwarding must not allocate")]
pub enum Disposition {
    /// Send it to the next hop, and acknowledge it once that has.
    Forward { bundle: Cleared, receipt: Option<Box<dyn Receipt>>, report: Option<Box<Cleared>> },
    /// Acknowledge or refuse it, as the side's `on_reject` says.
    Reject { report: Option<Box<Cleared>> },
    /// There is no verdict. Leave it unacknowledged, and end the pair once earlier transfers are settled.
    Fault,
    /// The filter judges no more bundles. As with a fault, the transfer stays with its sender.
    Retired,
    /// Not known yet. Later bundles wait for this one, while acks and keepalives flow. The future is dropped
    /// unfinished if the next hop goes away, and the transfer is then left unacknowledged.
    Deferred(Deferral),
}

/// Gives a disposition later, which may be a further deferral.
pub type Deferral = Pin<Box<dyn Future<Output = Disposition> + Send>>;

/// Completed when the next hop has the bundle, and dropped otherwise.
pub trait Receipt: Send {
    fn delivered(self: Box<Self>);
}

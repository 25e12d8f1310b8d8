//! Where the relay hands over each complete transfer, and learns what to do with it.

use std::any::Any;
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

    /// For a bundle that has been evaluated before and has had to wait, with the receipt that it had then.
    fn evaluate_again(
        &mut self,
        bundle: BytesMut,
        timing: Timing,
        _receipt: Option<Box<dyn Receipt>>,
    ) -> Disposition {
        self.evaluate(bundle, timing)
    }

    /// Is shown, once and in order, each complete transfer that is queued, before its first evaluation.
    fn look_ahead(&mut self, _bundle: &[u8], _timing: Timing) {}

    /// Asks the deferral to end soon with [`Disposition::Again`], since earlier bundles are to be sent again first.
    fn interrupt(&self) {}

    /// Whether the deferral waits for a next hop's ack, and so may be holding that ack up.
    fn waits_for_delivery(&self) -> bool {
        false
    }

    /// How many copies of a bundle its evaluation may hold at one time. The relay sets memory aside for them.
    fn copies(&self) -> usize {
        0
    }

    /// Is called before the first bundle, and whenever the next hop is replaced.
    fn set_onward(&mut self, _onward: Onward) {}

    /// The next hop has taken a bundle of this session.
    fn count_delivery(&self) {}
}

/// What becomes of the bundles that a filter forwards.
#[derive(Clone, Copy, Debug)]
pub struct Onward {
    /// A bundle that would leave longer than this is to be [discarded](Disposition::Oversize).
    pub max_len: Option<u64>,
    /// A bundle may come back to be judged again, so its buffer must stay as it arrived.
    pub may_return: bool,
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
    /// It was rejected because it would leave with this `length`. Acknowledge it.
    Oversize { length: u64, report: Option<Box<Cleared>> },
    /// It has no verdict yet, and is as it arrived. Evaluate it again in its turn.
    Again { bundle: BytesMut, receipt: Box<dyn Receipt> },
    /// There is no verdict. Leave it unacknowledged, and end the pair once earlier transfers are settled.
    Fault,
    /// The filter judges no more bundles. As with a fault, the transfer stays with its sender.
    Retired,
    /// Not known yet. Later bundles wait for this one, for any time, while acks and keepalives flow. The future is
    /// dropped unfinished if the next hop goes for good, and the transfer is then left unacknowledged.
    Deferred(Deferral),
}

/// Gives a disposition later, which may be a further deferral.
pub type Deferral = Pin<Box<dyn Future<Output = Disposition> + Send>>;

/// What the filter keeps with a bundle. It is completed when the next hop has the bundle, given back with the bundle
/// if that is to be judged again, and dropped otherwise.
pub trait Receipt: Any + Send {
    /// The sender's ack is withheld until the confirmation, if there is one, completes. That may take any time.
    fn delivered(self: Box<Self>) -> Option<Confirmation>;

    /// Whether the bundle must not go on. If it has not all been written yet, the next hop's session counts as lost.
    fn is_void(&self) -> bool {
        false
    }
}

/// Of a session's confirmations only the oldest is polled, so the work must go on without that. One may be dropped.
pub type Confirmation = Pin<Box<dyn Future<Output = ()> + Send>>;

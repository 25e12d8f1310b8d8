use bpgate_bundle::Reason;
use bytes::BytesMut;

use super::{Cleared, Record, ReportRequest};
use crate::rules::Mode;

/// What the rules made of one bundle.
#[derive(Debug)]
#[non_exhaustive]
pub struct Decision {
    /// The verdict, and how it came about.
    pub record: Record,
    /// Follows the record's verdict, except in monitor mode, which forwards what arrived.
    pub outcome: Outcome,
    /// A status report that the rules allow; see [`Policy::status_report`](super::Policy::status_report).
    pub report: Option<ReportRequest>,
    /// The length that the bundle would have left with, if it was rejected for [`Arrival::max_len`](super::Arrival::max_len).
    pub oversize: Option<u64>,
}

/// What becomes of the bytes.
#[derive(Debug)]
pub enum Outcome {
    /// They go to the next hop.
    Forward(Cleared),
    /// They go no further.
    Reject {
        /// It is as it arrived only under [`Arrival::keep_original`](super::Arrival::keep_original).
        received: BytesMut,
    },
}

/// A fault of our own, such as an expired key of an `add` entry. It is no verdict, so the sender must keep the bundle.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Fault(pub(super) String);

impl Decision {
    /// This decision for a bundle whose [`Record::replay`] the caller remembers. No report is sent: the first
    /// copy was not deleted.
    #[must_use]
    pub fn into_replayed(mut self) -> Self {
        self.mark_replayed();
        self
    }

    /// As [`into_replayed`](Self::into_replayed), in place.
    pub fn mark_replayed(&mut self) {
        self.record.reject(Reason::TRAFFIC_PARED, "replay: this bundle has been forwarded before");
        self.record.tally.iter_mut().for_each(super::Tally::nothing_left);
        self.report = None;
        self.outcome = match self.take_outcome() {
            Outcome::Forward(cleared) if self.record.mode == Mode::Enforce => {
                Outcome::Reject { received: cleared.into_buffer() }
            }
            other => other,
        };
    }

    /// Takes the bytes without moving the record, which is large. An empty rejection is left in their place.
    #[inline]
    pub fn take_outcome(&mut self) -> Outcome {
        std::mem::replace(&mut self.outcome, Outcome::Reject { received: BytesMut::new() })
    }
}

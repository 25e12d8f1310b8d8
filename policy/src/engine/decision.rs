use bpgate_bundle::{Encoded, Reason};
use bytes::BytesMut;

use super::{Record, ReportRequest};
use crate::rules::Mode;

/// What the rules made of one bundle.
#[derive(Debug)]
#[non_exhaustive]
pub struct Decision {
    pub record: Record,
    /// Follows the record's verdict, except in monitor mode, which forwards what arrived.
    pub outcome: Outcome,
    /// A status report that the rules allow; see [`Policy::status_report`](super::Policy::status_report).
    pub report: Option<ReportRequest>,
}

#[derive(Debug)]
pub enum Outcome {
    Forward(Cleared),
    /// The buffer is as it arrived only under [`Arrival::keep_original`](super::Arrival::keep_original).
    Reject {
        received: BytesMut,
    },
}

/// Bytes that may be sent. Only evaluation makes one, so nothing unjudged can reach a session.
#[derive(Debug)]
pub struct Cleared(pub(super) Encoded);

/// A fault of our own, such as an expired key. It is no verdict, so the sender must keep the bundle.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Fault(pub(super) String);

impl Cleared {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn slices(&self) -> impl Iterator<Item = &[u8]> {
        self.0.slices()
    }

    pub fn to_vec(&self) -> Vec<u8> {
        self.0.to_vec()
    }

    /// The received buffer, for reuse. Under a rule with `rate` or `replay: reject`, it is as it arrived.
    pub fn into_buffer(self) -> BytesMut {
        self.0.into_buffer()
    }
}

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

//! The transfers that were sent to a session and await its reply.

use std::collections::VecDeque;
use std::time::Instant;

use bpgate_tcpcl::{Inbound, Outbound, Refusal};
use bytes::BytesMut;

use crate::relay::Receipt;
use crate::relay::budget::Lease;

/// Who waits for the reply to a transfer.
pub(super) struct PendingAck {
    pub(super) origin: Origin,
    pub(super) receipt: Option<Box<dyn Receipt>>,
    /// Only under `reconnect`.
    pub(super) kept: Option<Box<Kept>>,
}

/// Where a bundle came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// From the other session of the pair.
    Transfer(Inbound),
    /// From a session that has since been replaced.
    EarlierSession,
    /// From no session, as with a status report.
    Gateway,
}

/// A bundle as it arrived, in case it has to be sent again.
pub(super) struct Kept {
    /// The sending half puts it here once it has no more use for it.
    pub(super) bundle: BytesMut,
    pub(super) lease: Lease,
    pub(super) began: Instant,
}

/// What the sending half says of a bundle that it took. It says so exactly once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delivery {
    /// The next hop acknowledged it, or it was written to a next hop that has no acks.
    Delivered,
    /// The next hop refused it. With the reason `COMPLETED`, that is because it has the bundle already.
    Refused(Refusal),
    /// The session ended without a reply. The next hop may or may not have the bundle.
    Lost,
}

#[derive(Default)]
pub(super) struct PendingAcks {
    /// From the oldest unanswered transfer on, whose number is `first`. An answered one leaves a gap.
    transfers: VecDeque<Option<PendingAck>>,
    first: u64,
    /// How many of them came from a session.
    with_origin: usize,
}

impl PendingAcks {
    /// For the transfer that has just begun.
    pub(super) fn push(&mut self, pending: PendingAck) {
        self.with_origin += usize::from(pending.origin != Origin::Gateway);
        self.transfers.push_back(Some(pending));
    }

    pub(super) fn take(&mut self, transfer: Outbound) -> Option<PendingAck> {
        let index = usize::try_from(transfer.0.checked_sub(self.first)?).ok()?;
        let pending = self.transfers.get_mut(index)?.take()?;
        self.with_origin -= usize::from(pending.origin != Origin::Gateway);
        while self.transfers.pop_front_if(|pending| pending.is_none()).is_some() {
            self.first += 1;
        }
        Some(pending)
    }

    pub(super) fn get_mut(&mut self, transfer: Outbound) -> Option<&mut PendingAck> {
        self.transfers.get_mut(usize::try_from(transfer.0.checked_sub(self.first)?).ok()?)?.as_mut()
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut PendingAck> {
        self.transfers.iter_mut().flatten()
    }

    /// Those of the last `count` transfers that have no reply.
    pub(super) fn latest(&self, count: usize) -> impl Iterator<Item = &PendingAck> {
        self.transfers.iter().rev().take(count).flatten()
    }

    pub(super) fn take_oldest(&mut self) -> Option<PendingAck> {
        self.take(Outbound(self.first))
    }

    /// How many transfers have been sent since the oldest unanswered one, that included.
    pub(super) fn len(&self) -> usize {
        self.transfers.len()
    }

    /// Whether another session waits for one of these replies.
    pub(super) fn is_awaited(&self) -> bool {
        self.with_origin > 0
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.transfers.shrink_to_fit();
    }
}

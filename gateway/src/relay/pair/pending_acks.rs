//! The transfers that were sent to a session and await its reply.

use std::collections::VecDeque;

use bpgate_tcpcl::{Inbound, Outbound, Refusal};

use crate::relay::Receipt;

/// Who waits for the reply to a transfer.
pub(super) struct PendingAck {
    /// The transfer that brought the bundle. `None` where no session did, as with a status report.
    pub(super) origin: Option<Inbound>,
    pub(super) receipt: Option<Box<dyn Receipt>>,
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
    /// How many of them have an `origin`.
    with_origin: usize,
}

impl PendingAcks {
    /// For the transfer that has just begun.
    pub(super) fn push(&mut self, pending: PendingAck) {
        self.with_origin += usize::from(pending.origin.is_some());
        self.transfers.push_back(Some(pending));
    }

    pub(super) fn take(&mut self, transfer: Outbound) -> Option<PendingAck> {
        let index = usize::try_from(transfer.0.checked_sub(self.first)?).ok()?;
        let pending = self.transfers.get_mut(index)?.take()?;
        self.with_origin -= usize::from(pending.origin.is_some());
        while self.transfers.pop_front_if(|pending| pending.is_none()).is_some() {
            self.first += 1;
        }
        Some(pending)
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

//! The replies that are owed to the peer. HDTN and Hardy need exactly one ack for each segment, in order, so
//! everything behind a withheld ack waits for it.

use std::collections::VecDeque;

use super::{Inbound, Output};
use crate::Refusal;
use crate::codec::Message;

#[derive(Clone, Copy, Debug)]
pub(super) struct Ack {
    pub(super) flags: u8,
    pub(super) length: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reply {
    Acknowledged,
    Refused(Refusal),
    Abandoned,
}

#[derive(Debug)]
struct PendingReply {
    id: u64,
    /// How many of the queued acks are this transfer's and can be sent at once.
    early: usize,
    /// How many more are this transfer's and are sent only if it is acknowledged.
    withheld: usize,
    complete: bool,
    reply: Option<Reply>,
}

#[derive(Debug, Default)]
pub(super) struct Replies {
    transfers: VecDeque<PendingReply>,
    acks: VecDeque<Ack>,
    /// The handle of the first of `transfers`.
    first: u64,
    abandoned: bool,
    /// The handle from which on last replies are kept back.
    held_from: Option<u64>,
}

impl Replies {
    pub(super) fn open(&mut self, id: u64) -> Inbound {
        let handle = Inbound(self.opened());
        self.transfers.push_back(PendingReply { id, early: 0, withheld: 0, complete: false, reply: None });
        handle
    }

    pub(super) fn opened(&self) -> u64 {
        self.first + self.transfers.len() as u64
    }

    pub(super) fn hold(&mut self) {
        self.held_from = self.held_from.or(Some(self.opened()));
    }

    pub(super) fn stop_holding(&mut self, output: &mut Output) {
        if self.held_from.take().is_some() {
            self.release(output);
        }
    }

    /// Queues the ack of a segment of the newest transfer.
    pub(super) fn segment(&mut self, ack: Ack, withheld: bool, output: &mut Output) {
        let Some(pending) = self.transfers.back_mut() else { return };
        *(if withheld { &mut pending.withheld } else { &mut pending.early }) += 1;
        self.acks.push_back(ack);
        self.release(output);
    }

    pub(super) fn last_segment(&mut self, ack: Ack) {
        let Some(pending) = self.transfers.back_mut() else { return };
        pending.withheld += 1;
        pending.complete = true;
        self.acks.push_back(ack);
    }

    /// Only a transfer's first reply counts, and only a complete one can be acknowledged.
    pub(super) fn settle(&mut self, transfer: Inbound, reply: Reply, output: &mut Output) {
        let index = transfer.0.checked_sub(self.first).and_then(|index| usize::try_from(index).ok());
        let Some(pending) = index.and_then(|index| self.transfers.get_mut(index)) else { return };
        if pending.reply.is_none() && (pending.complete || reply != Reply::Acknowledged) {
            pending.reply = Some(reply);
            self.abandoned |= reply == Reply::Abandoned;
            self.release(output);
        }
    }

    /// Replies go in order, so a transfer without one is refused if an acknowledged transfer waits behind it. Those
    /// after the last acknowledged one get no reply, and neither does any unless `may_refuse`.
    pub(super) fn close(&mut self, output: &mut Output, may_refuse: bool) {
        let last = self.transfers.iter().rposition(|pending| pending.reply == Some(Reply::Acknowledged));
        if let Some(last) = last.filter(|_| may_refuse) {
            for pending in self.transfers.iter_mut().take(last) {
                if matches!(pending.reply, None | Some(Reply::Abandoned)) {
                    pending.reply = Some(Reply::Refused(Refusal::SESSION_TERMINATING));
                }
            }
            self.release(output);
        }
        self.abandoned |= !self.transfers.is_empty();
        self.first += self.transfers.len() as u64;
        self.transfers.clear();
        self.acks.clear();
    }

    fn release(&mut self, output: &mut Output) {
        while let Some(pending) = self.transfers.front_mut() {
            let id = pending.id;
            let mut take_acks = |count, send: bool| {
                for Ack { flags, length } in std::iter::from_fn(|| self.acks.pop_front()).take(count) {
                    if send && output.acks {
                        output.push(&Message::Ack { flags, id, length });
                    }
                }
            };
            take_acks(std::mem::take(&mut pending.early), true);
            match pending.reply {
                None | Some(Reply::Abandoned) => return,
                Some(_) if self.held_from.is_some_and(|held| self.first >= held) => return,
                Some(Reply::Acknowledged) => take_acks(pending.withheld, true),
                Some(Reply::Refused(reason)) => {
                    take_acks(pending.withheld, false);
                    output.push(&Message::Refuse { reason, id });
                }
            }
            self.transfers.pop_front();
            self.first += 1;
        }
    }

    pub(super) fn has_abandoned(&self) -> bool {
        self.abandoned
    }

    pub(super) fn len(&self) -> usize {
        self.transfers.len().max(self.acks.len())
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.transfers.shrink_to_fit();
        self.acks.shrink_to_fit();
    }
}

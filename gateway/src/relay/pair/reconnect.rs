//! `reconnect`: a session that has ended is replaced, while the other stays up.
//!
//! The old session first gives the replies that it still can. A stand-in then holds its place, and the bundles that it
//! left unacknowledged wait with the other session's, in their order of arrival.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bpgate_tcpcl::{Parameters, Termination};
use tokio::time::sleep;

use super::ending::{Farewell, Stage};
use super::next_hop::NextHop;
use super::session::SessionState;
use crate::clock;
use crate::relay::Onward;
use crate::relay::dial::{self, FIRST_BACKOFF};
use crate::relay::side::Side;
use crate::telemetry::Event;
use crate::transport::Peer;
use crate::transport::connection::Connection;

/// Gives a new session, or why there is none.
type Dialling = Pin<Box<dyn Future<Output = Result<(Connection, Peer), String>> + Send>>;

/// What is known of the attempts to keep one side's session up.
#[derive(Default)]
pub(super) struct Reconnection {
    dialling: Option<(Instant, Dialling)>,
    /// The time without a session since a bundle last got through. So a next hop that takes each session and then
    /// fails on the same bundle is given up too.
    spent: Duration,
}

impl Reconnection {
    pub(super) fn is_dialling(&self) -> bool {
        self.dialling.is_some()
    }

    /// Goes on with replacing `lost`, which is ending. Returns whether anything happened.
    pub(super) fn advance(
        &mut self,
        cx: &mut Context<'_>,
        lost: &mut SessionState,
        other: &mut SessionState,
        stage: Stage,
    ) -> bool {
        if !lost.is_replaceable {
            return self.dialling.take().is_some();
        }
        if !is_worth_replacing(lost, other, stage) {
            lost.is_replaceable = false;
            return true;
        }
        let Some((began, dialling)) = &mut self.dialling else { return self.retire(lost, other) };
        let Poll::Ready(dialled) = dialling.as_mut().poll(cx) else { return false };
        self.spent += clock::now() - *began;
        self.dialling = None;
        match dialled {
            Ok((connection, peer)) => {
                *lost = SessionState::new(Arc::clone(&lost.info.side), connection, peer);
                lost.info.side.report(Event::Reconnected(&lost.info.peer));
                if stage == Stage::Closing {
                    lost.connection.session.ignore_new_transfers();
                }
                introduce(lost, other);
            }
            Err(cause) => {
                other.info.set_close_reason(cause);
                lost.is_replaceable = false;
            }
        }
        true
    }

    /// Closes the old session and begins to dial, once the old one has nothing more to give.
    fn retire(&mut self, lost: &mut SessionState, other: &mut SessionState) -> bool {
        lost.is_leaving = true;
        lost.connection.session.ignore_new_transfers();
        // To forward these first, at a rate perhaps, would hold the opposite direction up.
        if lost.resends {
            lost.reception.drop_backlog();
        }
        let awaits_acks = lost.readable && other.owes_replies() && !other.paused;
        if !lost.is_settled() || awaits_acks {
            return false;
        }
        if lost.send_queue.is_congested() && (lost.send_queue.unanswered() > 0 || !lost.readable) {
            lost.stop_writing("the session ended in the middle of a transfer");
        }
        NextHop::new(lost).give_up(|pending, delivery| other.settle(pending, delivery));
        other.send_queue.disown();
        if lost.has_replied || !other.reception.has_backlog() {
            self.spent = Duration::ZERO;
        }
        let side = Arc::clone(&lost.info.side);
        let shown = other.info.side.config.announce.is_none().then(|| lost.info.peer.clone());
        let dialling = redial(side, other.connection.session.peer().cloned(), shown, self.spent);
        self.dialling = Some((clock::now(), Box::pin(dialling)));
        let stand_in = lost.stand_in();
        tokio::spawn(std::mem::replace(lost, stand_in).close());
        true
    }
}

/// A sender that resends needs no help once the pair is ending. One that does not needs it until its bundles are through.
fn is_worth_replacing(lost: &SessionState, sender: &SessionState, stage: Stage) -> bool {
    let (is_serving, is_settling) = (stage == Stage::Serving, matches!(stage, Stage::Settling { .. }));
    let may_send = !sender.is_ending() && (is_serving || !sender.resends && is_settling)
        || sender.farewell != Farewell::Last;
    let has_bundles = !sender.is_received() || lost.send_queue.awaits_replies();
    !sender.reception.cannot_resend && (may_send || !sender.resends && has_bundles)
}

/// Tells the filter of each session what the other will do with its bundles.
pub(super) fn introduce(first: &mut SessionState, second: &mut SessionState) {
    let onward = |from: &SessionState, to: &SessionState| Onward {
        max_len: to
            .connection
            .session
            .peer()
            .map(|peer| peer.transfer_mru)
            .filter(|_| from.info.side.discards_oversize()),
        may_return: to.info.side.config.reconnect.is_some(),
    };
    let (from_first, from_second) = (onward(first, second), onward(second, first));
    first.reception.filter.set_onward(from_first);
    second.reception.filter.set_onward(from_second);
}

/// Dials for what is left of `reconnect`, the last time at its very end. `shown` is who the sender takes us for.
async fn redial(
    side: Arc<Side>,
    sender: Option<Parameters>,
    shown: Option<Peer>,
    spent: Duration,
) -> Result<(Connection, Peer), String> {
    let (allowed, zone) = (side.config.reconnect.unwrap_or_default(), &side.config.zone);
    let deadline = clock::now() + allowed.saturating_sub(spent);
    let mut pause = FIRST_BACKOFF.max(spent);
    while clock::now() < deadline {
        pause = pause.min(side.config.redial);
        sleep(pause.min(deadline - clock::now())).await;
        pause *= 2;
        let Some((connection, peer)) = dial::next_hop(&side, sender.as_ref()).await else { continue };
        let Some(shown) = shown.filter(|shown| !is_same_node(shown, &peer)) else {
            return Ok((connection, peer));
        };
        tokio::spawn(connection.close(Termination::BUSY));
        return Err(format!("it was shown {shown}, and the next hop in zone {zone} is now {peer}"));
    }
    Err(format!("its counterpart in zone {zone} ended, and was not back to stay within {allowed:?}"))
}

fn is_same_node(first: &Peer, second: &Peer) -> bool {
    first.announced == second.announced || first.node_id.is_some() && first.node_id == second.node_id
}

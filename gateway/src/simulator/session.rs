//! One session of a simulated node.

use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::io::IoSlice;
use std::pin::pin;
use std::sync::Mutex;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use bpgate_bundle::Bundle;
use bpgate_tcpcl::{Event as SessionEvent, Inbound, Outbound, Refusal};
use bytes::{Buf, BytesMut};

use super::node::{Event, Reply, State};
use crate::clock;
use crate::transport::connection::{Connection, Failure};
use crate::transport::read_buffer::CHUNK;

pub(super) fn number_of(bundle: &[u8]) -> u64 {
    Bundle::parse(bundle.into()).expect("a bundle is malformed").primary().created.sequence
}

/// Dropping it notes the session's end, and requeues what the node will send again.
pub(super) struct Session<'a> {
    state: &'a Mutex<State>,
    unwritten: BytesMut,
    /// What is left of the transfer that is being sent.
    sending: BytesMut,
    /// Its own bundles that have no ack, with their numbers, by transfer.
    in_flight: BTreeMap<u64, (u64, Vec<u8>)>,
    partial: Vec<u8>,
    is_halted: bool,
    /// Complete transfers, each with the time at which it is replied to.
    unanswered: VecDeque<(Instant, Inbound, Vec<u8>)>,
}

impl<'a> Session<'a> {
    pub(super) fn new(state: &'a Mutex<State>) -> Self {
        state.lock().unwrap().note(Event::SessionUp);
        let (unwritten, sending, in_flight, partial, unanswered) = Default::default();
        Self { state, unwritten, sending, in_flight, partial, unanswered, is_halted: false }
    }

    /// Returns once the session is ready to be closed, or has failed.
    pub(super) async fn run(&mut self, connection: &mut Connection) -> Result<(), Failure> {
        let mut timer = pin!(tokio::time::sleep(Duration::ZERO));
        poll_fn(|cx| {
            let state = &mut *self.state.lock().unwrap();
            state.waker = Some(cx.waker().clone());
            loop {
                connection.session.set_time(clock::now());
                self.consume(connection, state)?;
                let next_reply = self.reply(connection, state);
                let written = self.poll_write(cx, connection, state);
                let Connection { input, stream, session, .. } = connection;
                if (state.stopping || !session.is_open())
                    && next_reply.is_none()
                    && matches!(written, Poll::Ready(Ok(())))
                {
                    return Poll::Ready(Ok(()));
                }
                if !state.habits.reads {
                    session.excuse_silence();
                } else if let Poll::Ready(read) = input.poll_fill(cx, stream, CHUNK) {
                    if read? == 0 {
                        return Poll::Ready(Err(Failure::Closed));
                    }
                    session.excuse_silence();
                    continue;
                }
                // A failed write counts only once all that the peer sent has been read.
                let _ = written?;
                let Some(deadline) = session.deadline().into_iter().chain(next_reply).min() else {
                    return Poll::Pending;
                };
                timer.as_mut().reset(deadline.into());
                ready!(timer.as_mut().poll(cx));
                session.check_timers()?;
            }
        })
        .await
    }

    fn consume(&mut self, connection: &mut Connection, state: &mut State) -> Result<(), Failure> {
        let Connection { input, session, .. } = connection;
        loop {
            if let Some(left) = session.data_expected() {
                let length = input.bytes.len().min(left as usize);
                self.partial.extend_from_slice(&input.bytes.split_to(length));
                if let Some(transfer) = session.data_received(length) {
                    let free_at =
                        self.unanswered.back().map_or(clock::now(), |(due, ..)| clock::now().max(*due));
                    self.unanswered.push_back((
                        free_at + state.habits.reply_after,
                        transfer,
                        std::mem::take(&mut self.partial),
                    ));
                }
            }
            let (used, event) = session.receive(&input.bytes)?;
            input.bytes.advance(used);
            match event {
                None => return Ok(()),
                Some(SessionEvent::Segment { first: true, .. }) => self.partial.clear(),
                Some(SessionEvent::Acknowledged(Outbound(id))) => {
                    state.note(Event::Acknowledged(self.in_flight.remove(&id).unwrap().0));
                }
                Some(SessionEvent::Refused(Outbound(id), reason)) => {
                    state.note(Event::Refused(self.in_flight[&id].0, reason));
                    self.is_halted = state.habits.halts_on_refusal;
                    let is_for_the_end =
                        [Refusal::SESSION_TERMINATING, Refusal::RETRANSMIT].contains(&reason);
                    if is_for_the_end && session.is_open() {
                        state.note(Event::RefusedBeforeSessTerm);
                    }
                    // These reasons say nothing against the bundle, so it is kept for the next session.
                    if !is_for_the_end {
                        self.in_flight.remove(&id);
                    }
                }
                Some(_) => {}
            }
        }
    }

    /// Gives the replies that are due, and says when the next one is.
    fn reply(&mut self, connection: &mut Connection, state: &mut State) -> Option<Instant> {
        let refusal = match state.habits.reply {
            Reply::Never => return None,
            Reply::Acknowledge => None,
            Reply::Refuse(reason) => Some(reason),
        };
        while let Some((_, transfer, bundle)) = self.unanswered.pop_front_if(|(due, ..)| *due <= clock::now())
        {
            if let Some(reason) = refusal {
                connection.session.refuse(transfer, reason);
            } else {
                connection.session.acknowledge(transfer);
                state.note(Event::Received(number_of(&bundle)));
                state.received.push(bundle);
            }
        }
        self.unanswered.front().map(|(due, ..)| *due)
    }

    /// Ready once there is nothing more that may be written. Acks and keepalives go out between segments.
    fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        connection: &mut Connection,
        state: &mut State,
    ) -> Poll<Result<(), Failure>> {
        let Connection { stream, session, .. } = connection;
        loop {
            while !self.unwritten.is_empty() {
                let written = ready!(stream.poll_write(cx, &[IoSlice::new(&self.unwritten)]))?;
                self.unwritten.advance(written);
            }
            let mut next = Vec::new();
            session.write_control(&mut next);
            if let Some(length) = session.write_segment_header(&mut next) {
                next.extend_from_slice(&self.sending.split_to(length));
            } else if session.is_open()
                && !state.stopping
                && !self.is_halted
                && self.in_flight.len() < state.habits.window
                && let Some(bundle) = state.unsent.pop_front()
            {
                let Outbound(id) =
                    session.begin_transfer(bundle.len() as u64).expect("the bundle exceeds the MRU");
                let number = number_of(&bundle);
                state.note(Event::Sent(number));
                self.sending = bundle.as_slice().into();
                self.in_flight.insert(id, (number, bundle));
            } else if next.is_empty() {
                return Poll::Ready(Ok(()));
            }
            self.unwritten.extend_from_slice(&next);
        }
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        // After a panic in `run` the lock is poisoned, and the script fails at its next look at the node.
        let Ok(mut state) = self.state.lock() else { return };
        state.note(Event::SessionDown);
        while let Some((_, (_, bundle))) = self.in_flight.pop_last().filter(|_| state.habits.resends) {
            state.unsent.push_front(bundle);
        }
    }
}

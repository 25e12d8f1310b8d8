//! Ending a session (RFC 9174 section 6.1, RFC 7242 section 6.1).
//!
//! Hardy and dtn7 ignore acks that follow a SESS_TERM, so the session never sends one by itself, not even in reply.
//! The caller first settles what it can.

use super::receiving::Intake;
use super::{Event, Role, Session, Stage};
use crate::codec::Message;
use crate::{Error, Termination, Version};

impl Session {
    /// Refuses every transfer that begins from now on. One that has begun may finish.
    pub fn stop_accepting(&mut self) {
        self.reception.intake = Intake::Refusing;
    }

    /// Reads past every transfer that begins from now on, and gives it no reply, so that the peer keeps it. One that
    /// has begun may finish. RFC 9174 section 6.1 has a transfer refused for a session's end only after SESS_TERM.
    pub fn ignore_new_transfers(&mut self) {
        self.reception.intake = Intake::Ignoring;
    }

    /// Sends SESS_TERM now, and goes on taking transfers and replying to them until [`terminate`](Self::terminate).
    ///
    /// This departs from RFC 9174 section 6.1, which has those transfers refused. It is for a peer that would never
    /// send them again. It does nothing unless the session [is open](Self::is_open).
    pub fn terminate_and_keep_receiving(&mut self, reason: Termination) {
        if self.is_open() {
            (self.term_sent, self.reception.intake) = (true, Intake::Crossing);
            self.output.push(&Message::Terminate { reply: false, reason });
        }
    }

    /// Whether the peer's SESS_TERM has come, be it a reply to ours.
    pub fn has_peer_terminated(&self) -> bool {
        self.peer_termination.is_some()
    }

    /// Sends the acks of acknowledged transfers, then SESS_TERM. Unsettled transfers stay unacknowledged. In version 4,
    /// one that holds up a later ack is refused after the SESS_TERM, and that ack follows. The peer's own reason, or
    /// that of an [`Error`], takes the place of `reason`.
    pub fn terminate(&mut self, reason: Termination) {
        if std::mem::replace(&mut self.terminated, true) {
            return;
        }
        if let Some(transfer) = self.receiving() {
            self.abandon(transfer);
        }
        self.release_replies();
        self.transmissions.stop();
        if let Some(reason) = self.reason_to_send(reason).filter(|_| !self.term_sent) {
            self.send_contact();
            let reply = self.peer_termination.is_some();
            self.output.push(&Message::Terminate { reply, reason: self.peer_termination.unwrap_or(reason) });
            self.term_sent = true;
        }
        let may_refuse = self.term_sent && self.output.version == Version::V4;
        self.replies.close(&mut self.output, may_refuse);
    }

    /// `None` where the session ends without SESS_TERM.
    fn reason_to_send(&self, reason: Termination) -> Option<Termination> {
        match self.failure {
            // These end in a bare close (RFC 9174 sections 4.3 and 5.1.2).
            Some(Error::NotTcpcl | Error::UnknownMessage(_)) => None,
            Some(Error::VersionMismatch { .. }) if self.config.role == Role::Active => None,
            Some(Error::VersionMismatch { .. }) => Some(Termination::VERSION_MISMATCH),
            // Sending version 3's header would begin the session, and a peer that waits for no acks would lose bundles.
            _ if self.output.version == Version::V3 && !self.output.contact_sent => None,
            Some(Error::IdleTimeout(_)) => Some(Termination::IDLE_TIMEOUT),
            Some(_) if self.stage != Stage::Established => Some(Termination::CONTACT_FAILURE),
            _ if self.stage == Stage::Tls => None,
            _ => Some(reason),
        }
    }

    /// Whether the connection can be closed, once the pending messages are written.
    pub fn is_terminated(&self) -> bool {
        let reply_due =
            self.output.version == Version::V4 && self.failure.is_none() && self.stage != Stage::Tls;
        self.terminated && (self.peer_termination.is_some() || !reply_due)
    }

    pub(super) fn on_termination(&mut self, reason: Termination) -> Option<Event> {
        if self.peer_termination.is_some() {
            return None;
        }
        self.peer_termination = Some(reason);
        if self.reception.intake == Intake::Open {
            self.stop_accepting();
        }
        // After SHUTDOWN, version 3 sends no more data.
        if let Some(transfer) = self.receiving().filter(|_| self.output.version == Version::V3) {
            self.abandon(transfer);
        }
        Some(Event::Terminating(reason))
    }
}

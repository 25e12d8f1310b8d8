//! Ending a session (RFC 9174 section 6.1, RFC 7242 section 6.1).
//!
//! Hardy and dtn7 ignore acks that follow a SESS_TERM, so the session never sends one by itself, not even in reply.
//! The caller first settles what it can.

use super::{Event, Role, Session, Stage};
use crate::codec::Message;
use crate::{Error, Refusal, Termination, Version};

impl Session {
    /// Refuses every transfer that begins from now on. One that has begun may finish.
    pub fn stop_accepting(&mut self) {
        self.reception.closed = true;
    }

    /// Sends the acks of acknowledged transfers, then SESS_TERM. Unsettled transfers stay unacknowledged. The peer's own
    /// reason, or that of an [`Error`], takes the place of `reason`.
    pub fn terminate(&mut self, reason: Termination) {
        if std::mem::replace(&mut self.terminated, true) {
            return;
        }
        if let Some(transfer) = self.receiving() {
            self.abandon(transfer);
        }
        self.replies.close(&mut self.output);
        self.transmissions.stop();
        let reason = match self.failure {
            // These end in a bare close (RFC 9174 sections 4.3 and 5.1.2).
            Some(Error::NotTcpcl | Error::UnknownMessage(_)) => return,
            Some(Error::VersionMismatch { .. }) if self.config.role == Role::Active => return,
            Some(Error::VersionMismatch { .. }) => Termination::VERSION_MISMATCH,
            // Sending version 3's header would begin the session, and a peer that waits for no acks would lose bundles.
            _ if self.output.version == Version::V3 && !self.output.contact_sent => return,
            Some(Error::IdleTimeout(_)) => Termination::IDLE_TIMEOUT,
            Some(_) if self.stage != Stage::Established => Termination::CONTACT_FAILURE,
            _ if self.stage == Stage::Tls => return,
            _ => reason,
        };
        self.send_contact();
        let reply = self.peer_termination.is_some();
        self.output.push(&Message::Terminate { reply, reason: self.peer_termination.unwrap_or(reason) });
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
        self.stop_accepting();
        // After SHUTDOWN, version 3 sends no more data.
        if let Some(transfer) = self.receiving().filter(|_| self.output.version == Version::V3) {
            self.refuse(transfer, Refusal::SESSION_TERMINATING);
        }
        Some(Event::Terminating(reason))
    }
}

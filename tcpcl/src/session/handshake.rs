//! Contact headers and session parameters (RFC 9174 section 4, RFC 7242 section 4).

use super::{Event, Role, SESS_INIT, Session, Stage, TlsPolicy, UNEXPECTED};
use crate::codec::{ContactHeader, Message};
use crate::{Error, Parameters, Version};

impl Session {
    /// Sets our session parameters. Until it is called, our SESS_INIT (in version 3, our contact header) is
    /// held back. Only the first call counts.
    pub fn announce(&mut self, ours: Parameters) {
        self.ours.get_or_insert(ours);
        self.advance_handshake();
    }

    /// Goes on after the TLS handshake that [`Event::Contact`] asked for.
    pub fn tls_established(&mut self) {
        if self.stage == Stage::Tls {
            self.stage = Stage::Negotiation;
            self.advance_handshake();
        }
    }

    /// The peer's parameters, once they have arrived.
    pub fn peer(&self) -> Option<&Parameters> {
        self.peer.as_ref()
    }

    /// The version in use. For a passive end that takes either, it is 4 until the peer's contact header
    /// arrives.
    pub fn version(&self) -> Version {
        self.output.version
    }

    /// Whether transfers are acknowledged, which version 3 leaves to negotiation.
    pub fn has_acks(&self) -> bool {
        self.output.acks
    }

    /// Whether transfers can be refused, which version 3 leaves to negotiation.
    pub fn has_refusal(&self) -> bool {
        self.output.refusal
    }

    #[cold]
    pub(super) fn receive_contact(&mut self, input: &[u8]) -> Result<(usize, Option<Event>), Error> {
        let Some((header, length)) = ContactHeader::parse(input)? else { return Ok((0, None)) };
        let expected = self.output.version;
        let detects = self.config.role == Role::Passive && self.config.version.is_none();
        let event = match header {
            ContactHeader::V4 { can_tls } if expected == Version::V4 => self.on_v4_contact(can_tls)?,
            ContactHeader::V3 { acks, refusal, parameters } if expected == Version::V3 || detects => {
                self.output.version = Version::V3;
                if self.config.tls == TlsPolicy::Required {
                    return Err(Error::TlsNotOffered);
                }
                self.output.acks = acks;
                self.output.refusal = acks && refusal;
                self.peer = Some(parameters);
                self.stage = Stage::Negotiation;
                Event::Introduced
            }
            ContactHeader::V4 { .. } => return Err(Error::VersionMismatch { offered: 4, expected }),
            ContactHeader::V3 { .. } => return Err(Error::VersionMismatch { offered: 3, expected }),
            ContactHeader::Other(offered) => return Err(Error::VersionMismatch { offered, expected }),
        };
        self.advance_handshake();
        Ok((length, Some(event)))
    }

    fn on_v4_contact(&mut self, can_tls: bool) -> Result<Event, Error> {
        if self.config.tls == TlsPolicy::Required && !can_tls {
            return Err(Error::TlsNotOffered);
        }
        let tls = can_tls && self.config.tls != TlsPolicy::Never;
        self.stage = if tls { Stage::Tls } else { Stage::Negotiation };
        Ok(Event::Contact { tls })
    }

    #[cold]
    pub(super) fn on_init(
        &mut self,
        peer: Parameters,
        extension_failure: bool,
    ) -> Result<Option<Event>, Error> {
        if self.peer.is_some() {
            self.reject(UNEXPECTED, SESS_INIT);
            return Ok(None);
        }
        if extension_failure {
            return Err(Error::Unacceptable("a session extension is critical and unknown, or is not valid"));
        }
        // A transfer MRU of zero is a node that only sends.
        if peer.segment_mru == 0 && peer.transfer_mru > 0 {
            return Err(Error::Unacceptable("the segment MRU is zero"));
        }
        self.peer = Some(peer);
        self.advance_handshake();
        Ok(Some(Event::Introduced))
    }

    /// Sends whatever of the handshake can now be sent.
    pub(super) fn advance_handshake(&mut self) {
        if self.terminated || self.failure.is_some() || self.stage == Stage::Established {
            return;
        }
        let active = self.config.role == Role::Active;
        let v4 = self.output.version == Version::V4;
        if (active || self.stage != Stage::Contact) && (v4 || self.ours.is_some()) {
            self.send_contact();
        }
        let (Stage::Negotiation, Some(ours)) = (self.stage, &self.ours) else { return };
        if !self.output.init_sent && (active || self.peer.is_some()) {
            self.output.push(&Message::Init { parameters: ours.clone(), extension_failure: false });
            self.output.init_sent = true;
        }
        if self.peer.is_some() {
            self.stage = Stage::Established;
            self.last_received = self.now;
        }
    }

    pub(super) fn send_contact(&mut self) {
        if std::mem::replace(&mut self.output.contact_sent, true) {
            return;
        }
        let header = match self.output.version {
            Version::V4 => ContactHeader::V4 { can_tls: self.config.tls != TlsPolicy::Never },
            Version::V3 => {
                let anonymous = || Parameters {
                    node_id: "dtn:none".into(),
                    keepalive: 0,
                    segment_mru: 0,
                    transfer_mru: 0,
                };
                let parameters = self.ours.clone().unwrap_or_else(anonymous);
                ContactHeader::V3 { acks: true, refusal: true, parameters }
            }
        };
        header.encode(&mut self.output.bytes);
    }
}

//! What a peer's certificate proves, once its chain has been verified.

use std::net::IpAddr;
use std::sync::{Arc, Weak};

use bpgate_tcpcl::Role;
use rustls::CommonState;
use rustls::pki_types::UnixTime;

use super::Tls;
use super::certificate::Certificate;
use crate::settings::TlsSettings;

/// The certificate that a peer showed, whose chain is verified, and what is demanded of its names.
pub struct Credentials {
    certificate: Option<Certificate>,
    is_pinned: bool,
    require_node_id: bool,
    check_host: bool,
    our_role: Role,
    shown_at: UnixTime,
    checked_with: Weak<Tls>,
}

impl Credentials {
    /// Of the peer of a finished handshake. Fails if its certificate cannot be read.
    pub fn of(connection: &CommonState, our_role: Role, tls: &Arc<Tls>) -> Result<Self, String> {
        let shown = connection.peer_certificates().and_then(<[_]>::first);
        let certificate = shown.map(Certificate::parse).transpose()?;
        let is_pinned = shown.is_some_and(|shown| tls.verifier.authorities.pinned(shown).is_some());
        let TlsSettings { require_node_id, check_host, .. } = tls.settings;
        let (shown_at, checked_with) = (UnixTime::now(), Arc::downgrade(tls));
        Ok(Self { certificate, is_pinned, require_node_id, check_host, our_role, shown_at, checked_with })
    }

    /// Whether a reload has brought a list that revokes the peer's chain, or has taken its pinned certificate out
    /// of `ca`. Each reload is looked at once.
    pub fn newly_revoked(&mut self, current: &Arc<Tls>, connection: &CommonState) -> bool {
        if self.checked_with.as_ptr() == Arc::as_ptr(current) {
            return false;
        }
        self.checked_with = Arc::downgrade(current);
        let Some(chain @ [leaf, ..]) = connection.peer_certificates() else { return false };
        self.is_pinned && current.verifier.authorities.pinned(leaf).is_none()
            || current.verifier.is_revoked(chain, self.shown_at, self.our_role)
    }

    /// RFC 9174 section 4.4.4.2. A certificate without such names passes only if its node ID will be checked.
    /// Fails if the certificate is for another host.
    pub fn check_host(&self, host: &str, address: IpAddr) -> Result<(), String> {
        let Some(certificate) = self.certificate.as_ref().filter(|_| self.check_host) else { return Ok(()) };
        if certificate.names_host(host, address).unwrap_or(self.require_node_id) {
            return Ok(());
        }
        Err(format!("expected a certificate for the host {host}, but was shown {certificate}"))
    }

    /// RFC 9174 section 4.4.4.3. Returns whether the node ID is proven. Fails if it is not, and must be.
    pub fn check_node_id(&self, announced: &str) -> Result<bool, String> {
        let Some(certificate) = &self.certificate else { return Ok(false) };
        let proven = announced.parse().is_ok_and(|node_id| certificate.node_ids.contains(&node_id));
        if proven || !self.require_node_id {
            return Ok(proven);
        }
        Err(format!("expected a certificate for the node ID {announced:?}, but was shown {certificate}"))
    }
}

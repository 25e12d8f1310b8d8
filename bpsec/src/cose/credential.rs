//! How a layer points to a key: by id, or by a certificate (RFC 9360).

use std::sync::Arc;

use bpgate_bundle::{DtnTime, Eid};
use coset::cbor::Value;
use coset::iana::{self, EnumI64};

use super::chain::{Chain, encoded_certificates, has_thumbprint};
use super::failed;
use super::headers::{Headers, KID, STATIC_KEY_ID, X5CHAIN, X5CHAIN_SENDER, X5T, X5T_SENDER};
use super::message::Layer;
use crate::keys::{Authority, Certificate};
use crate::work::Budget;
use crate::{CertificateHeader, Key, SecurityError, sha256};

/// Whom a certificate must be for, and when.
#[derive(Debug, Clone, Copy)]
pub(super) struct Identity<'a> {
    pub security_source: &'a Eid,
    /// The bundle's creation time, if it has one and the operation covers it.
    pub created: Option<DtnTime>,
    pub now: DtnTime,
}

/// The labels of the headers that name one party's key.
#[derive(Debug, Clone, Copy)]
pub(super) struct Party {
    kid: i64,
    x5t: i64,
    x5chain: i64,
}

impl Party {
    /// The signer or the recipient: whom the layer is for.
    pub const OWNER: Self = Self { kid: KID, x5t: X5T, x5chain: X5CHAIN };
    /// The sender of ECDH-SS.
    pub const SENDER: Self = Self { kid: STATIC_KEY_ID, x5t: X5T_SENDER, x5chain: X5CHAIN_SENDER };

    /// The header by which we name `key`.
    pub fn header(self, key: &Key, form: CertificateHeader) -> Result<(i64, Value), SecurityError> {
        let chain = key.pair().map_or(&[][..], |pair| &pair.chain);
        let bytes = |certificate: &Certificate| Value::from(certificate.der.as_slice());
        Ok(match (form, chain) {
            (CertificateHeader::None, _) => (self.kid, key.kid().into()),
            (_, []) => {
                return Err(SecurityError::Fault(format!("key {} has no certificate to send", key.id())));
            }
            (CertificateHeader::X5t, [own, ..]) => {
                let thumbprint =
                    vec![iana::Algorithm::SHA_256.to_i64().into(), sha256(&own.der).as_slice().into()];
                (self.x5t, Value::Array(thumbprint))
            }
            (CertificateHeader::X5chain, [own]) => (self.x5chain, bytes(own)),
            (CertificateHeader::X5chain, _) => {
                (self.x5chain, Value::Array(chain.iter().map(bytes).collect()))
            }
        })
    }

    /// Whether the headers point to `key`. That is a hint, and proves nothing.
    pub fn names(self, headers: &Headers<'_>, key: &Key, budget: &Budget) -> bool {
        let by_certificate = |own: &Certificate| {
            let by_hash =
                headers.all.get(self.x5t).is_some_and(|x5t| has_thumbprint(own, x5t, budget) == Ok(true));
            by_hash
                || encoded_certificates(headers, self.x5chain)
                    .is_ok_and(|chain| chain.first() == Some(&&*own.der))
        };
        headers.all.bytes(self.kid, "the kid") == Ok(Some(key.kid()))
            || key.pair().and_then(|pair| pair.chain.first()).is_some_and(by_certificate)
    }

    pub fn has_certificate(self, headers: &Headers<'_>) -> bool {
        headers.all.has(self.x5t) || headers.all.has(self.x5chain)
    }

    /// The key of the certificate that the headers point to, if `authority` vouches for it as the security
    /// source's.
    pub fn certified_key(
        self,
        headers: &Headers<'_>,
        authority: &Authority,
        identity: Identity<'_>,
        budget: &Budget,
    ) -> Result<Arc<Key>, SecurityError> {
        let chain = Chain::read(headers, self.x5t, self.x5chain)?;
        // The draft goes by the creation time, since a bundle may outlast a certificate. But a gateway signs
        // bundles that are older than its certificate too.
        let key = match (chain.certified_key(authority, identity.now, budget), identity.created) {
            (Err(SecurityError::Failed(_)), Some(created)) => chain.certified_key(authority, created, budget),
            (outcome, _) => outcome,
        }?;
        check_certified_for(&key, identity.security_source).map_err(failed)?;
        Ok(key)
    }
}

/// A key that has a certificate is valid only for the nodes that the certificate names.
pub(super) fn check_certified_for(key: &Key, security_source: &Eid) -> Result<(), String> {
    key.pair().and_then(|pair| pair.chain.first()).map_or(Ok(()), |own| own.check_names(security_source))
}

/// The first signer or recipient for which `attempt` succeeds: among those that name `key`, or else among all,
/// since two agencies may call one key by different ids.
pub(super) fn try_layers<T>(
    layers: &[Layer<'_>],
    key: &Key,
    budget: &Budget,
    mut attempt: impl FnMut(&Layer<'_>) -> Result<T, SecurityError>,
) -> Result<T, SecurityError> {
    let is_named = |layer: &&Layer<'_>| Party::OWNER.names(&layer.headers, key, budget);
    let any_named = layers.iter().any(|layer| is_named(&layer));
    let mut worst = None;
    for layer in layers.iter().filter(|layer| !any_named || is_named(layer)) {
        match layer.check_understood().and_then(|()| attempt(layer)) {
            Err(error @ SecurityError::Unknown(_)) => worst = worst.or(Some(error)),
            Err(error @ SecurityError::Failed(_)) => worst = Some(error),
            outcome => return outcome,
        }
    }
    Err(worst.unwrap_or_else(|| failed("the COSE message has no signer or recipient")))
}

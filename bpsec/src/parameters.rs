//! What the caller brings to a security service (CCSDS 734.5 sections 4.4.7 and 4.4.8).

use std::sync::Arc;

use bpgate_bundle::{DtnTime, Eid};

use crate::{Algorithm, Context, Dialect, Key, Scope};

/// SBAM's key-id parameter has no assigned number yet.
pub const DEFAULT_KEY_ID_PARAMETER: u64 = 240;

/// How a COSE operation points to the certificate of its key (RFC 9360).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum CertificateHeader {
    /// Only the key's id is sent.
    #[default]
    None,
    /// The certificate's hash.
    X5t,
    /// The certificate and its issuers.
    X5chain,
}

/// How a security source protects its targets.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SourceParameters<'a> {
    pub security_source: &'a Eid,
    /// The first that is valid at `now` is used.
    pub keys: &'a [Arc<Key>],
    pub now: DtnTime,
    pub context: Context,
    /// Chooses where the key does not.
    pub algorithm: Option<Algorithm>,
    pub scope: Scope,
    pub dialect: Dialect,
    /// The parameter under which to write the key's `key_id`, if it has one.
    pub key_id_parameter: Option<u64>,
    /// Our own private key for ECDH-SS, where `keys` holds the recipient's public key.
    pub sender_key: Option<&'a Arc<Key>>,
    pub certificate: CertificateHeader,
}

impl<'a> SourceParameters<'a> {
    /// RFC 9173 with the full scope.
    pub fn new(security_source: &'a Eid, keys: &'a [Arc<Key>], now: DtnTime) -> Self {
        Self {
            security_source,
            keys,
            now,
            context: Context::default(),
            algorithm: None,
            scope: Scope::ALL,
            dialect: Dialect::default(),
            key_id_parameter: None,
            sender_key: None,
            certificate: CertificateHeader::None,
        }
    }
}

/// What a verifier or acceptor demands of an operation.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LocalParameters<'a> {
    /// Tried in order; those that are not valid at `now` are passed over.
    pub keys: &'a [Arc<Key>],
    pub now: DtnTime,
    pub context: Option<Context>,
    pub algorithm: Option<Algorithm>,
    /// What the operation must cover at least.
    pub scope: Scope,
    /// The parameter that is understood as SBAM's key id.
    pub key_id_parameter: Option<u64>,
}

impl<'a> LocalParameters<'a> {
    /// Takes any context, algorithm and scope that the keys allow.
    pub fn new(keys: &'a [Arc<Key>], now: DtnTime) -> Self {
        Self {
            keys,
            now,
            context: None,
            algorithm: None,
            scope: Scope::NONE,
            key_id_parameter: Some(DEFAULT_KEY_ID_PARAMETER),
        }
    }
}

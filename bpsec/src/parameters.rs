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

/// How an RFC 9173 BIB covers a primary block that is its target. Verifiers take both forms.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PrimaryForm {
    /// In a byte string, as RFC 9173's example A.3 has it.
    #[default]
    Wrapped,
    /// As it is, as erratum 9192 has it.
    Bare,
}

impl PrimaryForm {
    /// Every form.
    pub const ALL: &[Self] = &[Self::Wrapped, Self::Bare];

    /// Its name in rule files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Wrapped => "wrapped",
            Self::Bare => "bare",
        }
    }
}

/// What an encrypted BIB that has not been opened is taken to cover.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HiddenCoverage {
    /// Any block, unless the BIB is too short for that.
    #[default]
    Anything,
    /// Only blocks that arrived encrypted, as RFC 9172 section 3.9 has it. An edit can then break a BIB that was
    /// hidden whole.
    Ciphertext,
}

impl HiddenCoverage {
    /// Every choice.
    pub const ALL: &[Self] = &[Self::Anything, Self::Ciphertext];

    /// Its name in rule files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Anything => "anything",
            Self::Ciphertext => "ciphertext",
        }
    }
}

/// How received security blocks are read.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Whose reading of BPSec the blocks follow.
    pub dialect: Dialect,
    /// The parameter that is understood as SBAM's key id.
    pub key_id_parameter: Option<u64>,
    /// A readable BIB on an encrypted target is only a lapse, and not a conflict.
    pub allow_clear_bib: bool,
    /// What a hidden BIB is taken to cover until it is opened.
    pub hidden_coverage: HiddenCoverage,
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            dialect: Dialect::default(),
            key_id_parameter: Some(DEFAULT_KEY_ID_PARAMETER),
            allow_clear_bib: false,
            hidden_coverage: HiddenCoverage::default(),
        }
    }
}

/// How a security source protects its targets.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SourceParameters<'a> {
    /// The node that the new security block names as its source.
    pub security_source: &'a Eid,
    /// The first that is valid at `now` is used.
    pub keys: &'a [Arc<Key>],
    /// The time at which keys must be valid.
    pub now: DtnTime,
    /// The security context of the new block.
    pub context: Context,
    /// The algorithm to use, where the key is not bound to one.
    pub algorithm: Option<Algorithm>,
    /// What each operation covers besides its target's data.
    pub scope: Scope,
    /// The form in which to write it.
    pub dialect: Dialect,
    /// The parameter under which to write the key's `key_id`, if it has one.
    pub key_id_parameter: Option<u64>,
    /// Our own private key for ECDH-SS, where `keys` holds the recipient's public key.
    pub sender_key: Option<&'a Arc<Key>>,
    /// How a COSE operation points to its key's certificate.
    pub certificate: CertificateHeader,
    /// For an RFC 9173 BIB on the primary block.
    pub primary_form: PrimaryForm,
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
            primary_form: PrimaryForm::default(),
        }
    }
}

/// What a verifier or acceptor demands of an operation.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LocalParameters<'a> {
    /// Tried in order, after the one that a COSE message names. Those that are not valid at `now` are passed
    /// over.
    pub keys: &'a [Arc<Key>],
    /// The time at which keys and certificates must be valid.
    pub now: DtnTime,
    /// The only context to accept, if any.
    pub context: Option<Context>,
    /// The only algorithm to accept, if any.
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

    /// Says when each key expired or starts, if that leaves none to verify with. ECDH-SS needs a valid key of each
    /// end. Where verification ends in a [`Fault`](crate::SecurityError::Fault), this tells whether that is why.
    #[cold]
    pub fn expiry(&self) -> Option<String> {
        let describe = |key: &Arc<Key>| match (key.not_before(), key.not_after()) {
            (_, Some(end)) if end < self.now => Some(format!("key {} expired at {end}", key.id())),
            (Some(start), _) if self.now < start => {
                Some(format!("key {} is not valid before {start}", key.id()))
            }
            _ => None,
        };
        let of_end = |of_sender| {
            let keys = self.keys.iter().filter(|key| key.names_a_sender() == of_sender);
            keys.map(describe).collect::<Option<Vec<_>>>().unwrap_or_default()
        };
        let causes = [false, true].map(of_end).concat();
        (!causes.is_empty()).then(|| format!("no key to verify it is valid: {}", causes.join("; ")))
    }
}

//! What a security context is given and gives back, and the choice between contexts.

use std::sync::Arc;

use bpgate_bundle::{Block, BlockHeader, Bundle, Eid};
use smallvec::SmallVec;

use crate::asb::{Fields, Written};
use crate::crypto::{Secret, TAG_LEN};
use crate::{
    Context, Dialect, Key, KeyError, LocalParameters, Scope, SecurityError, Service, SourceParameters, Usage,
    cose, rfc9173,
};

/// One operation of a received security block.
#[derive(Clone, Copy)]
pub(crate) struct Received<'a> {
    pub bundle: &'a Bundle,
    pub service: Service,
    pub header: BlockHeader,
    pub target: u64,
    pub security_source: &'a Eid,
    /// The security source as the block spells it, if it does.
    pub source_bytes: Option<&'a [u8]>,
    pub parameters: Fields<'a>,
    pub results: Fields<'a>,
    pub dialect: Dialect,
}

/// What an operation's result depends on, besides its target's data.
#[derive(Debug, Clone)]
pub(crate) struct Coverage {
    pub scope: Scope,
    /// Further blocks whose data it covers, and those that it names but are gone.
    pub other_blocks: SmallVec<[u64; 2]>,
}

/// Everything that decrypting a target takes. It borrows nothing, so that the target can change in place.
pub(crate) struct Unsealing {
    pub key: Arc<Secret>,
    pub iv: SmallVec<[u8; 16]>,
    pub aad: Vec<u8>,
    pub tag: [u8; TAG_LEN],
    /// Less than the target's data where the tag ends it.
    pub ciphertext_len: usize,
    /// Anyone who has our public key could have made the operation.
    pub anonymous: bool,
}

#[inline]
pub(crate) fn block_of(bundle: &Bundle, number: u64) -> Result<Block<'_>, SecurityError> {
    bundle.block(number).ok_or_else(|| no_block(number))
}

#[cold]
pub(crate) fn no_block(number: u64) -> SecurityError {
    SecurityError::Failed(format!("there is no block {number}"))
}

pub(crate) fn key_suits(key: &Key, usage: Usage) -> Result<(), KeyError> {
    match usage.context {
        Some(Context::Rfc9173) => rfc9173::key_suits(key, usage),
        Some(Context::Cose) => cose::key_suits(key, usage),
        None => rfc9173::key_suits(key, usage).or_else(|error| {
            // The reason comes from the context that the key is more likely meant for.
            cose::key_suits(key, usage)
                .map_err(|cose_error| if key.secret().is_some() { error } else { cose_error })
        }),
    }
}

impl Context {
    /// Reads the parameters, and fails on one that is not understood.
    pub(crate) fn coverage(
        self,
        operation: &Received<'_>,
        key_id_parameter: Option<u64>,
    ) -> Result<Coverage, SecurityError> {
        match self {
            Self::Rfc9173 => Ok(Coverage {
                scope: rfc9173::scope(operation, key_id_parameter)?,
                other_blocks: SmallVec::new(),
            }),
            Self::Cose => cose::coverage(*operation, key_id_parameter),
        }
    }

    #[inline]
    pub(crate) fn scope(
        self,
        operation: &Received<'_>,
        key_id_parameter: Option<u64>,
    ) -> Result<Scope, SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::scope(operation, key_id_parameter),
            Self::Cose => Ok(cose::coverage(*operation, key_id_parameter)?.scope),
        }
    }

    pub(crate) fn verify(
        self,
        operation: &Received<'_>,
        key: &Key,
        local: &LocalParameters<'_>,
    ) -> Result<(), SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::verify(operation, key, local),
            Self::Cose => cose::verify(*operation, key, local),
        }
    }

    pub(crate) fn unsealing(
        self,
        operation: &Received<'_>,
        key: &Key,
        local: &LocalParameters<'_>,
    ) -> Result<Unsealing, SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::unsealing(operation, key, local),
            Self::Cose => cose::unsealing(*operation, key, local),
        }
    }

    /// The new BIB `header`.
    pub(crate) fn sign(
        self,
        bundle: &Bundle,
        header: BlockHeader,
        targets: &[u64],
        key: &Key,
        source: &SourceParameters<'_>,
    ) -> Result<Written, SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::sign(bundle, header, targets, key, source),
            Self::Cose => cose::sign(bundle, header, targets, key, source),
        }
    }

    /// Encrypts `target`, and gives the new BCB `header`.
    pub(crate) fn encrypt(
        self,
        bundle: &mut Bundle,
        header: BlockHeader,
        target: u64,
        key: &Key,
        source: &SourceParameters<'_>,
    ) -> Result<Written, SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::encrypt(bundle, header, target, key, source),
            Self::Cose => cose::encrypt(bundle, header, target, key, source),
        }
    }
}

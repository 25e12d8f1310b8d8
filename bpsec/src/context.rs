//! What a security context is given and gives back, and the choice between contexts.

use std::sync::Arc;

use bpgate_bundle::{Block, BlockHeader, Bundle};
use smallvec::SmallVec;

use crate::asb::Fields;
use crate::crypto::{Secret, TAG_LEN};
use crate::{
    Context, Dialect, Key, KeyError, LocalParameters, Scope, SecurityError, Service, SourceParameters, Usage,
    rfc9173,
};

/// One operation of a received security block.
#[derive(Clone, Copy)]
pub(crate) struct Received<'a> {
    pub bundle: &'a Bundle,
    pub service: Service,
    pub header: BlockHeader,
    pub target: u64,
    pub parameters: Fields<'a>,
    pub results: Fields<'a>,
    pub dialect: Dialect,
}

/// What an operation's result depends on, besides its target's data.
#[derive(Debug, Clone)]
pub(crate) struct Coverage {
    pub scope: Scope,
    /// Further blocks, by number.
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
}

pub(crate) fn block_of(bundle: &Bundle, number: u64) -> Result<Block<'_>, SecurityError> {
    bundle.block(number).ok_or_else(|| no_block(number))
}

pub(crate) fn no_block(number: u64) -> SecurityError {
    SecurityError::Failed(format!("there is no block {number}"))
}

fn unsupported() -> SecurityError {
    SecurityError::Unknown("the COSE context is not supported".into())
}

pub(crate) fn key_suits(key: &Key, usage: Usage) -> Result<(), KeyError> {
    match usage.context {
        Some(Context::Rfc9173) | None => rfc9173::key_suits(key, usage),
        Some(Context::Cose) => Err(KeyError(unsupported().to_string())),
    }
}

impl Context {
    /// Reads the parameters, and fails on one that is not understood.
    pub(crate) fn coverage(
        self,
        operation: Received<'_>,
        key_id_parameter: Option<u64>,
    ) -> Result<Coverage, SecurityError> {
        match self {
            Self::Rfc9173 => Ok(Coverage {
                scope: rfc9173::scope(operation, key_id_parameter)?,
                other_blocks: SmallVec::new(),
            }),
            Self::Cose => Err(unsupported()),
        }
    }

    pub(crate) fn verify(
        self,
        operation: Received<'_>,
        key: &Key,
        local: &LocalParameters<'_>,
    ) -> Result<(), SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::verify(operation, key, local),
            Self::Cose => Err(unsupported()),
        }
    }

    pub(crate) fn unsealing(
        self,
        operation: Received<'_>,
        key: &Key,
        local: &LocalParameters<'_>,
    ) -> Result<Unsealing, SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::unsealing(operation, key, local),
            Self::Cose => Err(unsupported()),
        }
    }

    /// The data of the new BIB `header`.
    pub(crate) fn sign(
        self,
        bundle: &Bundle,
        header: BlockHeader,
        targets: &[u64],
        key: &Key,
        source: &SourceParameters<'_>,
    ) -> Result<Vec<u8>, SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::sign(bundle, header, targets, key, source),
            Self::Cose => Err(unsupported()),
        }
    }

    /// Encrypts `target`, and gives the data of the new BCB `header`.
    pub(crate) fn encrypt(
        self,
        bundle: &mut Bundle,
        header: BlockHeader,
        target: u64,
        key: &Key,
        source: &SourceParameters<'_>,
    ) -> Result<Vec<u8>, SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::encrypt(bundle, header, target, key, source),
            Self::Cose => Err(unsupported()),
        }
    }
}

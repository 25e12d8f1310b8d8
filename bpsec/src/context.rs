//! What a security context is given and gives back.

use std::sync::Arc;

use bpgate_bundle::{Block, BlockHeader, Bundle, Eid};
use smallvec::SmallVec;

use crate::asb::Fields;
use crate::crypto::{Secret, TAG_LEN};
use crate::work::Budget;
use crate::{Dialect, Scope, SecurityError, Service};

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
    pub budget: &'a Budget,
}

/// What an operation's result depends on, besides its target's data.
#[derive(Debug, Clone)]
pub(crate) struct Coverage {
    pub scope: Scope,
    /// The blocks that its scope names by number.
    pub other_blocks: SmallVec<[NamedBlock; 2]>,
}

/// A block in an operation's scope.
#[derive(Debug, Clone, Copy)]
pub(crate) struct NamedBlock {
    pub number: u64,
    /// Its data is covered, and not its header alone.
    pub with_data: bool,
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

//! The COSE context (draft-ietf-dtn-bpsec-cose-17).
//!
//! `coset` gives the registries and writes messages. Received ones are indexed in place instead, since it would
//! copy a detached payload and decode without bounds.

mod aad;
mod chain;
mod check;
mod cost;
mod credential;
mod headers;
mod message;
mod parameters;
mod public_key;
mod recipient;
mod source;
mod suite;
mod unchecked;

use std::sync::Arc;

pub(crate) use check::{coverage, named_key, unsealing, verify};
pub(crate) use source::{encrypt, sign};
pub(crate) use suite::key_suits;
pub(crate) use unchecked::unchecked_part;

use crate::crypto::Secret;
use crate::keys::KeyPair;
use crate::{Key, SecurityError};

fn failed(cause: impl Into<String>) -> SecurityError {
    SecurityError::Failed(cause.into())
}

fn secret_of(key: &Key) -> Result<&Arc<Secret>, SecurityError> {
    key.secret().ok_or_else(|| failed("it is not a symmetric key"))
}

fn pair_of(key: &Key) -> Result<&KeyPair, SecurityError> {
    key.pair().ok_or_else(|| failed("it is not an asymmetric key"))
}

impl From<coset::CoseError> for SecurityError {
    fn from(error: coset::CoseError) -> Self {
        Self::Fault(format!("a COSE message cannot be written: {error}"))
    }
}

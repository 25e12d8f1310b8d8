//! The default security contexts (RFC 9173): BIB-HMAC-SHA2 and BCB-AES-GCM.

mod bcb;
mod bib;
mod parameters;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::sync::Arc;

pub(crate) use bcb::{encrypt, unsealing};
pub(crate) use bib::{sign, verify};
use bpgate_bundle::cbor::{Reader, Writer};
use bpgate_bundle::{BlockHeader, Bundle, block_flags};
use parameters::Parameters;

use crate::asb::Fields;
use crate::context::Received;
use crate::crypto::Secret;
use crate::keys::{Direction, SymmetricUse};
use crate::{Algorithm, Dialect, Key, KeyError, Scope, SecurityError, Service, SourceParameters, Usage};

/// The id of the one result: the HMAC or the tag.
const RESULT: u64 = 1;

pub(crate) fn scope(operation: &Received<'_>, key_id_parameter: Option<u64>) -> Result<Scope, SecurityError> {
    Ok(Parameters::read(operation, key_id_parameter)?.scope)
}

pub(crate) fn key_suits(key: &Key, usage: Usage) -> Result<(), KeyError> {
    let direction = if usage.as_source { Direction::Protect } else { Direction::Check };
    // A verifier also takes a block in ION's form whose key is not wrapped.
    let dialect = if usage.as_source { usage.dialect } else { Dialect::Rfc9172 };
    let planned = key.symmetric_use(usage.service, usage.algorithm, dialect);
    let allows = |planned| key.secret_for(planned, usage.algorithm, direction).map(drop);
    allows(planned).or_else(|error| match direction {
        Direction::Check => allows(SymmetricUse { wraps: true, ..planned }).map_err(|_| error),
        Direction::Protect => Err(error),
    })
}

/// The key that protects a new operation's targets.
struct ContentKey<'k> {
    algorithm: Algorithm,
    secret: Cow<'k, Arc<Secret>>,
    wrapped: Option<Vec<u8>>,
}

impl<'k> ContentKey<'k> {
    fn choose(service: Service, key: &'k Key, source: &SourceParameters<'_>) -> Result<Self, SecurityError> {
        let usage = key.symmetric_use(service, source.algorithm, source.dialect);
        let secret = key.secret_for(usage, source.algorithm, Direction::Protect)?;
        match usage.content.key_len().filter(|_| usage.wraps) {
            Some(len) => Self::wrapped_by(secret, usage.content, Secret::random(len)?),
            None => Ok(Self { algorithm: usage.content, secret: Cow::Borrowed(secret), wrapped: None }),
        }
    }

    fn wrapped_by(wrapper: &Secret, algorithm: Algorithm, secret: Secret) -> Result<Self, SecurityError> {
        Ok(Self { algorithm, wrapped: Some(wrapper.wrap(&secret)?), secret: Cow::Owned(Arc::new(secret)) })
    }
}

/// What both contexts put before the target's data (RFC 9173 sections 3.7 and 4.7.2). `target` is `None` for
/// the primary block, which has no header and is not taken twice.
fn scope_prefix(
    bundle: &Bundle,
    scope: Scope,
    target: Option<BlockHeader>,
    security: BlockHeader,
) -> Vec<u8> {
    let mut prefix = Vec::with_capacity(bundle.canonical_primary().len() + 40);
    prefix.put_uint(scope.bits());
    if target.is_some() && scope.contains(Scope::PRIMARY) {
        prefix.extend_from_slice(bundle.canonical_primary());
    }
    for (part, header) in [(Scope::TARGET_HEADER, target), (Scope::SECURITY_HEADER, Some(security))] {
        if let Some(header) = header.filter(|_| scope.contains(part)) {
            prefix.put_uint(header.block_type);
            prefix.put_uint(header.number);
            prefix.put_uint(header.flags & block_flags::ASSIGNED);
        }
    }
    prefix
}

fn only_result(results: Fields<'_>) -> Result<Option<&[u8]>, SecurityError> {
    let mut found = None;
    for (id, value) in results.iter() {
        if id != RESULT {
            return Err(SecurityError::Unknown(format!("result {id} is not one of RFC 9173")));
        }
        if found.replace(Reader::new(value).bytes("the result")?).is_some() {
            return Err(SecurityError::Failed("the result is repeated".into()));
        }
    }
    Ok(found)
}

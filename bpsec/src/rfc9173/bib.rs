//! BIB-HMAC-SHA2 (RFC 9173 section 3), and ION 4.1's reading of it.

use bpgate_bundle::cbor::Writer;
use bpgate_bundle::{BlockHeader, Bundle, PAYLOAD_NUMBER, PRIMARY_NUMBER};

use super::parameters::{Parameters, start_block};
use super::{ContentKey, RESULT, only_result, scope_prefix};
use crate::asb::Written;
use crate::context::{Received, block_of};
use crate::crypto::same_bytes;
use crate::{
    Algorithm, Dialect, Key, LocalParameters, PrimaryForm, Scope, SecurityError, Service, SourceParameters,
};

/// How the target goes into the HMAC.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Standard(PrimaryForm),
    Ion,
}

pub(crate) fn sign(
    bundle: &Bundle,
    header: BlockHeader,
    targets: &[u64],
    key: &Key,
    source: &SourceParameters<'_>,
) -> Result<Written, SecurityError> {
    let content = ContentKey::choose(Service::Bib, key, source)?;
    let key_id = source.key_id_parameter.zip(key.audit_id);
    let mut block = start_block(Service::Bib, targets, None, &content, key_id, source)?;
    let form = if source.dialect == Dialect::Ion41 { Form::Ion } else { Form::Standard(source.primary_form) };
    for &target in targets {
        let (prefix, data) = plaintext(bundle, header, target, source.scope, form)?;
        block.put_result(RESULT, &content.secret.hmac(content.algorithm, &[&prefix, data])?);
    }
    Ok(block)
}

pub(crate) fn verify(
    operation: &Received<'_>,
    key: &Key,
    local: &LocalParameters<'_>,
) -> Result<(), SecurityError> {
    let parameters = Parameters::read(operation, local.key_id_parameter)?;
    let stated =
        only_result(operation.results)?.ok_or_else(|| SecurityError::Failed("the BIB has no HMAC".into()))?;
    let matches = |ion: bool| -> Result<bool, SecurityError> {
        let algorithm = parameters.variant.unwrap_or(if ion { Algorithm::Hs256 } else { Algorithm::Hs384 });
        let secret = parameters.content_key(algorithm, key, local)?;
        let matches_in = |form| -> Result<bool, SecurityError> {
            let (prefix, data) =
                plaintext(operation.bundle, operation.header, operation.target, parameters.scope, form)?;
            Ok(same_bytes(&secret.hmac(algorithm, &[&prefix, data])?, stated))
        };
        if ion {
            return matches_in(Form::Ion);
        }
        // One form starts with a byte string and the other with an array, so neither can pass for the other.
        Ok(matches_in(Form::Standard(PrimaryForm::Wrapped))?
            || operation.target == PRIMARY_NUMBER && matches_in(Form::Standard(PrimaryForm::Bare))?)
    };
    let ion = operation.dialect == Dialect::Ion41;
    let outcome = matches(ion);
    if outcome == Ok(true) {
        return Ok(());
    }
    let cause = match (matches(!ion), ion) {
        (Ok(true), false) => "the HMAC does not match, but would in ION 4.1's form: see dialect ion-4.1",
        (Ok(true), true) => "the HMAC does not match in the dialect ion-4.1, but would in the standard form",
        _ => outcome.map(|_| "the HMAC does not match")?,
    };
    Err(SecurityError::Failed(cause.into()))
}

/// The integrity-protected plaintext, as a short prefix and the target's own bytes.
fn plaintext(
    bundle: &Bundle,
    header: BlockHeader,
    target: u64,
    scope: Scope,
    form: Form,
) -> Result<(Vec<u8>, &[u8]), SecurityError> {
    let ion = form == Form::Ion;
    if target == PRIMARY_NUMBER {
        let (mut prefix, primary) = (scope_prefix(bundle, scope, None, header), bundle.canonical_primary());
        if form == Form::Standard(PrimaryForm::Wrapped) {
            prefix.put_bytes_head(primary.len());
        }
        return Ok((prefix, primary));
    }
    let block = block_of(bundle, target)?;
    let mut prefix = scope_prefix(bundle, scope, Some(block.header), header);
    if ion && target != PAYLOAD_NUMBER {
        // ION has yet another form for an extension block: its bare data.
        return Ok((prefix, block.data));
    }
    if ion {
        // The whole block, with its flags and CRC type as zero.
        prefix.put_array(5);
        [block.header.block_type, target, 0, 0].into_iter().for_each(|field| prefix.put_uint(field));
    }
    prefix.put_bytes_head(block.data.len());
    Ok((prefix, block.data))
}

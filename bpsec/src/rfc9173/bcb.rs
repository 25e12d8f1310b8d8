//! BCB-AES-GCM (RFC 9173 section 4).

use bpgate_bundle::{BlockHeader, Bundle};

use super::parameters::{Parameters, start_block};
use super::{ContentKey, RESULT, only_result, scope_prefix};
use crate::asb::Written;
use crate::context::{Received, Unsealing, block_of, no_block};
use crate::crypto::random_iv;
use crate::{Algorithm, Key, LocalParameters, SecurityError, Service, SourceParameters};

const IV_LENS: std::ops::RangeInclusive<usize> = 8..=16;

pub(crate) fn encrypt(
    bundle: &mut Bundle,
    header: BlockHeader,
    target: u64,
    key: &Key,
    source: &SourceParameters<'_>,
) -> Result<Written, SecurityError> {
    let content = ContentKey::choose(Service::Bcb, key, source)?;
    encrypt_with(
        bundle,
        header,
        target,
        &content,
        &random_iv()?,
        source.key_id_parameter.zip(key.audit_id),
        source,
    )
}

#[inline(always)]
pub(super) fn encrypt_with(
    bundle: &mut Bundle,
    header: BlockHeader,
    target: u64,
    content: &ContentKey,
    iv: &[u8],
    key_id: Option<(u64, u64)>,
    source: &SourceParameters<'_>,
) -> Result<Written, SecurityError> {
    let mut block = start_block(Service::Bcb, &[target], Some(iv), content, key_id, source)?;
    let aad = scope_prefix(bundle, source.scope, Some(block_of(bundle, target)?.header), header);
    let data = bundle.data_mut(target).ok_or_else(|| no_block(target))?;
    block.put_result(RESULT, &content.secret.seal(iv, &aad, data)?);
    Ok(block)
}

pub(crate) fn unsealing(
    operation: &Received<'_>,
    key: &Key,
    local: &LocalParameters<'_>,
) -> Result<Unsealing, SecurityError> {
    let failed = |cause: &str| SecurityError::Failed(cause.into());
    let parameters = Parameters::read(operation, local.key_id_parameter)?;
    let iv = parameters.iv.filter(|iv| IV_LENS.contains(&iv.len()));
    let iv = iv.ok_or_else(|| failed("the BCB has no IV of 8 to 16 bytes"))?;
    let target = block_of(operation.bundle, operation.target)?;
    let (ciphertext, tag) = match only_result(operation.results)? {
        Some(tag) => (target.data, tag.try_into().map_err(|_| failed("the tag does not have 16 bytes"))?),
        None => target
            .data
            .split_last_chunk()
            .ok_or_else(|| failed("the ciphertext is too short to end in a tag"))?,
    };
    let algorithm = parameters.variant.unwrap_or(Algorithm::A256Gcm);
    let key = parameters.content_key(algorithm, key, local)?.into_owned();
    if algorithm.key_len() != Some(key.len()) {
        return Err(failed("the wrapped key's length does not fit the variant"));
    }
    let aad = scope_prefix(operation.bundle, parameters.scope, Some(target.header), operation.header);
    Ok(Unsealing { key, iv: iv.into(), aad, tag: *tag, ciphertext_len: ciphertext.len(), anonymous: false })
}

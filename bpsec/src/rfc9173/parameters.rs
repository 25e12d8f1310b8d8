//! The parameters of both contexts (RFC 9173 sections 3.3 and 4.3).

use std::borrow::Cow;
use std::sync::Arc;

use bpgate_bundle::cbor::{Reader, Writer};

use super::ContentKey;
use crate::asb::{Written, put_field_id};
use crate::context::Received;
use crate::crypto::Secret;
use crate::keys::{Direction, SymmetricUse};
use crate::{Algorithm, Context, Key, LocalParameters, Scope, SecurityError, Service, SourceParameters};

const IV: u64 = 1;
const VARIANTS: [(u64, Algorithm); 5] = [
    (1, Algorithm::A128Gcm),
    (3, Algorithm::A256Gcm),
    (5, Algorithm::Hs256),
    (6, Algorithm::Hs384),
    (7, Algorithm::Hs512),
];

/// The ids of the variant, the wrapped key and the scope.
fn ids(service: Service) -> [u64; 3] {
    match service {
        Service::Bib => [1, 2, 3],
        Service::Bcb => [2, 3, 4],
    }
}

pub(super) struct Parameters<'a> {
    pub iv: Option<&'a [u8]>,
    pub variant: Option<Algorithm>,
    wrapped_key: Option<&'a [u8]>,
    pub scope: Scope,
}

impl<'a> Parameters<'a> {
    pub fn read(operation: &Received<'a>, key_id_parameter: Option<u64>) -> Result<Self, SecurityError> {
        // Each of a block's operations reads them again, so their size must not be the sender's to choose.
        const LONGEST: usize = 4096;
        let length = operation.parameters.encoded_len();
        if length > LONGEST {
            return Err(SecurityError::Unknown(format!(
                "parameters of {length} bytes are not those of RFC 9173"
            )));
        }
        let [variant_id, wrapped_key_id, scope_id] = ids(operation.service);
        let (mut iv, mut variant, mut wrapped_key, mut scope, mut key_id) = (None, None, None, None, None);
        for (id, value) in operation.parameters.iter() {
            let mut value = Reader::new(value);
            let repeated = match id {
                _ if id == variant_id => {
                    variant.replace(read_variant(&mut value, operation.service)?).is_some()
                }
                _ if id == wrapped_key_id => wrapped_key.replace(value.bytes("the wrapped key")?).is_some(),
                _ if id == scope_id => scope.replace(Scope::from_bits(value.uint("the scope")?)).is_some(),
                IV => iv.replace(value.bytes("the IV")?).is_some(),
                _ if Some(id) == key_id_parameter => key_id.replace(value.uint("the key id")?).is_some(),
                _ => return Err(SecurityError::Unknown(format!("parameter {id} is not one of RFC 9173"))),
            };
            if repeated {
                return Err(SecurityError::Failed(format!("parameter {id} is repeated")));
            }
        }
        Ok(Self { iv, variant, wrapped_key, scope: scope.unwrap_or(Scope::ALL) })
    }

    /// `key` itself, or the key that it unwraps.
    #[inline]
    pub fn content_key<'k>(
        &self,
        content: Algorithm,
        key: &'k Key,
        local: &LocalParameters<'_>,
    ) -> Result<Cow<'k, Arc<Secret>>, SecurityError> {
        let usage = SymmetricUse { content, wraps: self.wrapped_key.is_some() };
        let secret = key.secret_for(usage, local.algorithm, Direction::Check)?;
        match self.wrapped_key {
            Some(wrapped) => secret.unwrap_key(wrapped).map(|secret| Cow::Owned(Arc::new(secret))),
            None => Ok(Cow::Borrowed(secret)),
        }
    }
}

fn read_variant(value: &mut Reader<'_>, service: Service) -> Result<Algorithm, SecurityError> {
    let code = value.uint("the variant")?;
    let known =
        VARIANTS.iter().find(|(known, algorithm)| *known == code && algorithm.service() == Some(service));
    known
        .map(|(_, algorithm)| *algorithm)
        .ok_or_else(|| SecurityError::Unknown(format!("variant {code} is not one of RFC 9173")))
}

/// A new security block up to its first result. Every parameter is written, as nodes differ on defaults.
#[inline(always)]
pub(super) fn start_block(
    service: Service,
    targets: &[u64],
    iv: Option<&[u8]>,
    content: &ContentKey,
    key_id: Option<(u64, u64)>,
    source: &SourceParameters<'_>,
) -> Result<Written, SecurityError> {
    let [variant_id, wrapped_key_id, scope_id] = ids(service);
    let variant = VARIANTS.iter().find(|(_, algorithm)| *algorithm == content.algorithm);
    let (variant, _) =
        variant.ok_or_else(|| SecurityError::Fault(format!("RFC 9173 has no {}", content.algorithm)))?;
    let optional = [iv.is_some(), content.wrapped.is_some(), key_id.is_some()];

    Ok(Written::start(targets, Context::Rfc9173.id(service), source.security_source, |out| {
        out.put_array(2 + optional.into_iter().filter(|&present| present).count());
        if let Some(iv) = iv {
            put_field_id(out, IV).put_bytes(iv);
        }
        put_field_id(out, variant_id).put_uint(*variant);
        if let Some(wrapped) = &content.wrapped {
            put_field_id(out, wrapped_key_id).put_bytes(wrapped);
        }
        put_field_id(out, scope_id).put_uint(source.scope.bits());
        if let Some((parameter, id)) = key_id {
            put_field_id(out, parameter).put_uint(id);
        }
    }))
}

//! The parameters that all operations of one COSE block share.

use bpgate_bundle::cbor::{Reader, Writer};

use super::aad::{AadScope, Binding, check_shared_work};
use super::failed;
use super::headers::Headers;
use crate::asb::{Written, put_field_id};
use crate::context::Received;
use crate::labels::Labels;
use crate::{Context, Key, SecurityError, Service, SourceParameters};

const ADDITIONAL_PROTECTED: u64 = 3;
const ADDITIONAL_UNPROTECTED: u64 = 4;
const AAD_SCOPE: u64 = 5;

pub(super) struct Parameters<'a> {
    pub binding: Binding<'a>,
    additional_unprotected: &'a [u8],
}

impl<'a> Parameters<'a> {
    pub fn read(operation: Received<'a>, key_id_parameter: Option<u64>) -> Result<Self, SecurityError> {
        check_shared_work(operation.bundle, operation.parameters.encoded_len())?;
        let (mut protected, mut unprotected, mut scope, mut key_id) = (None, None, None, None);
        for (id, value) in operation.parameters.iter() {
            let mut value = Reader::new(value);
            let repeated = match id {
                ADDITIONAL_PROTECTED => protected.replace(value.bytes("an additional header map")?).is_some(),
                ADDITIONAL_UNPROTECTED => {
                    unprotected.replace(value.bytes("an additional header map")?).is_some()
                }
                AAD_SCOPE => scope.replace(AadScope::read(&mut value)?).is_some(),
                _ if Some(id) == key_id_parameter => key_id.replace(value.uint("the key id")?).is_some(),
                _ => {
                    return Err(SecurityError::Unknown(format!(
                        "parameter {id} is not one of the COSE context"
                    )));
                }
            };
            if repeated {
                return Err(failed(format!("parameter {id} is repeated")));
            }
        }
        let mut security_source = Vec::new();
        match operation.source_bytes {
            Some(bytes) => {
                Reader::new(bytes).copy_deterministic("the security source", &mut security_source)?
            }
            None => operation.security_source.encode(&mut security_source),
        }
        let binding = Binding {
            security_source,
            security_block: operation.header,
            scope: scope.unwrap_or_else(|| crate::Scope::ALL.into()),
            additional_protected: protected.unwrap_or_default(),
            budget: operation.budget,
        };
        Ok(Self { binding, additional_unprotected: unprotected.unwrap_or_default() })
    }

    pub fn additional_headers(&self) -> Result<Headers<'a>, SecurityError> {
        let unprotected =
            Labels::serialized(self.additional_unprotected, "the additional unprotected headers")?;
        let headers = Headers::new(self.binding.additional_protected, unprotected)?;
        headers.check_understood().map(|()| headers)
    }
}

/// A new security block up to its first result.
pub(super) fn start_block(
    service: Service,
    targets: &[u64],
    binding: &Binding<'_>,
    key: &Key,
    source: &SourceParameters<'_>,
) -> Written {
    let key_id = source.key_id_parameter.zip(key.audit_id);
    let has_headers = !binding.additional_protected.is_empty();
    Written::start(targets, Context::Cose.id(service), source.security_source, |out| {
        out.put_array(1 + usize::from(has_headers) + usize::from(key_id.is_some()));
        if has_headers {
            put_field_id(out, ADDITIONAL_PROTECTED).put_bytes(binding.additional_protected);
        }
        binding.scope.encode(put_field_id(out, AAD_SCOPE));
        if let Some((parameter, id)) = key_id {
            put_field_id(out, parameter).put_uint(id);
        }
    })
}

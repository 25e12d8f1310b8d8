//! The parts of a COSE message that its verification passes over, where anyone could put bytes of their own.

use super::headers::{Headers, X5BAG, X5CHAIN, X5CHAIN_SENDER};
use super::message::Message;
use super::parameters::Parameters;
use crate::context::Received;
use crate::labels::Labels;
use crate::{Key, SecurityError};

/// Room for an algorithm, an IV, a salt and a short key id.
const UNPROTECTED_BYTES: usize = 128;
/// Room for a P-521 key and a thumbprint too.
const UNPROTECTED_BYTES_WITH_PUBLIC_KEY: usize = 384;

/// The first such part of an operation that `key` has verified, in words.
pub(crate) fn unchecked_part(
    operation: Received<'_>,
    key: &Key,
    key_id_parameter: Option<u64>,
) -> Result<Option<String>, SecurityError> {
    let additional = Parameters::read(operation, key_id_parameter)?.additional_headers()?;
    let message =
        Message::read(operation.results, operation.service, &Headers::new(&[], Labels::default())?)?;
    if message.layers.len() > 1 {
        return Ok(Some("more than one signer or recipient".into()));
    }
    let all =
        || message.layers.iter().chain([&message.body]).map(|layer| &layer.headers).chain([&additional]);
    if let Some(header) = all().find_map(Headers::first_unknown) {
        return Ok(Some(header));
    }
    let is_symmetric = key.secret().is_some();
    let counts = |label| is_symmetric || ![X5BAG, X5CHAIN, X5CHAIN_SENDER].contains(&label);
    let values = all().flat_map(Headers::unprotected).filter(|&(label, _)| counts(label));
    let len: usize = values.map(|(_, value)| value.len()).sum();
    let room =
        key.kid().len() + if is_symmetric { UNPROTECTED_BYTES } else { UNPROTECTED_BYTES_WITH_PUBLIC_KEY };
    Ok((len > room).then(|| format!("{len} bytes of unprotected headers")))
}

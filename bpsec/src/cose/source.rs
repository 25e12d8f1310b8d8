//! The security source's side. Each message has one signer or recipient.

use std::sync::Arc;

use bpgate_bundle::{BlockHeader, Bundle};
use coset::{
    CborSerializable, CoseEncrypt, CoseEncrypt0, CoseMac, CoseMac0, CoseRecipient, CoseSign1, Header,
};

use super::aad::Binding;
use super::credential::{Party, check_certified_for};
use super::headers::{header_with, protected_with};
use super::message::MessageType;
use super::parameters::start_block;
use super::suite::Suite;
use super::{cost, pair_of, recipient, secret_of};
use crate::algorithm::Family;
use crate::asb::Written;
use crate::context::no_block;
use crate::crypto::{Secret, random_iv};
use crate::keys::Direction;
use crate::work::Budget;
use crate::{Algorithm, CertificateHeader, Key, SecurityError, Service, SourceParameters};

pub(crate) fn sign(
    bundle: &Bundle,
    header: BlockHeader,
    targets: &[u64],
    key: &Key,
    source: &SourceParameters<'_>,
    budget: &Budget,
) -> Result<Written, SecurityError> {
    let suite = choose(Service::Bib, key, source)?;
    let naming = header_with(Party::OWNER.header(key, source.certificate)?);
    // A chain is sent once for all targets, and protected (RFC 9360 section 2).
    let (additional, unprotected) = match source.certificate {
        CertificateHeader::X5chain => (naming.to_vec()?, Header::default()),
        _ => (Vec::new(), naming),
    };
    let binding = binding(header, source, &additional, budget);
    let mut block = start_block(Service::Bib, targets, &binding, key, source);
    for &target in targets {
        let ((protected, encoded), unprotected) = (protected_with(suite.content), unprotected.clone());
        let structure = |kind| binding.structure(kind, &[&encoded], bundle, target);
        if suite.content.family() != Family::Hmac {
            let pair = pair_of(key)?;
            budget.spend_on_public_key(cost::private_operation(pair))?;
            let signature = pair.sign(suite.content, &structure(MessageType::Sign1)?.slices())?;
            put_result(
                &mut block,
                MessageType::Sign1,
                CoseSign1 { protected, unprotected, payload: None, signature },
            )?;
            continue;
        }
        let (secret, recipients) = content_key(suite, key, &binding, source)?;
        let kind = if recipients.is_empty() { MessageType::Mac0 } else { MessageType::Mac };
        let tag = secret.hmac(suite.content, &structure(kind)?.slices())?.to_vec();
        match kind {
            MessageType::Mac0 => {
                put_result(&mut block, kind, CoseMac0 { protected, unprotected, payload: None, tag })
            }
            _ => put_result(&mut block, kind, CoseMac { protected, tag, recipients, ..Default::default() }),
        }?;
    }
    Ok(block)
}

pub(crate) fn encrypt(
    bundle: &mut Bundle,
    header: BlockHeader,
    target: u64,
    key: &Key,
    source: &SourceParameters<'_>,
    budget: &Budget,
) -> Result<Written, SecurityError> {
    let (suite, binding) = (choose(Service::Bcb, key, source)?, binding(header, source, &[], budget));
    let (secret, recipients) = content_key(suite, key, &binding, source)?;
    let (kind, mut unprotected) = match recipients.is_empty() {
        true => (MessageType::Encrypt0, header_with(Party::OWNER.header(key, source.certificate)?)),
        false => (MessageType::Encrypt, Header::default()),
    };
    unprotected.iv = random_iv()?.to_vec();
    let (protected, encoded) = protected_with(suite.content);
    let aad = binding.structure(kind, &[&encoded], bundle, target)?.slices().concat();
    let tag = secret.seal(&unprotected.iv, &aad, bundle.data_mut(target).ok_or_else(|| no_block(target))?)?;
    bundle.append_data(target, &tag);

    let mut block = start_block(Service::Bcb, &[target], &binding, key, source);
    match kind {
        MessageType::Encrypt0 => {
            put_result(&mut block, kind, CoseEncrypt0 { protected, unprotected, ciphertext: None })
        }
        _ => {
            put_result(&mut block, kind, CoseEncrypt { protected, unprotected, ciphertext: None, recipients })
        }
    }?;
    Ok(block)
}

fn choose(service: Service, key: &Key, source: &SourceParameters<'_>) -> Result<Suite, SecurityError> {
    let sender = source.sender_key.filter(|_| service == Service::Bcb);
    let fallback = sender.map(|sender| sender.algorithm.unwrap_or(Algorithm::EcdhSsHkdf512));
    let suite = Suite::choose(key, service, source.algorithm, fallback);
    suite.check(key, source.algorithm, Direction::Protect)?;
    let fault = |key: &Key, why: String| SecurityError::Fault(format!("key {}: {why}", key.id()));
    if let Some(sender) = sender {
        if !suite.key_algorithm.is_some_and(Algorithm::needs_sender_key) {
            return Err(fault(
                key,
                "it is not used with ECDH-SS, so a sender_key would prove nothing".into(),
            ));
        }
        if !sender.is_valid_at(source.now) {
            return Err(fault(sender, format!("it is not valid at {}", source.now)));
        }
        // It needs its private half, so it is checked as a recipient's own key is.
        suite
            .check(sender, source.algorithm, Direction::Check)
            .map_err(|why| fault(sender, why.to_string()))?;
    }
    // The next node would reject, and so lose, every bundle that came with another node's certificate.
    let certified = if service == Service::Bib { Some(key) } else { sender.map(Arc::as_ref) };
    if let Some(certified) = certified.filter(|_| source.certificate != CertificateHeader::None) {
        check_certified_for(certified, source.security_source).map_err(|why| fault(certified, why))?;
    }
    Ok(suite)
}

fn binding<'a>(
    header: BlockHeader,
    source: &SourceParameters<'a>,
    additional_protected: &'a [u8],
    budget: &'a Budget,
) -> Binding<'a> {
    let mut security_source = Vec::new();
    source.security_source.encode(&mut security_source);
    Binding {
        security_source,
        security_block: header,
        scope: source.scope.into(),
        additional_protected,
        budget,
    }
}

/// There is no recipient where the key itself is the content key.
fn content_key(
    suite: Suite,
    key: &Key,
    binding: &Binding<'_>,
    source: &SourceParameters<'_>,
) -> Result<(Arc<Secret>, Vec<CoseRecipient>), SecurityError> {
    let Some(key_algorithm) = suite.key_algorithm else {
        return Ok((Arc::clone(secret_of(key)?), Vec::new()));
    };
    let (secret, recipient) = recipient::create(suite.content, key_algorithm, key, binding, source)?;
    Ok((Arc::new(secret), vec![recipient]))
}

fn put_result(
    block: &mut Written,
    kind: MessageType,
    message: impl CborSerializable,
) -> Result<(), SecurityError> {
    block.put_result(kind as u64, &message.to_vec()?);
    Ok(())
}

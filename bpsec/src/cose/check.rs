//! The verifier's and the acceptor's side.

use std::sync::Arc;

use bpgate_bundle::PRIMARY_NUMBER;

use super::aad::Binding;
use super::credential::{Identity, Party, check_certified_for, try_layers};
use super::headers::{Headers, IV, PARTIAL_IV};
use super::message::{Layer, Message, MessageType};
use super::parameters::Parameters;
use super::suite::Suite;
use super::{cost, failed, pair_of, recipient, secret_of};
use crate::algorithm::Family;
use crate::context::{Coverage, Received, Unsealing, block_of};
use crate::crypto::{IV_LEN, Secret, same_bytes};
use crate::keys::Direction;
use crate::{Key, LocalParameters, Scope, SecurityError, Service};

pub(crate) fn coverage(
    operation: Received<'_>,
    key_id_parameter: Option<u64>,
) -> Result<Coverage, SecurityError> {
    Ok(Parameters::read(operation, key_id_parameter)?.binding.coverage(operation.target))
}

pub(crate) fn verify(
    operation: Received<'_>,
    key: &Key,
    local: &LocalParameters<'_>,
) -> Result<(), SecurityError> {
    let check = Check::read(operation, key, local)?;
    let Message { kind, body, layers } = &check.message;
    let protected = body.headers.encoded_protected;
    match kind {
        MessageType::Sign1 => check.signature(body, &[protected]),
        MessageType::Sign => try_layers(layers, key, operation.budget, |signer| {
            check.signature(signer, &[protected, signer.headers.encoded_protected])
        }),
        _ => {
            let (suite, secret) = check.content_key(Family::Hmac)?;
            let structure =
                check.binding.structure(*kind, &[protected], operation.bundle, operation.target)?;
            let matches = same_bytes(&secret.hmac(suite.content, &structure.slices())?, body.value);
            if matches { Ok(()) } else { Err(failed("the MAC does not match")) }
        }
    }
}

pub(crate) fn unsealing(
    operation: Received<'_>,
    key: &Key,
    local: &LocalParameters<'_>,
) -> Result<Unsealing, SecurityError> {
    check_both_ends_are_valid(local)?;
    let check = Check::read(operation, key, local)?;
    let Message { kind, body, .. } = &check.message;
    let (suite, secret) = check.content_key(Family::Gcm)?;
    let (ciphertext, tag) = block_of(operation.bundle, operation.target)?
        .data
        .split_last_chunk()
        .ok_or_else(|| failed("the ciphertext is too short to end in a tag"))?;
    let protected = [body.headers.encoded_protected];
    Ok(Unsealing {
        key: secret,
        iv: iv(&body.headers, key)?.as_slice().into(),
        aad: check
            .binding
            .structure(*kind, &protected, operation.bundle, operation.target)?
            .slices()
            .concat(),
        tag: *tag,
        ciphertext_len: ciphertext.len(),
        anonymous: suite.is_anonymous(),
    })
}

/// The place of the first valid key that the message names. That is a hint of what to try first.
pub(crate) fn named_key(operation: Received<'_>, local: &LocalParameters<'_>) -> Option<usize> {
    let (_, Message { kind, body, layers }) = read_message(operation, local).ok()?;
    let layers = if kind.has_layers() { layers } else { vec![body] };
    operation.budget.spend(cost::parsing(2 * layers.len() * local.keys.len())).ok()?;
    let is_named =
        |key: &Key| layers.iter().any(|layer| Party::OWNER.names(&layer.headers, key, operation.budget));
    local.keys.iter().position(|key| key.is_valid_at(local.now) && is_named(key))
}

fn read_message<'a>(
    operation: Received<'a>,
    local: &LocalParameters<'_>,
) -> Result<(Binding<'a>, Message<'a>), SecurityError> {
    let len = operation.parameters.encoded_len() + operation.results.encoded_len();
    let layer = cost::layer(operation.source_bytes.map_or(0, <[u8]>::len));
    operation.budget.spend(layer + cost::parsing(len))?;
    let parameters = Parameters::read(operation, local.key_id_parameter)?;
    let message = Message::read(operation.results, operation.service, &parameters.additional_headers()?)?;
    operation.budget.spend(layer * message.layers.len() as u64)?;
    Ok((parameters.binding, message))
}

/// One operation, tried with one key.
struct Check<'a> {
    operation: Received<'a>,
    binding: Binding<'a>,
    message: Message<'a>,
    key: &'a Key,
    local: &'a LocalParameters<'a>,
}

impl<'a> Check<'a> {
    fn read(
        operation: Received<'a>,
        key: &'a Key,
        local: &'a LocalParameters<'a>,
    ) -> Result<Self, SecurityError> {
        let (binding, message) = read_message(operation, local)?;
        Ok(Self { operation, binding, message, key, local })
    }

    fn identity(&self) -> Identity<'a> {
        let Received { bundle, target, security_source, .. } = self.operation;
        let covered =
            target == PRIMARY_NUMBER || self.binding.coverage(target).scope.contains(Scope::PRIMARY);
        let created = Some(bundle.primary().created.time).filter(|time| covered && time.0 != 0);
        Identity { security_source, created, now: self.local.now }
    }

    fn signature(&self, signer: &Layer<'_>, protected: &[&[u8]]) -> Result<(), SecurityError> {
        let Received { bundle, target, security_source, budget, .. } = self.operation;
        let content = signer.headers.content_algorithm()?;
        if content.service() != Some(Service::Bib) || content.family() == Family::Hmac {
            return Err(failed(format!("{content} is not a signature algorithm")));
        }
        let certify =
            |authority| Party::OWNER.certified_key(&signer.headers, authority, self.identity(), budget);
        let certified = self.key.authority().map(certify).transpose()?;
        let key = certified.as_deref().unwrap_or(self.key);
        Suite { content, key_algorithm: None }.check(key, self.local.algorithm, Direction::Check)?;
        check_certified_for(key, security_source).map_err(failed)?;
        let structure = self.binding.structure(self.message.kind, protected, bundle, target)?;
        let pair = pair_of(key)?;
        budget.spend_on_public_key(cost::verification(pair))?;
        let matches = pair.verifies(content, &structure.slices(), signer.value);
        if matches { Ok(()) } else { Err(failed("the signature does not match")) }
    }

    /// The key of a MAC or an encryption, whose algorithm must be of `family`.
    fn content_key(&self, family: Family) -> Result<(Suite, Arc<Secret>), SecurityError> {
        let Self { key, local, message, .. } = self;
        let content = message.body.headers.content_algorithm()?;
        if content.family() != family {
            return Err(failed(format!(
                "{content} is not an algorithm for a COSE {}",
                message.kind.context()
            )));
        }
        if !message.kind.has_layers() {
            return Ok((self.allowed(Suite { content, key_algorithm: None })?, Arc::clone(secret_of(key)?)));
        }
        try_layers(&message.layers, key, self.operation.budget, |layer| {
            let suite = self.allowed(Suite { content, key_algorithm: layer.headers.key_algorithm()? })?;
            Ok((suite, recipient::recover(layer, suite, key, &self.binding, local, self.identity())?))
        })
    }

    fn allowed(&self, suite: Suite) -> Result<Suite, SecurityError> {
        suite.check(self.key, self.local.algorithm, Direction::Check)?;
        // Otherwise a stranger could use anonymous encryption to avoid the check of the sender's key.
        let asked_for =
            suite.key_algorithm == self.key.algorithm || suite.key_algorithm == self.local.algorithm;
        if suite.is_anonymous() && !asked_for && self.local.keys.iter().any(|key| key.names_a_sender()) {
            return Err(failed("the rule names the sender's key, so it takes only ECDH-SS"));
        }
        Ok(suite)
    }
}

/// ECDH-SS needs a valid key of ours and one of the sender's. If either is lacking, the bundle is not to blame.
fn check_both_ends_are_valid(local: &LocalParameters<'_>) -> Result<(), SecurityError> {
    for (of_sender, whose) in [(false, "of ours"), (true, "of the sender")] {
        let mut keys = local.keys.iter().filter(|key| key.names_a_sender() == of_sender).peekable();
        if keys.peek().is_some() && !keys.any(|key| key.is_valid_at(local.now)) {
            return Err(SecurityError::Fault(format!("no key {whose} is valid at {}", local.now)));
        }
    }
    Ok(())
}

/// RFC 9052 section 3.1.
fn iv(headers: &Headers<'_>, key: &Key) -> Result<[u8; IV_LEN], SecurityError> {
    match (headers.all.bytes(IV, "the IV")?, headers.all.bytes(PARTIAL_IV, "the partial IV")?) {
        (Some(iv), None) => iv.try_into().map_err(|_| failed(format!("the IV does not have {IV_LEN} bytes"))),
        (None, Some(partial)) if partial.len() <= IV_LEN => {
            let base =
                key.base_iv.as_ref().ok_or_else(|| failed("it has no base IV, which a partial IV needs"))?;
            let mut iv = [0; IV_LEN];
            iv.iter_mut().zip(base).for_each(|(byte, base)| *byte = *base);
            iv.iter_mut().rev().zip(partial.iter().rev()).for_each(|(byte, partial)| *byte ^= partial);
            Ok(iv)
        }
        _ => Err(failed(format!("the message needs either an IV or a partial IV of up to {IV_LEN} bytes"))),
    }
}

//! A recipient layer: how the content key of a COSE_Mac or COSE_Encrypt is made and recovered.

use std::sync::Arc;

use coset::cbor::Value;
use coset::iana::{Ec2KeyParameter, KeyParameter};
use coset::{CoseRecipient, Header, Label};

use super::aad::Binding;
use super::credential::{Identity, Party, check_certified_for};
use super::headers::{EPHEMERAL_KEY, Headers, SALT, STATIC_KEY, header_with, protected_with};
use super::message::Layer;
use super::public_key::derive;
use super::suite::Suite;
use super::{cost, failed, pair_of, secret_of};
use crate::algorithm::Family;
use crate::crypto::Secret;
use crate::keys::{Direction, KeyPair, Parts, read_public_key};
use crate::work::Budget;
use crate::{
    Algorithm, CertificateHeader, Key, LocalParameters, SecurityError, SourceParameters, random_bytes,
};

const SALT_LEN: usize = 32;

/// A fresh content key for `content`, and the recipient that carries it to the holder of `key`.
pub(super) fn create(
    content: Algorithm,
    key_algorithm: Algorithm,
    key: &Key,
    binding: &Binding<'_>,
    source: &SourceParameters<'_>,
) -> Result<(Secret, CoseRecipient), SecurityError> {
    pay_for(key_algorithm, key, Direction::Protect, binding.budget)?;
    let own_form =
        if key_algorithm.needs_sender_key() { CertificateHeader::None } else { source.certificate };
    let mut recipient =
        CoseRecipient { unprotected: header_with(Party::OWNER.header(key, own_form)?), ..Default::default() };
    let fresh = || Secret::random(content.bits() / 8);
    let (secret, encrypted_key) = if matches!(key_algorithm.family(), Family::KeyWrap | Family::RsaOaep) {
        // These can authenticate no header (RFC 9052 section 8.5.2).
        recipient.unprotected.alg = Some(coset::Algorithm::Assigned(key_algorithm.cose()));
        let secret = fresh()?;
        let encrypted_key = match key.secret() {
            Some(wrapper) => wrapper.wrap(&secret)?,
            None => pair_of(key)?.encrypt_key(key_algorithm, &secret)?,
        };
        (secret, encrypted_key)
    } else {
        let shared = share_secret(key_algorithm, key, source, &mut recipient.unprotected)?;
        let (salt, purpose) = (random_bytes(SALT_LEN)?, key_algorithm.agreed_wrap().unwrap_or(content));
        let (protected, encoded) = protected_with(key_algorithm);
        recipient.protected = protected;
        recipient.unprotected.rest.push((Label::Int(SALT), salt.as_slice().into()));
        let derived =
            derive(key_algorithm, &shared, &salt, &binding.kdf_context(purpose, &encoded)?, purpose)?;
        if purpose == content {
            (derived, Vec::new())
        } else {
            let secret = fresh()?;
            let encrypted_key = derived.wrap(&secret)?;
            (secret, encrypted_key)
        }
    };
    recipient.ciphertext = Some(encrypted_key);
    Ok((secret, recipient))
}

fn pay_for(
    key_algorithm: Algorithm,
    key: &Key,
    direction: Direction,
    budget: &Budget,
) -> Result<(), SecurityError> {
    budget.spend(cost::KEY_DERIVATION)?;
    let Some(pair) = key.pair() else { return Ok(()) };
    budget.spend_on_public_key(match (key_algorithm.family(), direction) {
        (Family::RsaOaep, Direction::Protect) => cost::verification(pair),
        (Family::RsaOaep, Direction::Check) => cost::private_operation(pair),
        _ => cost::agreement(pair, direction),
    })
}

/// The secret to derive from. Adds to `headers` what the recipient needs to come to the same.
fn share_secret(
    key_algorithm: Algorithm,
    key: &Key,
    source: &SourceParameters<'_>,
    headers: &mut Header,
) -> Result<Arc<Secret>, SecurityError> {
    let (agreed, (label, value)) = match (key_algorithm.family(), source.sender_key) {
        (Family::Hkdf, _) => return secret_of(key).cloned(),
        (Family::EcdhSs, None) => {
            return Err(SecurityError::Fault(format!("{key_algorithm} needs a sender_key")));
        }
        (Family::EcdhSs, Some(sender)) => {
            let agreed = pair_of(sender)?.agree(pair_of(key)?);
            let agreed =
                agreed.map_err(|error| SecurityError::Fault(format!("key {}: {error}", sender.id())))?;
            (agreed, Party::SENDER.header(sender, source.certificate)?)
        }
        _ => {
            let ephemeral = KeyPair::generate(pair_of(key)?.kind)?;
            (ephemeral.agree(pair_of(key)?)?, (EPHEMERAL_KEY, public_cose_key(&ephemeral)?))
        }
    };
    headers.rest.push((Label::Int(label), value));
    Ok(Arc::new(agreed))
}

fn public_cose_key(pair: &KeyPair) -> Result<Value, SecurityError> {
    let form = pair.kind.form();
    let mut members = vec![((KeyParameter::Kty as i64).into(), (form as i64).into())];
    members.extend(pair.kind.cose_curve().map(|curve| ((Ec2KeyParameter::Crv as i64).into(), curve.into())));
    let coordinates = form.members().iter().zip(Parts::public_of(pair)?.0);
    members.extend(coordinates.map(|(&(_, label), (_, bytes))| (label.into(), bytes.as_slice().into())));
    Ok(Value::Map(members))
}

/// The content key that `recipient` holds for `key`. The caller has checked that the key allows `suite`.
pub(super) fn recover(
    recipient: &Layer<'_>,
    suite: Suite,
    key: &Key,
    binding: &Binding<'_>,
    local: &LocalParameters<'_>,
    identity: Identity<'_>,
) -> Result<Arc<Secret>, SecurityError> {
    let Layer { headers, value: encrypted_key, .. } = recipient;
    let family = suite.key_algorithm.map(Algorithm::family);
    if matches!(family, None | Some(Family::KeyWrap | Family::RsaOaep)) && headers.has_protected() {
        return Err(failed("the recipient has protected headers, which its algorithm cannot protect"));
    }
    let wraps = matches!(family, Some(Family::KeyWrap | Family::RsaOaep))
        || suite.key_algorithm.and_then(Algorithm::agreed_wrap).is_some();
    if !wraps && !encrypted_key.is_empty() {
        return Err(failed("the recipient has an encrypted key, which its algorithm does not take"));
    }
    let Some(key_algorithm) = suite.key_algorithm else { return secret_of(key).cloned() };
    pay_for(key_algorithm, key, Direction::Check, binding.budget)?;
    let secret = match key_algorithm.family() {
        Family::KeyWrap => secret_of(key)?.unwrap_key(encrypted_key)?,
        Family::RsaOaep => pair_of(key)?.decrypt_key(key_algorithm, encrypted_key)?,
        family => {
            let salt = headers.all.bytes(SALT, "the salt")?.unwrap_or_default();
            if salt.is_empty() && family != Family::EcdhEs {
                return Err(failed(format!("the recipient has no salt, which {key_algorithm} needs")));
            }
            binding.budget.spend_on_hashing(salt.len())?;
            let shared = match family {
                Family::Hkdf => Arc::clone(secret_of(key)?),
                Family::EcdhEs => Arc::new(agree_with_ephemeral(headers, pair_of(key)?)?),
                _ => Arc::new(agree_with_sender(headers, suite, key, local, identity, binding.budget)?),
            };
            let purpose = key_algorithm.agreed_wrap().unwrap_or(suite.content);
            let info = binding.kdf_context(purpose, headers.encoded_protected)?;
            let derived = derive(key_algorithm, &shared, salt, &info, purpose)?;
            if wraps { derived.unwrap_key(encrypted_key)? } else { derived }
        }
    };
    if suite.content.key_len() != Some(secret.len()) {
        return Err(failed(format!("the content key's length does not fit {}", suite.content)));
    }
    Ok(Arc::new(secret))
}

fn agree_with_ephemeral(headers: &Headers<'_>, own: &KeyPair) -> Result<Secret, SecurityError> {
    let encoded =
        headers.all.get(EPHEMERAL_KEY).ok_or_else(|| failed("the recipient has no ephemeral key"))?;
    own.agree(&read_public_key(encoded, own.kind)?)
}

/// The sender's static key must be one of the rule's, or certified by one of its CAs: a key that the bundle
/// merely brings proves nothing.
fn agree_with_sender(
    headers: &Headers<'_>,
    suite: Suite,
    key: &Key,
    local: &LocalParameters<'_>,
    identity: Identity<'_>,
    budget: &Budget,
) -> Result<Secret, SecurityError> {
    budget.spend(cost::KEY_COMPARISON * local.keys.len() as u64)?;
    let own = pair_of(key)?;
    let agree = |sender: &Key| {
        // We have only its public half, so it is checked as a key that we would encrypt to.
        let checked =
            suite.check(sender, local.algorithm, Direction::Protect).map_err(|error| error.to_string());
        let checked = checked.and_then(|()| check_certified_for(sender, identity.security_source));
        checked.map_err(|why| failed(format!("the sender's key does not suit: {why}")))?;
        own.agree(pair_of(sender)?)
    };
    let others = local.keys.iter().filter(|other| other.is_valid_at(local.now) && !other.same_material(key));
    let brought =
        headers.all.get(STATIC_KEY).map(|encoded| read_public_key(encoded, own.kind)).transpose()?;
    let is_named = |other: &&Arc<Key>| match (&brought, other.pair()) {
        (Some(brought), Some(pair)) => brought.same_public(pair),
        (None, Some(_)) => Party::SENDER.names(headers, other, budget),
        (_, None) => false,
    };
    if let Some(sender) = others.clone().find(is_named) {
        return agree(sender);
    }
    let mut outcome = Err(failed("the sender's static key is not among the rule's keys"));
    let authorities = others.clone().filter_map(|other| other.authority());
    for authority in authorities.filter(|_| Party::SENDER.has_certificate(headers)) {
        match Party::SENDER.certified_key(headers, authority, identity, budget) {
            Ok(sender) => return agree(&sender),
            Err(SecurityError::WorkLimit) => return Err(SecurityError::WorkLimit),
            Err(error) => outcome = Err(error),
        }
    }
    // If the rule has only one sender's key, that is tried whatever id the message gives it.
    let mut senders = others.filter(|other| other.names_a_sender());
    match (senders.next(), senders.next()) {
        (Some(only), None) if brought.is_none() && only.pair().is_some() => agree(only),
        _ => outcome,
    }
}

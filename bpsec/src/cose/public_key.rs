//! Signatures, key agreement, key transport and HKDF, from OpenSSL.
//!
//! Where OpenSSL fails on what a bundle gave it, that is a failed operation and no fault of ours.

use openssl::bn::BigNum;
use openssl::ecdsa::EcdsaSig;
use openssl::error::ErrorStack;
use openssl::md::{Md, MdRef};
use openssl::md_ctx::MdCtx;
use openssl::pkey::{Id, PKey, Private};
use openssl::pkey_ctx::{PkeyCtx, PkeyCtxRef};
use openssl::rsa::Padding;
use openssl::sign::{RsaPssSaltlen, Signer, Verifier};
use zeroize::Zeroizing;

use super::failed;
use crate::algorithm::Family;
use crate::crypto::Secret;
use crate::keys::KeyPair;
use crate::{Algorithm, SecurityError};

impl KeyPair {
    /// Signs the concatenated `parts`.
    pub(super) fn sign(&self, algorithm: Algorithm, parts: &[&[u8]]) -> Result<Vec<u8>, SecurityError> {
        let private = self.private_half()?;
        if !streams(algorithm) {
            return Ok(Signer::new_without_digest(private)?.sign_oneshot_to_vec(&parts.concat())?);
        }
        let (mut context, mut signature) = (MdCtx::new()?, Vec::new());
        pad_signature(context.digest_sign_init(Some(hash(algorithm)), private)?, algorithm)?;
        parts.iter().try_for_each(|part| context.digest_sign_update(part))?;
        context.digest_sign_final_to_vec(&mut signature)?;
        if algorithm.family() != Family::Ecdsa {
            return Ok(signature);
        }
        // COSE has the two numbers side by side, where OpenSSL has DER (RFC 9053 section 2.1).
        let (numbers, len) = (EcdsaSig::from_der(&signature)?, self.kind.scalar_len() as i32);
        Ok([numbers.r().to_vec_padded(len)?, numbers.s().to_vec_padded(len)?].concat())
    }

    pub(super) fn verifies(&self, algorithm: Algorithm, parts: &[&[u8]], signature: &[u8]) -> bool {
        let ecdsa = algorithm.family() == Family::Ecdsa;
        let verify = || -> Result<bool, ErrorStack> {
            if !streams(algorithm) {
                return Verifier::new_without_digest(&self.public)?
                    .verify_oneshot(signature, &parts.concat());
            }
            let mut context = MdCtx::new()?;
            pad_signature(context.digest_verify_init(Some(hash(algorithm)), &self.public)?, algorithm)?;
            parts.iter().try_for_each(|part| context.digest_verify_update(part))?;
            if !ecdsa {
                return context.digest_verify_final(signature);
            }
            let (r, s) = signature.split_at(signature.len() / 2);
            let numbers = EcdsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?;
            context.digest_verify_final(&numbers.to_der()?)
        };
        let len = if ecdsa { 2 * self.kind.scalar_len() } else { self.public.size() };
        signature.len() == len && verify().unwrap_or(false)
    }

    /// The ECDH secret of our private half and the public half of `other`.
    pub(super) fn agree(&self, other: &Self) -> Result<Secret, SecurityError> {
        let (private, mut secret) = (self.private_half()?, Zeroizing::new(Vec::new()));
        let mut context = PkeyCtx::new(private)?;
        context.derive_init()?;
        let agreed = context.derive_set_peer(&other.public).and_then(|()| context.derive_to_vec(&mut secret));
        agreed.map(|_| Secret::new(secret)).map_err(|_| {
            failed(format!("its {} key cannot agree with this {} key", self.kind.name(), other.kind.name()))
        })
    }

    pub(super) fn encrypt_key(&self, algorithm: Algorithm, key: &Secret) -> Result<Vec<u8>, SecurityError> {
        let (mut context, mut encrypted) = (PkeyCtx::new(&self.public)?, Vec::new());
        context.encrypt_init()?;
        pad_key(&mut context, algorithm)?;
        context.encrypt_to_vec(key.expose(), &mut encrypted)?;
        Ok(encrypted)
    }

    pub(super) fn decrypt_key(
        &self,
        algorithm: Algorithm,
        encrypted: &[u8],
    ) -> Result<Secret, SecurityError> {
        let (mut context, mut key) = (PkeyCtx::new(self.private_half()?)?, Zeroizing::new(Vec::new()));
        context.decrypt_init()?;
        pad_key(&mut context, algorithm)?;
        // One message for every cause, so that none can serve as an oracle (RFC 8017 section 7.1.2).
        context
            .decrypt_to_vec(encrypted, &mut key)
            .map_err(|_| failed("the content key does not decrypt"))?;
        Ok(Secret::new(key))
    }

    fn private_half(&self) -> Result<&PKey<Private>, SecurityError> {
        self.private.as_ref().ok_or_else(|| failed("it is only a public key"))
    }
}

/// HKDF with the hash of `key_algorithm`, making a key for `purpose`.
pub(super) fn derive(
    key_algorithm: Algorithm,
    secret: &Secret,
    salt: &[u8],
    info: &[u8],
    purpose: Algorithm,
) -> Result<Secret, SecurityError> {
    let (mut context, mut key) = (PkeyCtx::new_id(Id::HKDF)?, Zeroizing::new(vec![0; purpose.bits() / 8]));
    context.derive_init()?;
    context.set_hkdf_md(hash(key_algorithm))?;
    context.set_hkdf_key(secret.expose())?;
    let salted = if salt.is_empty() { Ok(()) } else { context.set_hkdf_salt(salt) };
    let derived =
        salted.and_then(|()| context.add_hkdf_info(info)).and_then(|()| context.derive(Some(&mut key)));
    derived
        .map(|_| Secret::new(key))
        .map_err(|_| failed("the salt or the KDF context is too long for OpenSSL"))
}

/// OpenSSL takes the message of EdDSA and ML-DSA only in one piece.
fn streams(algorithm: Algorithm) -> bool {
    matches!(algorithm.family(), Family::Ecdsa | Family::RsaPss)
}

fn hash(algorithm: Algorithm) -> &'static MdRef {
    match algorithm.bits() {
        256 => Md::sha256(),
        384 => Md::sha384(),
        _ => Md::sha512(),
    }
}

/// RFC 8230 section 2.
fn pad_signature<T>(context: &mut PkeyCtxRef<T>, algorithm: Algorithm) -> Result<(), ErrorStack> {
    if algorithm.family() != Family::RsaPss {
        return Ok(());
    }
    context.set_rsa_padding(Padding::PKCS1_PSS)?;
    context.set_rsa_mgf1_md(hash(algorithm))?;
    context.set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH)
}

/// RFC 8230 section 3.
fn pad_key<T>(context: &mut PkeyCtxRef<T>, algorithm: Algorithm) -> Result<(), ErrorStack> {
    context.set_rsa_padding(Padding::PKCS1_OAEP)?;
    context.set_rsa_oaep_md(hash(algorithm))?;
    context.set_rsa_mgf1_md(hash(algorithm))
}

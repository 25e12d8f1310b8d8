//! An asymmetric key: its public half, and its private half and certificates where we have them.

use openssl::ec::{EcGroup, EcKey};
use openssl::pkey::{PKey, Private, Public};
use openssl::rsa::Rsa;

use super::parts::Parts;
use super::{Certificate, Form, Kind};
use crate::{SecurityError, random_bytes};

/// RFC 8230 section 6.1.
const MIN_RSA_BITS: u32 = 2048;
const NEW_RSA_BITS: u32 = 3072;

/// OpenSSL wipes the private half when it is dropped.
pub(crate) struct KeyPair {
    pub kind: Kind,
    pub public: PKey<Public>,
    pub private: Option<PKey<Private>>,
    /// The key's own certificate first, then its issuers.
    pub chain: Vec<Certificate>,
}

impl KeyPair {
    pub fn from_public(public: PKey<Public>) -> Result<Self, String> {
        let kind = Kind::of(&public).ok_or("its key type or curve is not supported")?;
        if kind == Kind::Rsa && public.bits() < MIN_RSA_BITS {
            return Err(format!("it has {} bits, and RSA needs at least {MIN_RSA_BITS}", public.bits()));
        }
        Ok(Self { kind, public, private: None, chain: Vec::new() })
    }

    pub fn from_private(private: PKey<Private>) -> Result<Self, String> {
        let public = private.public_key_to_der().and_then(|der| PKey::public_key_from_der(&der));
        let public = public.map_err(|_| "its public half cannot be derived")?;
        Ok(Self { private: Some(private), ..Self::from_public(public)? })
    }

    pub fn generate(kind: Kind) -> Result<Self, SecurityError> {
        kind.check_supported().map_err(SecurityError::Fault)?;
        match kind.form() {
            Form::Ec => {
                let group = EcGroup::from_curve_name(kind.nid())?;
                let key = EcKey::generate(&group)?;
                let public = PKey::from_ec_key(EcKey::from_public_key(&group, key.public_key())?)?;
                Ok(Self { kind, public, private: Some(PKey::from_ec_key(key)?), chain: Vec::new() })
            }
            Form::Rsa => Self::from_private(PKey::from_rsa(Rsa::generate(NEW_RSA_BITS)?)?),
            Form::Okp => Parts(vec![("d", random_bytes(kind.scalar_len())?)]).into_pair(kind),
            Form::Akp => Parts(vec![("priv", random_bytes(kind.scalar_len())?)]).into_pair(kind),
        }
        .map_err(SecurityError::Fault)
    }

    pub fn same_public(&self, other: &Self) -> bool {
        self.kind == other.kind && self.public.public_eq(&other.public)
    }

    /// About as strong as AES-128, so that SHA-256 and AES-128 take nothing from it.
    pub fn is_small(&self) -> bool {
        matches!(self.kind, Kind::P256 | Kind::X25519)
            || self.kind == Kind::Rsa && self.public.bits() < NEW_RSA_BITS
    }

    pub fn description(&self) -> String {
        let size = if self.kind == Kind::Rsa { format!("-{}", self.public.bits()) } else { String::new() };
        let half = if self.private.is_some() { "private" } else { "public" };
        let certified = if self.chain.is_empty() { "" } else { ", with a certificate" };
        format!("{}{size} {half}{certified}", self.kind.name())
    }
}

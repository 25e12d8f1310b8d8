//! The types of asymmetric key, and how JWK and COSE spell each.

use openssl::nid::Nid;
use openssl::pkey::{KeyType, PKey, Public};

use crate::Algorithm;
use crate::algorithm::Family;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    P256,
    P384,
    P521,
    Ed25519,
    Ed448,
    X25519,
    X448,
    Rsa,
    MlDsa44,
    MlDsa65,
    MlDsa87,
}

/// The form of a key's members: its `kty`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Okp = 1,
    Ec = 2,
    Rsa = 3,
    Akp = 7,
}

/// With their COSE code points.
const CURVES: [(Kind, i64); 7] = [
    (Kind::P256, 1),
    (Kind::P384, 2),
    (Kind::P521, 3),
    (Kind::X25519, 4),
    (Kind::X448, 5),
    (Kind::Ed25519, 6),
    (Kind::Ed448, 7),
];

impl Form {
    pub const ALL: [Self; 4] = [Self::Okp, Self::Ec, Self::Rsa, Self::Akp];

    pub fn name(self) -> &'static str {
        match self {
            Self::Okp => "OKP",
            Self::Ec => "EC",
            Self::Rsa => "RSA",
            Self::Akp => "AKP",
        }
    }

    /// The JWK name and the COSE label of each member that holds bytes.
    pub fn members(self) -> &'static [(&'static str, i64)] {
        match self {
            Self::Okp => &[("x", -2), ("d", -4)],
            Self::Ec => &[("x", -2), ("y", -3), ("d", -4)],
            Self::Rsa => {
                &[("n", -1), ("e", -2), ("d", -3), ("p", -4), ("q", -5), ("dp", -6), ("dq", -7), ("qi", -8)]
            }
            Self::Akp => &[("pub", -1), ("priv", -2)],
        }
    }

    /// The kind of a key of this form with the given `crv` and `alg`, or why it cannot be used.
    pub fn kind(self, curve: Option<Kind>, algorithm: Option<Algorithm>) -> Result<Kind, String> {
        let (kind, problem) = match self {
            Self::Rsa => return Ok(Kind::Rsa),
            Self::Akp => (algorithm.and_then(Kind::usual_for), "it names no ML-DSA algorithm"),
            Self::Okp | Self::Ec => (curve, "it names no supported curve for its key type"),
        };
        let kind = kind.filter(|kind| kind.form() == self).ok_or(problem)?;
        kind.check_supported().map(|()| kind)
    }
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::P256 => "P-256",
            Self::P384 => "P-384",
            Self::P521 => "P-521",
            Self::Ed25519 => "Ed25519",
            Self::Ed448 => "Ed448",
            Self::X25519 => "X25519",
            Self::X448 => "X448",
            Self::Rsa => "RSA",
            Self::MlDsa44 => "ML-DSA-44",
            Self::MlDsa65 => "ML-DSA-65",
            Self::MlDsa87 => "ML-DSA-87",
        }
    }

    pub fn form(self) -> Form {
        match self {
            Self::P256 | Self::P384 | Self::P521 => Form::Ec,
            Self::Ed25519 | Self::Ed448 | Self::X25519 | Self::X448 => Form::Okp,
            Self::Rsa => Form::Rsa,
            Self::MlDsa44 | Self::MlDsa65 | Self::MlDsa87 => Form::Akp,
        }
    }

    pub fn curve_named(name: &str) -> Option<Self> {
        CURVES.iter().map(|&(kind, _)| kind).find(|kind| kind.name() == name)
    }

    pub fn from_cose_curve(code: i64) -> Option<Self> {
        CURVES.iter().find(|(_, known)| *known == code).map(|&(kind, _)| kind)
    }

    pub fn cose_curve(self) -> Option<i64> {
        CURVES.iter().find(|(kind, _)| *kind == self).map(|&(_, code)| code)
    }

    pub fn of(key: &PKey<Public>) -> Option<Self> {
        if key.is_a(KeyType::EC) {
            let nid = key.ec_key().ok()?.group().curve_name()?;
            return [Self::P256, Self::P384, Self::P521].into_iter().find(|kind| kind.nid() == nid);
        }
        let others = [Self::Rsa, Self::MlDsa44, Self::MlDsa65, Self::MlDsa87];
        CURVES.iter().map(|&(kind, _)| kind).chain(others).find(|kind| key.is_a(kind.key_type()))
    }

    pub(super) fn key_type(self) -> KeyType {
        match self {
            Self::P256 | Self::P384 | Self::P521 => KeyType::EC,
            Self::Ed25519 => KeyType::ED25519,
            Self::Ed448 => KeyType::ED448,
            Self::X25519 => KeyType::X25519,
            Self::X448 => KeyType::X448,
            Self::Rsa => KeyType::RSA,
            Self::MlDsa44 => KeyType::ML_DSA_44,
            Self::MlDsa65 => KeyType::ML_DSA_65,
            Self::MlDsa87 => KeyType::ML_DSA_87,
        }
    }

    pub(super) fn nid(self) -> Nid {
        match self {
            Self::P256 => Nid::X9_62_PRIME256V1,
            Self::P384 => Nid::SECP384R1,
            Self::P521 => Nid::SECP521R1,
            _ => Nid::UNDEF,
        }
    }

    /// The bytes in a private key or seed, and in a coordinate of a NIST curve. Not for RSA.
    pub fn scalar_len(self) -> usize {
        match self {
            Self::P384 => 48,
            Self::P521 => 66,
            Self::Ed448 => 57,
            Self::X448 => 56,
            _ => 32,
        }
    }

    pub(super) fn check_supported(self) -> Result<(), String> {
        if self.form() == Form::Akp && !cfg!(ml_dsa) {
            let linked = openssl::version::version();
            return Err(format!("it is an ML-DSA key, which needs OpenSSL 3.5, and this build has {linked}"));
        }
        Ok(())
    }

    /// The kind of a new key for an asymmetric algorithm.
    pub fn usual_for(algorithm: Algorithm) -> Option<Self> {
        let preferred = [Self::P384, Self::P256, Self::P521, Self::Ed25519, Self::Rsa];
        let mut kinds = preferred.into_iter().chain([Self::MlDsa44, Self::MlDsa65, Self::MlDsa87]);
        kinds.find(|kind| kind.fits(algorithm))
    }

    pub fn fits(self, algorithm: Algorithm) -> bool {
        match algorithm.family() {
            Family::Ecdsa | Family::EdDsa | Family::MlDsa => self.signature() == Some(algorithm),
            Family::RsaPss | Family::RsaOaep => self == Self::Rsa,
            Family::EcdhEs | Family::EcdhSs => {
                self.form() == Form::Ec || matches!(self, Self::X25519 | Self::X448)
            }
            Family::Hmac | Family::Gcm | Family::KeyWrap | Family::Hkdf => false,
        }
    }

    /// How it signs where nothing names an algorithm.
    pub fn signature(self) -> Option<Algorithm> {
        Some(match self {
            Self::P256 => Algorithm::Es256,
            Self::P384 => Algorithm::Es384,
            Self::P521 => Algorithm::Es512,
            Self::Ed25519 | Self::Ed448 => Algorithm::EdDsa,
            Self::Rsa => Algorithm::Ps384,
            Self::MlDsa44 => Algorithm::MlDsa44,
            Self::MlDsa65 => Algorithm::MlDsa65,
            Self::MlDsa87 => Algorithm::MlDsa87,
            Self::X25519 | Self::X448 => return None,
        })
    }
}

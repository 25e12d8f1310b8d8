use std::fmt;
use std::str::FromStr;

use coset::iana;

use crate::Service;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    Hmac,
    Gcm,
    KeyWrap,
    Hkdf,
    Ecdsa,
    RsaPss,
    EdDsa,
    MlDsa,
    /// ECDH with an ephemeral key of the sender.
    EcdhEs,
    /// ECDH with the sender's static key.
    EcdhSs,
    RsaOaep,
}

macro_rules! algorithms {
    ($($variant:ident $name:literal $family:ident $bits:literal $cose:ident,)*) => {
        /// An algorithm that a key or a rule can name: by its JOSE name, or its COSE name where it has none.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Algorithm {
            $(#[doc = concat!("`", $name, "`.")] $variant,)*
        }

        impl Algorithm {
            /// Every algorithm that is supported.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// Its name in key files and rules.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            pub(crate) fn family(self) -> Family {
                match self {
                    $(Self::$variant => Family::$family,)*
                }
            }

            /// The size of its hash, or of its key if it is AES. Zero where the key's type decides.
            pub(crate) fn bits(self) -> usize {
                match self {
                    $(Self::$variant => $bits,)*
                }
            }

            /// The code point that we write.
            pub(crate) fn cose(self) -> iana::Algorithm {
                match self {
                    $(Self::$variant => iana::Algorithm::$cose,)*
                }
            }
        }
    };
}

algorithms! {
    Hs256 "HS256" Hmac 256 HMAC_256_256,
    Hs384 "HS384" Hmac 384 HMAC_384_384,
    Hs512 "HS512" Hmac 512 HMAC_512_512,
    A128Gcm "A128GCM" Gcm 128 A128GCM,
    A256Gcm "A256GCM" Gcm 256 A256GCM,
    A128Kw "A128KW" KeyWrap 128 A128KW,
    A192Kw "A192KW" KeyWrap 192 A192KW,
    A256Kw "A256KW" KeyWrap 256 A256KW,
    Hkdf256 "direct+HKDF-SHA-256" Hkdf 256 Direct_HKDF_SHA_256,
    Hkdf512 "direct+HKDF-SHA-512" Hkdf 512 Direct_HKDF_SHA_512,
    Es256 "ES256" Ecdsa 256 ESP256,
    Es384 "ES384" Ecdsa 384 ESP384,
    Es512 "ES512" Ecdsa 512 ESP512,
    Ps256 "PS256" RsaPss 256 PS256,
    Ps384 "PS384" RsaPss 384 PS384,
    Ps512 "PS512" RsaPss 512 PS512,
    EdDsa "EdDSA" EdDsa 0 EdDSA,
    MlDsa44 "ML-DSA-44" MlDsa 0 ML_DSA_44,
    MlDsa65 "ML-DSA-65" MlDsa 0 ML_DSA_65,
    MlDsa87 "ML-DSA-87" MlDsa 0 ML_DSA_87,
    EcdhEsHkdf256 "ECDH-ES+HKDF-256" EcdhEs 256 ECDH_ES_HKDF_256,
    EcdhEsHkdf512 "ECDH-ES+HKDF-512" EcdhEs 512 ECDH_ES_HKDF_512,
    EcdhEsA128Kw "ECDH-ES+A128KW" EcdhEs 256 ECDH_ES_A128KW,
    EcdhEsA256Kw "ECDH-ES+A256KW" EcdhEs 256 ECDH_ES_A256KW,
    EcdhSsHkdf256 "ECDH-SS+HKDF-256" EcdhSs 256 ECDH_SS_HKDF_256,
    EcdhSsHkdf512 "ECDH-SS+HKDF-512" EcdhSs 512 ECDH_SS_HKDF_512,
    EcdhSsA128Kw "ECDH-SS+A128KW" EcdhSs 256 ECDH_SS_A128KW,
    EcdhSsA256Kw "ECDH-SS+A256KW" EcdhSs 256 ECDH_SS_A256KW,
    RsaOaep256 "RSA-OAEP-256" RsaOaep 256 RSAES_OAEP_SHA_256,
    RsaOaep512 "RSA-OAEP-512" RsaOaep 512 RSAES_OAEP_SHA_512,
}

/// Second names and code points (RFC 9864). The key fixes the curve, so both of a pair are one computation.
const SYNONYMS: [(Algorithm, &str, i64); 5] = [
    (Algorithm::Es256, "ESP256", -7),
    (Algorithm::Es384, "ESP384", -35),
    (Algorithm::Es512, "ESP512", -36),
    (Algorithm::EdDsa, "Ed25519", -19),
    (Algorithm::EdDsa, "Ed448", -53),
];

impl Algorithm {
    pub(crate) fn from_cose(code: i64) -> Option<Self> {
        let synonym = || SYNONYMS.iter().find(|(.., other)| *other == code).map(|(algorithm, ..)| algorithm);
        Self::ALL.iter().find(|algorithm| algorithm.cose() as i64 == code).or_else(synonym).copied()
    }

    /// The service that this algorithm provides by itself; none for one that only carries a content key.
    pub(crate) fn service(self) -> Option<Service> {
        match self.family() {
            Family::Hmac | Family::Ecdsa | Family::RsaPss | Family::EdDsa | Family::MlDsa => {
                Some(Service::Bib)
            }
            Family::Gcm => Some(Service::Bcb),
            _ => None,
        }
    }

    pub(crate) fn is_key_wrap(self) -> bool {
        self.family() == Family::KeyWrap
    }

    /// Whether a source needs a [`sender_key`](crate::SourceParameters::sender_key), as for ECDH-SS.
    pub fn needs_sender_key(self) -> bool {
        self.family() == Family::EcdhSs
    }

    /// The key wrap for which this key agreement makes the key; none if it makes the content key itself.
    pub(crate) fn agreed_wrap(self) -> Option<Self> {
        match self {
            Self::EcdhEsA128Kw | Self::EcdhSsA128Kw => Some(Self::A128Kw),
            Self::EcdhEsA256Kw | Self::EcdhSsA256Kw => Some(Self::A256Kw),
            _ => None,
        }
    }

    /// The bytes in a symmetric key of this algorithm. HMAC and HKDF take other lengths too.
    pub fn key_len(self) -> Option<usize> {
        match self.family() {
            Family::Hmac | Family::Gcm | Family::KeyWrap => Some(self.bits() / 8),
            Family::Hkdf => Some(32),
            _ => None,
        }
    }
}

impl FromStr for Algorithm {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let names = Self::ALL.iter().map(|&algorithm| (algorithm, algorithm.name()));
        let mut names = names.chain(SYNONYMS.map(|(algorithm, name, _)| (algorithm, name)));
        let found = names.find(|(_, known)| known.eq_ignore_ascii_case(name)).map(|(algorithm, _)| algorithm);
        found.ok_or_else(|| format!("the algorithm {name:?} is not supported"))
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

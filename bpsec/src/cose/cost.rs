//! What each step costs a bundle's [`Budget`](crate::work::Budget), in units of about a microsecond.
//!
//! The figures are fitted to the CPU time of the bundles in `policy/tests/engine/cose_costly.rs`.

use openssl::pkey::{PKey, Public};

use crate::Work;
use crate::keys::{Authority, Certificate, Direction, KeyPair, Kind};

/// Comparing a key with one of the rule's.
pub(super) const KEY_COMPARISON: u64 = 4;
/// Setting up a key wrap or HKDF, and the key that it gives.
pub(super) const KEY_DERIVATION: u64 = 16;
/// Setting up the hash of one certificate.
pub(super) const THUMBPRINT: u64 = 2;
/// A signature of a kind that only an issuer can have, such as DSA or one on a binary curve.
const OTHER_VERIFICATION: u64 = 10_000;

/// Trying a message, a signer or a recipient, apart from its cryptography. Each try may copy the security source,
/// or print it in an error.
pub(super) fn layer(security_source_len: usize) -> u64 {
    8 + security_source_len as u64 / 12
}

/// Reading CBOR, which at worst has an item in each byte.
pub(super) fn parsing(len: usize) -> u64 {
    len as u64 / 32
}

/// Reading a certificate. `x509-cert` sorts the attributes of a name in quadratic time, and each has an OID.
pub(super) fn certificate(der: &[u8]) -> u64 {
    const OID_TAG: u8 = 6;
    let most_attributes = der.iter().filter(|&&byte| byte == OID_TAG).count() as u64;
    300 + der.len() as u64 / 8 + most_attributes.saturating_pow(2) / 16
}

/// Validating a path. OpenSSL checks signatures only once the path has reached an anchor.
pub(super) fn path(authority: &Authority, leaf: &Certificate, offered: &[Certificate]) -> u64 {
    let issued_one =
        |issuer: &&Certificate| offered.iter().chain([leaf]).any(|other| other.names_issuer(issuer));
    let check =
        |issuer: &Certificate| issuer.openssl_key().map_or(0, |key| verification_by(&key, Kind::of(&key)));
    let signatures = authority.anchors().filter(issued_one).map(check).max().map_or(0, |by_anchor| {
        let links = offered.iter().filter(|link| authority.anchors().all(|anchor| anchor.der != link.der));
        by_anchor + links.filter(issued_one).map(check).sum::<u64>()
    });
    50 + 5 * authority.anchors().count() as u64 + signatures
}

pub(super) fn verification(pair: &KeyPair) -> u64 {
    verification_by(&pair.public, Some(pair.kind))
}

fn verification_by(key: &PKey<Public>, kind: Option<Kind>) -> u64 {
    match kind {
        Some(Kind::P256 | Kind::X25519) => 130,
        Some(Kind::Ed25519) => 220,
        Some(Kind::P384) => 1150,
        Some(Kind::P521) => 2500,
        Some(Kind::Ed448 | Kind::X448 | Kind::MlDsa44 | Kind::MlDsa65 | Kind::MlDsa87) => 600,
        // Whoever makes an RSA key chooses both numbers, and a long exponent costs as much as a private one.
        Some(Kind::Rsa) | None => key.rsa().map_or(OTHER_VERIFICATION, |rsa| {
            let (modulus, exponent) = (rsa.n().num_bits().unsigned_abs(), rsa.e().num_bits().unsigned_abs());
            50 + u64::from(modulus.div_ceil(1024)).pow(2).saturating_mul(exponent.into()) / 2
        }),
    }
}

/// Signing, or decrypting a content key with RSA.
pub(super) fn private_operation(pair: &KeyPair) -> u64 {
    match pair.kind {
        // The size is the operator's choice, so the limit leaves room for one use of any key.
        Kind::Rsa => {
            (200 + 120 * u64::from(pair.public.bits().div_ceil(1024)).pow(3)).min(Work::LIMIT * 2 / 3)
        }
        Kind::MlDsa44 | Kind::MlDsa65 | Kind::MlDsa87 => 2500,
        _ => verification(pair) * 3 / 2,
    }
}

/// ECDH. A source makes an ephemeral key as well.
pub(super) fn agreement(pair: &KeyPair, direction: Direction) -> u64 {
    verification(pair) * if direction == Direction::Protect { 3 } else { 2 }
}

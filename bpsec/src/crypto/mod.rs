//! The symmetric primitives, from OpenSSL, arranged so that a key is set up once and not for each bundle.

mod gcm;
mod hmac;
mod key_wrap;
mod random;
mod secret;

pub(crate) use gcm::{IV_LEN, TAG_LEN};
pub use openssl::sha::sha256;
pub use random::random_bytes;
pub(crate) use random::random_iv;
pub(crate) use secret::Secret;

/// Compares in constant time and at full length.
pub(crate) fn same_bytes(left: &[u8], right: &[u8]) -> bool {
    constant_time_eq::constant_time_eq(left, right)
}

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use openssl::cipher_ctx::CipherCtx;
use zeroize::Zeroizing;

use super::hmac::KeyedHmacs;
use crate::SecurityError;

/// A symmetric key, with the keyed states made from it. All of them are wiped when it is dropped.
pub(crate) struct Secret {
    pub(super) bytes: Zeroizing<Vec<u8>>,
    pub(super) hmacs: KeyedHmacs,
    /// Keyed contexts that no thread is using.
    pub(super) idle_ciphers: Mutex<Vec<CipherCtx>>,
    pub(super) encryptions: AtomicU64,
}

impl Secret {
    pub fn new(bytes: Zeroizing<Vec<u8>>) -> Self {
        Self {
            bytes,
            hmacs: KeyedHmacs::default(),
            idle_ciphers: Mutex::default(),
            encryptions: AtomicU64::new(0),
        }
    }

    pub fn random(len: usize) -> Result<Self, SecurityError> {
        super::random_bytes(len).map(Self::new)
    }

    pub fn expose(&self) -> &[u8] {
        &self.bytes
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn encryptions(&self) -> u64 {
        self.encryptions.load(Ordering::Relaxed)
    }
}

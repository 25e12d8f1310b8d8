//! AES key wrap (RFC 3394).

use openssl::cipher::{Cipher, CipherRef};
use openssl::cipher_ctx::{CipherCtx, CipherCtxFlags};
use zeroize::Zeroizing;

use super::Secret;
use crate::SecurityError;

const SEMIBLOCK: usize = 8;
/// A key of 16 bytes up to one SHA-512 block, and the integrity value.
const WRAPPED_LENS: std::ops::RangeInclusive<usize> = 24..=136;

impl Secret {
    pub fn wrap(&self, content_key: &Secret) -> Result<Vec<u8>, SecurityError> {
        let (mut cipher, algorithm) = self.wrapping_cipher()?;
        cipher.encrypt_init(Some(algorithm), Some(&self.bytes), None)?;
        let mut wrapped = vec![0; content_key.len() + 2 * SEMIBLOCK];
        let len = cipher.cipher_update(content_key.expose(), Some(&mut wrapped))?;
        wrapped.truncate(len);
        Ok(wrapped)
    }

    pub fn unwrap_key(&self, wrapped: &[u8]) -> Result<Secret, SecurityError> {
        if !WRAPPED_LENS.contains(&wrapped.len()) || !wrapped.len().is_multiple_of(SEMIBLOCK) {
            return Err(SecurityError::Failed(format!("a wrapped key cannot have {} bytes", wrapped.len())));
        }
        let (mut cipher, algorithm) = self.wrapping_cipher()?;
        cipher.decrypt_init(Some(algorithm), Some(&self.bytes), None)?;
        let mut key = Zeroizing::new(vec![0; wrapped.len() + 2 * SEMIBLOCK]);
        match cipher.cipher_update(wrapped, Some(&mut key)) {
            Ok(len) if len == wrapped.len() - SEMIBLOCK => key.truncate(len),
            _ => return Err(SecurityError::Failed("the wrapped key does not unwrap".into())),
        }
        Ok(Secret::new(key))
    }

    fn wrapping_cipher(&self) -> Result<(CipherCtx, &'static CipherRef), SecurityError> {
        let algorithm = match self.len() {
            16 => Cipher::aes_128_wrap(),
            24 => Cipher::aes_192_wrap(),
            32 => Cipher::aes_256_wrap(),
            len => return Err(SecurityError::Failed(format!("a key of {len} bytes cannot wrap another"))),
        };
        let mut cipher = CipherCtx::new()?;
        cipher.set_flags(CipherCtxFlags::FLAG_WRAP_ALLOW);
        Ok((cipher, algorithm))
    }
}

//! AES-GCM, in place.

use std::sync::atomic::Ordering;

use openssl::cipher::Cipher;
use openssl::cipher_ctx::CipherCtx;
use openssl::error::ErrorStack;

use super::Secret;
use crate::SecurityError;

pub(crate) const IV_LEN: usize = 12;
pub(crate) const TAG_LEN: usize = 16;
/// OpenSSL takes lengths as `int`.
const MAX_UPDATE: usize = 1 << 30;
const SCRATCH_LEN: usize = 16 * 1024;

#[derive(Clone, Copy)]
enum Direction {
    Encrypt,
    Decrypt,
}

impl Secret {
    /// Encrypts `data` and gives the tag.
    pub fn seal(&self, iv: &[u8], aad: &[u8], data: &mut [u8]) -> Result<[u8; TAG_LEN], SecurityError> {
        self.encryptions.fetch_add(1, Ordering::Relaxed);
        self.with_cipher(Direction::Encrypt, iv, aad, |cipher| {
            let mut tag = [0; TAG_LEN];
            transform(cipher, data)?;
            cipher.cipher_final(&mut [])?;
            cipher.tag(&mut tag).map(|()| tag)
        })
    }

    /// Decrypts `data` if the tag is right. Otherwise `data` is left as it was, for the next key.
    pub fn open(
        &self,
        iv: &[u8],
        aad: &[u8],
        tag: &[u8; TAG_LEN],
        data: &mut [u8],
    ) -> Result<bool, SecurityError> {
        let authentic = self.with_cipher(Direction::Decrypt, iv, aad, |cipher| {
            transform(cipher, data)?;
            tag_matches(cipher, tag)
        })?;
        if !authentic {
            // Counter mode is its own inverse.
            self.with_cipher(Direction::Decrypt, iv, &[], |cipher| transform(cipher, data))?;
        }
        Ok(authentic)
    }

    /// Checks the tag and keeps no plaintext.
    pub fn authenticate(
        &self,
        iv: &[u8],
        aad: &[u8],
        tag: &[u8; TAG_LEN],
        data: &[u8],
    ) -> Result<bool, SecurityError> {
        self.with_cipher(Direction::Decrypt, iv, aad, |cipher| {
            let mut scratch = vec![0; data.len().min(SCRATCH_LEN)];
            for chunk in data.chunks(SCRATCH_LEN) {
                cipher.cipher_update(chunk, Some(&mut scratch))?;
            }
            tag_matches(cipher, tag)
        })
    }

    fn with_cipher<T>(
        &self,
        direction: Direction,
        iv: &[u8],
        aad: &[u8],
        work: impl FnOnce(&mut CipherCtx) -> Result<T, ErrorStack>,
    ) -> Result<T, SecurityError> {
        // Only contexts set up for the usual IV length are kept.
        let pool = Some(&self.idle_ciphers).filter(|_| iv.len() == IV_LEN);
        let idle = pool.and_then(|pool| pool.lock().ok()?.pop());
        let mut cipher = match idle {
            Some(cipher) => cipher,
            None => self.keyed_cipher(iv.len())?,
        };
        match direction {
            Direction::Encrypt => cipher.encrypt_init(None, None, Some(iv))?,
            Direction::Decrypt => cipher.decrypt_init(None, None, Some(iv))?,
        }
        for chunk in aad.chunks(MAX_UPDATE) {
            cipher.cipher_update(chunk, None)?;
        }
        let result = work(&mut cipher)?;
        if let Some(Ok(mut pool)) = pool.map(|pool| pool.lock()) {
            pool.push(cipher);
        }
        Ok(result)
    }

    fn keyed_cipher(&self, iv_len: usize) -> Result<CipherCtx, SecurityError> {
        let algorithm = match self.len() {
            16 => Cipher::aes_128_gcm(),
            24 => Cipher::aes_192_gcm(),
            32 => Cipher::aes_256_gcm(),
            len => return Err(SecurityError::Failed(format!("an AES key cannot have {len} bytes"))),
        };
        let mut cipher = CipherCtx::new()?;
        cipher.encrypt_init(Some(algorithm), Some(&self.bytes), None)?;
        cipher.set_iv_length(iv_len)?;
        Ok(cipher)
    }
}

fn transform(cipher: &mut CipherCtx, data: &mut [u8]) -> Result<(), ErrorStack> {
    data.chunks_mut(MAX_UPDATE)
        .try_for_each(|chunk| cipher.cipher_update_inplace(chunk, chunk.len()).map(drop))
}

fn tag_matches(cipher: &mut CipherCtx, tag: &[u8; TAG_LEN]) -> Result<bool, ErrorStack> {
    cipher.set_tag(tag)?;
    Ok(cipher.cipher_final(&mut []).is_ok())
}

#[cfg(test)]
mod tests {
    use openssl::symm;

    use super::*;

    #[test]
    fn reused_contexts_agree_with_fresh_ones_at_every_iv_length() {
        let (secret, wrong) = (Secret::random(32).unwrap(), Secret::random(32).unwrap());
        for (iv_len, data_len) in [(12, 0), (12, 33), (8, 5), (16, 40_000), (12, 40_000), (12, 1)] {
            let (iv, plaintext, mut tag) = (vec![7; iv_len], vec![3; data_len], [0; TAG_LEN]);
            let aes = symm::Cipher::aes_256_gcm();
            let expected =
                symm::encrypt_aead(aes, secret.expose(), Some(&iv), b"aad", &plaintext, &mut tag).unwrap();

            let mut data = plaintext.clone();
            assert_eq!(secret.seal(&iv, b"aad", &mut data).unwrap(), tag);
            assert!(secret.authenticate(&iv, b"aad", &tag, &data).unwrap());
            assert!(!secret.authenticate(&iv, b"other", &tag, &data).unwrap());
            assert!(!wrong.open(&iv, b"aad", &tag, &mut data).unwrap());
            assert_eq!(data, expected, "a wrong key leaves the ciphertext");
            assert!(secret.open(&iv, b"aad", &tag, &mut data).unwrap());
            assert_eq!(data, plaintext);
        }
    }
}

//! The bare cryptography for one payload: keyed once, on data that is already in the cache where it fits.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::Result;
use openssl::cipher::Cipher;
use openssl::cipher_ctx::CipherCtx;
use openssl::sha::Sha256;

/// Microseconds for an HMAC-SHA256: the inner and the outer hash, each from a state that has taken its key block.
pub fn hmac(size: usize, interval: Duration) -> Result<f64> {
    let (data, mut keyed) = (vec![0x5a; size], Sha256::new());
    keyed.update(&[0x36; 64]);
    time(interval, || {
        let (mut inner, mut outer) = (keyed.clone(), keyed.clone());
        inner.update(black_box(&data));
        outer.update(&inner.finish());
        black_box(outer.finish());
        Ok(())
    })
}

/// Microseconds for AES-256-GCM in place, with a new IV.
pub fn gcm(size: usize, interval: Duration) -> Result<f64> {
    let (mut data, mut cipher, mut tag) = (vec![0x5a; size], CipherCtx::new()?, [0; 16]);
    cipher.encrypt_init(Some(Cipher::aes_256_gcm()), Some(&[7; 32]), None)?;
    time(interval, || {
        cipher.encrypt_init(None, None, Some(&tag))?;
        cipher.cipher_update_inplace(&mut data, size)?;
        cipher.cipher_final(&mut [])?;
        Ok(cipher.tag(&mut tag)?)
    })
}

fn time(interval: Duration, mut work: impl FnMut() -> Result<()>) -> Result<f64> {
    const BATCH: u32 = 32;
    let (start, mut count) = (Instant::now(), 0);
    while start.elapsed() < interval {
        (0..BATCH).try_for_each(|_| work())?;
        count += BATCH;
    }
    Ok(start.elapsed().as_secs_f64() * 1e6 / f64::from(count))
}

//! The bundles of a load. They differ only in their sequence number, which carries the time they were sent.

use std::sync::Arc;

use anyhow::{Context, Result};
use bpgate_bpsec::{Algorithm, Key, Scope, SecuredBundle, SourceParameters};
use bpgate_bundle::cbor::Writer;
use bpgate_bundle::{Bundle, BundleBuilder, CrcType, DtnTime, Eid, PAYLOAD_NUMBER};
use openssl::sha::Sha256;

/// Keeps every sequence number at eight bytes in its shortest form.
const SEQUENCE_BASE: u64 = 1 << 62;
const CRC_LEN: usize = 4;
const HMAC_LEN: usize = 32;

/// Test keys for the payload.
pub struct Protection {
    pub hmac_key: Option<Vec<u8>>,
    pub aes_key: Option<Vec<u8>>,
    /// The BIB's scope is the primary block, so each bundle is signed as it is sent. Not with `aes_key`.
    pub covers_primary: bool,
}

pub struct Template {
    /// The bundle up to the end of its primary block, with a zero CRC. With a `signer`, up to the end of the HMAC.
    head: Vec<u8>,
    primary_end: usize,
    signer: Option<Signer>,
    sequence_at: usize,
    /// The other blocks. They are the same in every bundle.
    pub tail: Vec<u8>,
}

impl Template {
    pub fn new(size: usize, protection: &Protection) -> Result<Self> {
        let (node, now) = (Eid::ipn(1, 0), DtnTime::now());
        let builder = BundleBuilder::new(Eid::ipn(1, 1), Eid::ipn(3, 1)).created(now, SEQUENCE_BASE);
        let plain = builder.crc(CrcType::Crc32, CrcType::None).payload(vec![0x5a; size]).build();
        let mut secured = SecuredBundle::new(Bundle::parse(plain.as_slice().into())?);
        for (bytes, algorithm) in
            [(&protection.hmac_key, Algorithm::Hs256), (&protection.aes_key, Algorithm::A256Gcm)]
        {
            let Some(bytes) = bytes else { continue };
            let keys = [Arc::new(Key::symmetric("load", Some(algorithm), bytes.clone().into()))];
            let mut source = SourceParameters::new(&node, &keys, now);
            let headers = Scope::TARGET_HEADER | Scope::SECURITY_HEADER;
            source.scope = if protection.covers_primary { Scope::PRIMARY } else { headers };
            match algorithm {
                Algorithm::Hs256 => secured.apply_bib(&[PAYLOAD_NUMBER], &source).map(drop)?,
                _ => secured.apply_bcb(&[PAYLOAD_NUMBER], &source).map(drop)?,
            }
        }
        let bundle = secured.finish()?;
        let primary_end = 1 + bundle.canonical_primary().len();
        let key = protection.hmac_key.as_ref().filter(|_| protection.covers_primary);
        let signer = key.map(|key| Signer::new(key, bundle.payload()));
        let hmac = signer.as_ref().map(|signer| signer.sign(bundle.canonical_primary()));
        let mut head = bundle.encode().to_vec();
        let head_len = match hmac {
            Some(hmac) => {
                head.windows(HMAC_LEN).position(|bytes| bytes == hmac).context("no HMAC")? + HMAC_LEN
            }
            None => primary_end,
        };
        let tail = head.split_off(head_len);
        head.get_mut(primary_end - CRC_LEN..primary_end).context("no CRC")?.fill(0);
        let sequence_at = head
            .windows(8)
            .rposition(|bytes| bytes == SEQUENCE_BASE.to_be_bytes())
            .context("no sequence number")?;
        Ok(Self { head, primary_end, signer, sequence_at, tail })
    }

    pub fn head_len(&self) -> usize {
        self.head.len()
    }

    /// Appends the head of the bundle with this stamp.
    pub fn write_head(&self, stamp: u64, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(&self.head);
        if let Some(sequence) = out.get_mut(start + self.sequence_at..).and_then(<[u8]>::first_chunk_mut) {
            *sequence = (SEQUENCE_BASE + stamp).to_be_bytes();
        }
        let Some(primary) = out.get_mut(start + 1..start + self.primary_end) else { return };
        let crc = crc_fast::crc32_iscsi(primary).to_be_bytes();
        primary.last_chunk_mut().into_iter().for_each(|field| *field = crc);
        if let Some(hmac) = self.signer.as_ref().map(|signer| signer.sign(primary)) {
            out.last_chunk_mut().into_iter().for_each(|field| *field = hmac);
        }
    }

    /// The stamp of a bundle of ours, from its first bytes. A relay may change the primary block's CRC type.
    pub fn stamp_of(&self, opening: &[u8]) -> Option<u64> {
        u64::from_be_bytes(*opening.get(self.sequence_at..)?.first_chunk()?).checked_sub(SEQUENCE_BASE)
    }
}

/// HMAC-SHA256 over a primary block and the payload (RFC 9173 section 3.7). The key is set up once.
struct Signer {
    inner: Sha256,
    outer: Sha256,
    /// As a CBOR byte string.
    payload: Vec<u8>,
}

impl Signer {
    fn new(key: &[u8], payload: &[u8]) -> Self {
        let [inner, outer] = [0x36, 0x5c].map(|pad| {
            let mut hash = Sha256::new();
            hash.update(&Vec::from_iter((0..64).map(|at| key.get(at).unwrap_or(&0) ^ pad)));
            hash
        });
        let mut encoded = Vec::new();
        encoded.put_bytes(payload);
        Self { inner, outer, payload: encoded }
    }

    fn sign(&self, primary: &[u8]) -> [u8; HMAC_LEN] {
        let (mut inner, mut outer) = (self.inner.clone(), self.outer.clone());
        [&[Scope::PRIMARY.bits() as u8], primary, &self.payload].iter().for_each(|part| inner.update(part));
        outer.update(&inner.finish());
        outer.finish()
    }
}

//! The bundles of a load. They differ only in their sequence number, which carries the time they were sent.

use std::sync::Arc;

use anyhow::{Context, Result};
use bpgate_bpsec::{Algorithm, Key, Scope, SecuredBundle, SourceParameters};
use bpgate_bundle::{Bundle, BundleBuilder, CrcType, DtnTime, Eid, PAYLOAD_NUMBER};

/// Keeps every sequence number at eight bytes in its shortest form.
const SEQUENCE_BASE: u64 = 1 << 62;
const CRC_LEN: usize = 4;

/// Test keys for the payload.
pub struct Protection {
    pub hmac_key: Option<Vec<u8>>,
    pub aes_key: Option<Vec<u8>>,
}

pub struct Template {
    /// The bundle up to the end of its primary block, with a zero CRC.
    head: Vec<u8>,
    sequence_at: usize,
    /// The other blocks. They are the same in every bundle, so no operation has the primary block in scope.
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
            source.scope = Scope::TARGET_HEADER | Scope::SECURITY_HEADER;
            match algorithm {
                Algorithm::Hs256 => secured.apply_bib(&[PAYLOAD_NUMBER], &source).map(drop)?,
                _ => secured.apply_bcb(&[PAYLOAD_NUMBER], &source).map(drop)?,
            }
        }
        let bundle = secured.finish()?;
        let head_len = 1 + bundle.canonical_primary().len();
        let mut head = bundle.encode().to_vec();
        let tail = head.split_off(head_len);
        head.truncate(head_len - CRC_LEN);
        head.resize(head_len, 0);
        let sequence_at = head
            .windows(8)
            .rposition(|bytes| bytes == SEQUENCE_BASE.to_be_bytes())
            .context("no sequence number")?;
        Ok(Self { head, sequence_at, tail })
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
        let crc = crc_fast::crc32_iscsi(out.split_at(start + 1).1);
        out.truncate(out.len() - CRC_LEN);
        out.extend(crc.to_be_bytes());
    }

    /// The stamp of a bundle of ours, from its first bytes. A relay may change the primary block's CRC type.
    pub fn stamp_of(&self, opening: &[u8]) -> Option<u64> {
        u64::from_be_bytes(*opening.get(self.sequence_at..)?.first_chunk()?).checked_sub(SEQUENCE_BASE)
    }
}

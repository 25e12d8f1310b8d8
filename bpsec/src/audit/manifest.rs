//! The manifest block's data, as appendix A of draft-tian-dtn-sbam lays it out.

use std::collections::BTreeSet;

use bpgate_bundle::cbor::{CborError, Reader, Writer};
use bpgate_bundle::{Block, BlockHeader, DtnTime, Eid, Limits};

use crate::{Service, sha256};

const REASON: i64 = 0;
const SOURCE: i64 = 2;
const TIME: i64 = 3;

const BLOCK_ID: i64 = 1;
const FLAGS: i64 = 2;
const LENGTH: i64 = 5;
const HASHES: i64 = 6;
const TARGETS: i64 = -1;
const CONTEXT: i64 = -2;
const KEY_ID: i64 = -3;
const TARGET_TYPES: i64 = -4;
const VERIFIED: i64 = -5;

/// In the COSE Algorithms registry.
const SHA_256: i64 = -16;
/// A report has at most three entries for a block, and names a target at most twice for each service.
const ITEMS_PER_BLOCK: usize = 4;

/// The manifest's reason code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Ledger = 3,
    Report = 4,
}

#[derive(Debug, Clone)]
pub(super) struct Manifest {
    pub kind: Kind,
    pub node: Eid,
    pub time: DtnTime,
    pub entries: Vec<Entry>,
}

#[derive(Debug, Clone)]
pub(super) struct Entry {
    pub header: BlockHeader,
    /// `None` in an entry that reports a removal.
    pub digest: Option<Digest>,
    /// Empty for a BIB that is known only as ciphertext.
    pub targets: Vec<u64>,
    pub context: Option<i64>,
    pub key_id: Option<u64>,
    /// The type and number of each target that has no entry of its own. Without it, anyone could give such a
    /// target a type that a reporter strips.
    pub target_types: Vec<(u64, u64)>,
    /// In the removal of operations: the targets of those that the reporter verified. Version 0.1.0 did not say.
    pub verified: Option<Vec<u64>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Digest {
    len: u64,
    hash: [u8; 32],
}

impl Digest {
    pub fn of(data: &[u8]) -> Self {
        Self { len: data.len() as u64, hash: sha256(data) }
    }
}

impl Manifest {
    pub fn encode(&self) -> Vec<u8> {
        let (mut out, mut node) = (Vec::new(), Vec::new());
        self.node.encode(&mut node);
        out.put_array(2);
        out.put_map(3);
        put_key(&mut out, REASON).put_uint(self.kind as u64);
        put_key(&mut out, SOURCE).put_bytes(&node);
        put_key(&mut out, TIME).put_uint(self.time.0);
        out.put_array(self.entries.len());
        self.entries.iter().for_each(|entry| entry.encode(&mut out));
        out
    }

    /// `None` for a manifest with another reason, which is no part of an audit.
    pub fn decode(data: &[u8], limits: Limits) -> Result<Option<Self>, CborError> {
        let mut reader = Reader::with_depth(data, limits.max_depth);
        let mut parts = reader.array("the manifest")?;
        let (mut reason, mut node, mut time) = (None, None, None);
        read_map(reader.item(&mut parts)?, "the metadata", |key, reader| {
            match key {
                REASON => reason = Some(reader.int("the reason")?),
                SOURCE => node = Some(read_embedded_eid(reader, limits)?),
                TIME => time = Some(DtnTime(reader.uint("the time")?)),
                _ => _ = reader.skip("a metadata item")?,
            }
            Ok(())
        })?;
        let reason = reason.ok_or(absent("the reason"))?;
        let Some(kind) = [Kind::Ledger, Kind::Report].into_iter().find(|&kind| kind as i64 == reason) else {
            return Ok(None);
        };
        let entries = read_entries(reader.item(&mut parts)?, limits)?;
        reader.close(parts)?;
        reader.finish("the manifest")?;
        Ok(Some(Self {
            kind,
            node: node.ok_or(absent("the source"))?,
            time: time.ok_or(absent("the time"))?,
            entries,
        }))
    }
}

impl Entry {
    /// The header and digest alone.
    pub fn of(block: Block<'_>) -> Self {
        Self::bare(block.header, Some(Digest::of(block.data)))
    }

    pub fn bare(header: BlockHeader, digest: Option<Digest>) -> Self {
        Self {
            header,
            digest,
            targets: Vec::new(),
            context: None,
            key_id: None,
            target_types: Vec::new(),
            verified: None,
        }
    }

    /// The entry that reports the removal of this block, or of its operations on `targets`.
    pub fn removal(&self, targets: Vec<u64>, verified: Vec<u64>) -> Self {
        let (context, key_id, verified) = (self.context, self.key_id, self.service().map(|_| verified));
        Self { targets, context, key_id, verified, ..Self::bare(self.header, None) }
    }

    pub fn service(&self) -> Option<Service> {
        Service::of_block_type(self.header.block_type)
    }

    pub fn same_bytes(&self, other: &Self) -> bool {
        (self.header, self.digest) == (other.header, other.digest)
    }

    /// The keys are in the deterministic order of RFC 8949 section 4.2.1.
    fn encode(&self, out: &mut Vec<u8>) {
        let hashed = self.digest.is_some();
        let optional = [
            hashed,
            hashed,
            !self.targets.is_empty(),
            self.context.is_some(),
            self.key_id.is_some(),
            !self.target_types.is_empty(),
            self.verified.is_some(),
        ];
        out.put_map(2 + optional.into_iter().filter(|&present| present).count());
        put_key(out, BLOCK_ID).put([self.header.block_type, self.header.number].as_slice());
        put_key(out, FLAGS).put_uint(self.header.flags);
        if let Some(Digest { len, hash }) = &self.digest {
            put_key(out, LENGTH).put_uint(*len);
            put_key(out, HASHES).put_array(2);
            put_key(out, SHA_256).put_bytes(hash);
        }
        if !self.targets.is_empty() {
            put_key(out, TARGETS).put(self.targets.as_slice());
        }
        if let Some(context) = self.context {
            put_key(out, CONTEXT).put(context);
        }
        if let Some(key_id) = self.key_id {
            put_key(out, KEY_ID).put_uint(key_id);
        }
        if !self.target_types.is_empty() {
            put_key(out, TARGET_TYPES).put_array(self.target_types.len());
            self.target_types
                .iter()
                .for_each(|&(block_type, number)| out.put([block_type, number].as_slice()));
        }
        if let Some(verified) = &self.verified {
            put_key(out, VERIFIED).put(verified.as_slice());
        }
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, CborError> {
        let (mut id, mut flags, mut len, mut hash) = (None, None, None, None);
        let (mut targets, mut context, mut key_id) = (Vec::new(), None, None);
        let (mut target_types, mut verified) = (Vec::new(), None);
        read_map(reader, "an entry", |key, reader| {
            match key {
                BLOCK_ID => id = Some(reader.uint_pair("a block id")?),
                FLAGS => flags = Some(reader.uint("a block's flags")?),
                LENGTH => len = Some(reader.uint("a block's length")?),
                HASHES => hash = Some(read_sha256(reader)?),
                TARGETS => targets = read_list(reader, |reader| reader.uint("a target"))?,
                TARGET_TYPES => target_types = read_list(reader, |reader| reader.uint_pair("a target's id"))?,
                VERIFIED => verified = Some(read_list(reader, |reader| reader.uint("a verified target"))?),
                CONTEXT => context = Some(reader.int("a context id")?),
                KEY_ID => key_id = Some(reader.uint("a key id")?),
                _ => _ = reader.skip("an entry's item")?,
            }
            Ok(())
        })?;
        if len.is_some() != hash.is_some() {
            return Err(CborError::Invalid { field: "an entry", problem: "has only one of length and hash" });
        }
        let (block_type, number) = id.ok_or(absent("a block id"))?;
        let header = BlockHeader { block_type, number, flags: flags.ok_or(absent("a block's flags"))? };
        let digest = len.zip(hash).map(|(len, hash)| Digest { len, hash });
        Ok(Self { header, digest, targets, context, key_id, target_types, verified })
    }
}

fn put_key(out: &mut Vec<u8>, key: i64) -> &mut Vec<u8> {
    out.put(key);
    out
}

fn absent(field: &'static str) -> CborError {
    CborError::Invalid { field, problem: "is absent" }
}

fn read_map<'a>(
    reader: &mut Reader<'a>,
    field: &'static str,
    mut read_value: impl FnMut(i64, &mut Reader<'a>) -> Result<(), CborError>,
) -> Result<(), CborError> {
    let (mut items, mut seen) = (reader.map(field)?, BTreeSet::new());
    while reader.more(&mut items) {
        let key = reader.int("a map key")?;
        if i16::try_from(key).is_err() || !seen.insert(key) {
            return Err(CborError::Invalid { field, problem: "has a key that is repeated or out of range" });
        }
        read_value(key, reader)?;
    }
    Ok(())
}

fn read_list<'a, T>(
    reader: &mut Reader<'a>,
    mut read_item: impl FnMut(&mut Reader<'a>) -> Result<T, CborError>,
) -> Result<Vec<T>, CborError> {
    let (mut list, mut items) = (reader.array("a list of targets")?, Vec::new());
    while reader.more(&mut list) {
        items.push(read_item(reader)?);
    }
    Ok(items)
}

fn read_embedded_eid(reader: &mut Reader<'_>, limits: Limits) -> Result<Eid, CborError> {
    let mut inner = Reader::with_depth(reader.bytes("the source")?, limits.max_depth);
    let eid = Eid::decode(&mut inner, "the source")?;
    inner.finish("the source").map(|()| eid)
}

fn read_entries(reader: &mut Reader<'_>, limits: Limits) -> Result<Vec<Entry>, CborError> {
    const FIELD: &str = "the list of entries";
    let (mut list, mut entries, mut targets) = (reader.array(FIELD)?, Vec::new(), 0);
    while reader.more(&mut list) {
        let entry = Entry::decode(reader)?;
        targets += entry
            .targets
            .len()
            .max(entry.target_types.len())
            .max(entry.verified.as_ref().map_or(0, Vec::len));
        entries.push(entry);
        if entries.len().max(targets) > limits.max_blocks.saturating_mul(ITEMS_PER_BLOCK) {
            return Err(CborError::Invalid { field: FIELD, problem: "is too long for the limit on blocks" });
        }
    }
    Ok(entries)
}

fn read_sha256(reader: &mut Reader<'_>) -> Result<[u8; 32], CborError> {
    const FIELD: &str = "a list of hashes";
    let (mut list, mut found) = (reader.array(FIELD)?, None);
    while reader.more(&mut list) {
        let start = reader.skip("a hash algorithm")?.start;
        let is_sha256 = Reader::new(reader.since(start)).int(FIELD) == Ok(SHA_256);
        let value = reader.item(&mut list)?.bytes("a hash")?;
        found = found.or(value.try_into().ok().filter(|_| is_sha256));
    }
    found.ok_or(CborError::Invalid { field: FIELD, problem: "has no SHA-256 hash" })
}

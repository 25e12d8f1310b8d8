//! Honest bundles, and a list of all that their source protected.

use bpgate_bundle::cbor::Writer;
use bpgate_bundle::{BundleBuilder, CrcType, DtnTime, Eid, Primary};
use openssl::aes::{AesKey, wrap_key};

use crate::contexts::*;
use crate::gateway::NOW;
use crate::keys::{KEY_WRAP, KEYS, Key};
use crate::random::Random;
use crate::wire::*;

/// The node of the security source.
pub const SOURCE_NODE: u32 = 5;

#[derive(Clone)]
pub struct Sent {
    pub parts: Parts,
    pub primary: Primary,
    /// Each block that was signed or encrypted, as plaintext, with the scope of that operation.
    protected: Vec<(Block, u64)>,
    signed: Vec<u64>,
    encrypted: Vec<u64>,
    serial: u8,
}

pub struct Terms<'a> {
    pub key: &'a Key,
    pub node: u32,
    pub cose: bool,
    pub scope: u64,
    /// A further block for a COSE scope, with the flags for its metadata (1) and its data (2).
    pub named: Option<(u64, u64)>,
    pub form: Form,
}

/// Two bundles of one source that have one layout, and differ in their timestamps and all their data.
pub fn twins(random: &mut Random, draw: impl Fn(&mut Random, u8) -> Sent) -> [Sent; 2] {
    [draw(&mut random.clone(), 0), draw(random, 1)]
}

impl Sent {
    /// A bundle with no security. `serial` changes its content, and nothing that is drawn.
    pub fn plain(random: &mut Random, serial: u8, source: Eid, destination: Eid) -> Self {
        let (clockless, count) = (random.chance(15), u64::from(serial));
        let crc = [85, 50].map(|percent| if random.chance(percent) { CrcType::Crc32 } else { CrcType::None });
        let mut builder = BundleBuilder::new(source, destination)
            .created(if clockless { DtnTime(0) } else { NOW }, count)
            .crc(crc[0], crc[1])
            .payload(format!("payload {serial}"));
        if random.chance(25) {
            builder = builder.previous_node(&Eid::ipn(7 + u32::from(serial), 0));
        }
        if random.chance(if clockless { 90 } else { 15 }) {
            builder = builder.age(1000 + count);
        }
        if random.chance(25) {
            builder = builder.hop_count(20, count);
        }
        for (place, (kind, percent)) in [(193, 65), (193, 15), (194, 40)].into_iter().enumerate() {
            if random.chance(percent) {
                builder = builder.block(kind, random.pick(&[0, 0, 1]), format!("block {place} of {serial}"));
            }
        }
        let parts = Parts::read(&builder.build()).unwrap();
        let primary = parts.primary_fields();
        Self { parts, primary, protected: Vec::new(), signed: Vec::new(), encrypted: Vec::new(), serial }
    }

    /// Signed and encrypted in one or two steps.
    pub fn draw(random: &mut Random, serial: u8) -> Self {
        let mut sent = Self::plain(random, serial, Eid::ipn(SOURCE_NODE, 1), Eid::ipn(10, 1));
        for step in 0..random.pick(&[1, 1, 2]) {
            let content = sent.parts.numbers(|block| !block.is_security());
            let clear: Vec<u64> = content.iter().copied().filter(|n| !sent.encrypted.contains(n)).collect();
            let mut unsigned = [&[PRIMARY], clear.as_slice()].concat();
            unsigned.retain(|number| !sent.signed.contains(number));
            let terms = |random: &mut Random, keys: [&str; 2], targets: &[u64]| {
                let others: Vec<u64> = content.iter().copied().filter(|n| !targets.contains(n)).collect();
                let named = random.pick_if_any(&others).map(|number| (number, random.pick(&[1, 2, 3])));
                let scope = if random.chance(50) { random.pick(&[3, 7]) } else { random.below(8) as u64 };
                let form = if random.chance(20) { Form::BarePrimary } else { Form::Standard };
                let (key, cose) = (KEYS.get(keys[step * random.below(2)]), random.chance(35));
                Terms {
                    key,
                    node: SOURCE_NODE,
                    cose,
                    scope,
                    named: named.filter(|_| random.chance(40)),
                    form,
                }
            };
            if random.chance(80) && !unsigned.is_empty() {
                let targets = random.some(&unsigned, 4);
                sent.sign(&targets, &terms(random, ["hmac", "hmac2"], &targets));
            }
            if random.chance(50) && !clear.is_empty() {
                let targets = random.some(&clear, 2);
                let terms = terms(random, ["aes", "aes2"], &targets);
                sent.encrypt(random, &targets, &terms);
            }
        }
        sent
    }

    /// As [`draw`](Self::draw), but now and then the first fragment of such a bundle.
    pub fn draw_or_fragment(random: &mut Random, serial: u8) -> Self {
        let mut sent = Self::draw(random, serial);
        if random.chance(5) {
            let Primary { source, destination, created, .. } = sent.primary.clone();
            let payload = &mut sent.parts.block_mut(PAYLOAD).unwrap().data;
            let builder = BundleBuilder::new(source, destination).created(created.time, created.sequence);
            let fragment = builder.fragment(0, payload.len() as u64).build();
            payload.truncate(4);
            sent.parts.primary = Parts::read(&fragment).unwrap().primary;
        }
        sent
    }

    /// Whether the source protected this block. Where its scope lacks `target_header`, nothing ties the data to
    /// a type or a number, so blocks of one bundle can be swapped: that is inherent in RFC 9173.
    pub fn wrote(&self, block: &Block) -> bool {
        let is_it = |(ours, scope): &(Block, u64)| {
            ours == block || ours.data == block.data && scope & SCOPE_TARGET_HEADER == 0
        };
        self.protected.iter().any(is_it)
    }

    /// For a payload that the first gateway protects on the source's behalf.
    pub fn entrust_payload(&mut self) {
        self.protected.extend(self.parts.block(PAYLOAD).map(|block| (block.clone(), SCOPE_TARGET_HEADER)));
    }

    fn start(&self, service: u64, terms: &Terms<'_>, iv: &[u8]) -> (Block, Asb) {
        let (uint, bytes) =
            (|value| cbor(|out| out.put_uint(value)), |value| cbor(|out| out.put_bytes(value)));
        let mut wrapped = [0; 40];
        let (context, parameters) = match service {
            _ if terms.cose => {
                let standard = SCOPE_KEYS.iter().filter(|(flag, _)| terms.scope & flag != 0);
                let named = terms.named.map(|(number, flags)| (number as i64, flags));
                let mut entries: Vec<_> = standard.map(|&(_, key)| (key, 1)).chain(named).collect();
                entries.sort_by_key(|&(key, _)| (key < 0, key.abs()));
                let mut map = cbor(|out| out.put_map(entries.len()));
                for (key, flags) in entries {
                    map.put(key);
                    map.put_uint(flags);
                }
                (COSE, vec![(5, map)])
            }
            BIB if terms.key.algorithm == KEY_WRAP => {
                wrap_key(&AesKey::new_encrypt(&terms.key.bytes).unwrap(), None, &mut wrapped, &[7; 32])
                    .unwrap();
                (1, vec![(1, uint(5)), (2, bytes(&wrapped)), (3, uint(terms.scope))])
            }
            BIB => (1, vec![(1, uint(5)), (3, uint(terms.scope))]),
            _ => (2, vec![(1, bytes(iv)), (2, uint(3)), (4, uint(terms.scope))]),
        };
        let (number, flags) = (self.parts.unused_number(), u64::from(service == BCB));
        let asb = Asb { operations: Vec::new(), context, source: node_id(terms.node), parameters };
        (Block { kind: service, number, flags, data: Vec::new() }, asb)
    }

    pub fn sign(&mut self, targets: &[u64], terms: &Terms<'_>) {
        let (holder, mut asb) = self.start(BIB, terms, &[]);
        for &number in targets {
            let target = self.parts.block(number);
            let site = Site { bundle: &self.parts, holder: &holder, asb: &asb, target };
            asb.operations.push((number, site.sign(terms.key, terms.form)));
            self.protected.extend(target.map(|block| (block.clone(), terms.scope)));
        }
        self.signed.extend(targets);
        self.parts.blocks.push(Block { data: asb.encode(), ..holder });
    }

    /// Encrypts the targets and the BIBs on them: in one BCB, which under RFC 9173 shares an IV, or in one each.
    pub fn encrypt(&mut self, random: &mut Random, targets: &[u64], terms: &Terms<'_>) {
        let mut all = targets.to_vec();
        // BSL leaves the BIB readable.
        let leaves_bibs_clear = random.chance(4);
        for bib in self.parts.numbers(|block| block.kind == BIB && !self.encrypted.contains(&block.number)) {
            all.extend(self.bib_to_hide(random, bib, targets).filter(|_| !leaves_bibs_clear));
        }
        let (per_bcb, append_tag) = (if random.chance(30) { all.len() } else { 1 }, random.chance(20));
        for group in all.chunks(per_bcb) {
            let mut iv = random.bytes(12);
            iv[0] = self.serial;
            let (holder, mut asb) = self.start(BCB, terms, &iv);
            for &number in group {
                iv[1] ^= if terms.cose { number as u8 } else { 0 };
                let target = self.parts.block(number);
                self.protected.extend(target.map(|block| (block.clone(), terms.scope)));
                let site = Site { bundle: &self.parts, holder: &holder, asb: &asb, target };
                let (data, results) = site.encrypt(terms.key, &iv, append_tag);
                self.parts.block_mut(number).unwrap().data = data;
                asb.operations.push((number, results));
            }
            self.parts.blocks.push(Block { data: asb.encode(), ..holder });
        }
        self.encrypted.extend(all);
    }

    /// RFC 9172 section 3.9: the BIB `number` whole, or the part of it that is split off.
    fn bib_to_hide(&mut self, random: &mut Random, number: u64, encrypted: &[u64]) -> Option<u64> {
        let block = self.parts.block(number)?.clone();
        let asb = block.asb()?;
        let (moved, kept): (Vec<_>, Vec<_>) =
            asb.operations.iter().cloned().partition(|(target, _)| encrypted.contains(target));
        if moved.is_empty() {
            return None;
        }
        if kept.is_empty() || asb.scope()? & SCOPE_SECURITY_HEADER != 0 || random.chance(20) {
            return Some(number);
        }
        let [moved, kept] = [moved, kept].map(|operations| Asb { operations, ..asb.clone() }.encode());
        self.parts.block_mut(number)?.data = kept;
        let number = self.parts.unused_number();
        self.parts.blocks.push(Block { number, data: moved, ..block });
        Some(number)
    }
}

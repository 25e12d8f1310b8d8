//! Draws bundles that nearly meet a rule, honest and damaged.

use bpgate_bpsec::{Algorithm, Context, Dialect, Scope, SecuredBundle, Service, SourceParameters};
use bpgate_bundle::{Bundle, BundleBuilder, CrcType, DtnTime, Eid, block_type, bundle_flags};
use bpgate_policy::rules::{Target, Treatment};
use bpgate_policy::{Arrival, Outcome, Policy, RuleSet};

use crate::keys::Keys;
use crate::random::Random;

pub const NOW: DtnTime = DtnTime(800_000_000_000);

pub struct Sender<'a> {
    keys: &'a Keys,
    audit_sources: [Policy; 2],
    audit_reporters: [Policy; 2],
}

/// An operation that the sender tries to add.
struct Wanted<'a> {
    service: Service,
    targets: Vec<Target>,
    key: Option<&'a str>,
    context: Option<Context>,
    algorithm: Option<Algorithm>,
}

impl<'a> Sender<'a> {
    pub fn new(keys: &'a Keys) -> Self {
        let in_both_profiles = |audit: &str, more: &str| {
            ["strong", "sbam"].map(|profile| {
                let text = format!(
                    "default: reject\nrules: {{name: r, audit: {{{audit}, profile: {profile}}}, {more}}}"
                );
                let rules = RuleSet::parse("sender.yaml", text.as_bytes()).unwrap();
                Policy::new(rules, &keys.gateway, Eid::ipn(20, 0)).unwrap()
            })
        };
        let audit_sources = in_both_profiles("role: source, key: ledger", "");
        let audit_reporters = in_both_profiles("role: reporter, key: relay", "strip: {bib: [payload, 193]}");
        Self { keys, audit_sources, audit_reporters }
    }

    pub fn bundle_for(&self, rule: &Treatment, random: &mut Random) -> Vec<u8> {
        let mut bundle = plain(random);
        let mut wanted: Vec<Wanted> = Vec::new();
        for entry in &rule.require {
            let keys = entry.all_keys();
            let key = (!keys.is_empty()).then(|| keys[random.below(keys.len())].as_str());
            let (service, context, algorithm) = (entry.service, entry.context, entry.algorithm);
            match wanted.last_mut() {
                _ if random.chance(10) => {}
                Some(last) if last.service == service && random.chance(40) => {
                    last.targets.push(*entry.target)
                }
                _ => wanted.push(Wanted { service, targets: vec![*entry.target], key, context, algorithm }),
            }
        }
        while random.chance(35) {
            let blocks = [1, 1, 193, block_type::AGE, block_type::PREVIOUS_NODE].map(Target::Block);
            let mut targets = vec![random.pick(&blocks)];
            targets.extend(random.chance(25).then(|| random.pick(&[Target::Primary, Target::Block(193)])));
            wanted.push(Wanted {
                service: random.pick(&Service::ALL),
                targets,
                key: None,
                context: None,
                algorithm: None,
            });
        }
        wanted.sort_by_key(|wanted| wanted.service);
        for wanted in wanted {
            bundle = self.protected(&bundle, &wanted, rule.dialect, random).unwrap_or(bundle);
        }
        if random.chance(if rule.audit.is_some() { 70 } else { 5 }) {
            bundle = through(&self.audit_sources[random.below(2)], bundle);
            if random.chance(40) {
                bundle = through(&self.audit_reporters[random.below(2)], bundle);
            }
        }
        while random.chance(25) {
            bundle = damaged(&bundle, random).unwrap_or(bundle);
        }
        bundle
    }

    fn protected(
        &self,
        bundle: &[u8],
        wanted: &Wanted,
        dialect: Dialect,
        random: &mut Random,
    ) -> Option<Vec<u8>> {
        let is_bib = wanted.service == Service::Bib;
        let other = random.pick(if is_bib {
            &["h", "h", "h2", "long", "kek"]
        } else {
            &["e", "e", "e2", "e2", "kek"]
        });
        let id = wanted.key.filter(|_| random.chance(88)).unwrap_or(other);
        let set = if random.chance(8) { &self.keys.rotated } else { &self.keys.gateway };
        let keys = [set.get(if id == "theirs" { "ours" } else { id })?.clone()];
        let node = Eid::ipn(random.pick(&[20, 20, 20, 20, 21, 22]), random.pick(&[0, 0, 0, 0, 0, 0, 0, 1]));
        let mut source = SourceParameters::new(&node, &keys, DtnTime(1));
        let any_context = random.pick(&[Context::Rfc9173, Context::Rfc9173, Context::Cose]);
        source.context = wanted.context.filter(|_| random.chance(80)).unwrap_or(any_context);
        source.algorithm = wanted.algorithm.filter(|_| random.chance(70));
        source.scope = random.pick(&[
            Scope::ALL,
            Scope::ALL,
            Scope::ALL,
            Scope::PRIMARY,
            Scope::from_bits(6),
            Scope::NONE,
        ]);
        if keys[0].is_slow() {
            source.context = Context::Cose;
            source.algorithm = Some(random.pick(&[Algorithm::EcdhEsHkdf512, Algorithm::EcdhSsHkdf512]));
            source.sender_key =
                source.algorithm.filter(|named| named.needs_sender_key()).map(|_| &self.keys.sender);
        } else if is_bib && dialect == Dialect::Ion41 && source.context == Context::Rfc9173 {
            source.dialect = dialect;
        }
        let mut secured = SecuredBundle::new(Bundle::parse(bundle.into()).ok()?);
        let numbers = wanted.targets.iter().flat_map(|target| match *target {
            Target::Primary => vec![0],
            Target::Block(code) => {
                secured.bundle().blocks_of_type(code).map(|block| block.header.number).collect()
            }
        });
        let numbers: Vec<u64> = numbers.collect();
        if is_bib {
            secured.apply_bib(&numbers, &source).ok()?;
        } else {
            secured.apply_bcb(&numbers, &source).ok()?;
        }
        Some(secured.finish().ok()?.encode().to_vec())
    }
}

fn plain(random: &mut Random) -> Vec<u8> {
    let source = Eid::ipn(random.pick(&[20, 20, 21]), 1);
    let created = random.pick(&[
        NOW,
        NOW,
        NOW,
        NOW,
        NOW,
        NOW,
        DtnTime(NOW.0 + 5000),
        DtnTime(NOW.0 - 5000),
        DtnTime(0),
        DtnTime(1000),
    ]);
    let mut builder = BundleBuilder::new(source.clone(), Eid::ipn(10, random.pick(&[1, 1, 2])))
        .created(created, 0)
        .lifetime(60_000)
        .report_to(source)
        .flags(random.pick(&[0, bundle_flags::REPORT_DELETION, bundle_flags::REPORT_RECEPTION]))
        .crc(random.pick(&[CrcType::Crc32, CrcType::Crc32, CrcType::Crc32, CrcType::None]), CrcType::Crc32)
        .payload("open the valve");
    if random.chance(55) {
        builder = builder.block(193, 0, "annotation");
    }
    if random.chance(30) {
        builder = builder.age(random.pick(&[5, 5, 90_000]));
    }
    if random.chance(20) {
        builder = builder.hop_count(3, random.pick(&[1, 3]));
    }
    if random.chance(25) {
        builder = builder.previous_node(&Eid::ipn(19, 0));
    }
    if random.chance(6) {
        let record: &[u8] = random.pick(&[b"\x82\x0d\x80", b"\x82\x0e\x80", b"\x82\x01\x80"]);
        builder = builder.flags(bundle_flags::ADMIN_RECORD).payload(record);
    }
    if random.chance(3) {
        builder = builder.fragment(0, 100);
    }
    builder.build()
}

fn through(gateway: &Policy, bundle: Vec<u8>) -> Vec<u8> {
    match gateway.evaluate(&Arrival::new("a", "b", NOW), bundle.as_slice().into()).unwrap().outcome {
        Outcome::Forward(cleared) => cleared.to_vec(),
        Outcome::Reject { .. } => bundle,
    }
}

/// What someone without keys can do.
fn damaged(bytes: &[u8], random: &mut Random) -> Option<Vec<u8>> {
    let mut bundle = Bundle::parse(bytes.into()).ok()?;
    let (header, data) =
        random.pick(&Vec::from_iter(bundle.blocks().map(|block| (block.header, block.data.to_vec()))));
    match random.below(20) {
        0 => return Some(bytes[..bytes.len() - 1].to_vec()),
        1..=6 => *bundle.data_mut(header.number)?.last_mut()? ^= 1,
        7..=9 => *bundle.data_mut(header.number)?.get_mut(random.below(data.len().max(1)))? ^= 1,
        10..=12 if header.number != 1 => bundle.remove(header.number),
        13..=14 if header.number != 1 => drop(bundle.add(header.block_type, header.flags, data).ok()?),
        15 => bundle.set_primary_crc(CrcType::Crc16).ok()?,
        _ => {
            // A security block on one target, in a known context or in context 9, with an empty result.
            let (service, target) = (random.pick(&Service::ALL), random.pick(&[1, header.number as u8]));
            let context = random.pick(&[Context::Rfc9173.id(service) as u8, 9]);
            let made_up = vec![0x81, target, context, 0, 0x82, 2, 0x82, 20, 0, 0x81, 0x81, 0x82, 1, 0x40];
            bundle.add(service.block_type(), 1, made_up).ok()?;
        }
    }
    Some(bundle.encode().to_vec())
}

//! What the bundles of one flow had in common.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fmt;

use bpgate_bpsec::{Context, Dialect, Scope, Service};
use bpgate_bundle::{Bundle, DtnTime, Eid, Primary};

use super::probe::{Findings, Found, Prober, Target};
use crate::output::count;

/// With more, an entry names no security source.
pub const MAX_SECURITY_SOURCES: usize = 16;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct FlowId {
    pub from: String,
    pub to: String,
    pub source: Eid,
    pub destination: Eid,
    /// Fragments are a flow of their own, or their payloads would keep whole bundles from being verified.
    pub fragment: bool,
    /// Set where the flow is [split](Flow::split). The part with BCBs sorts first, as its rule must.
    pub has_block: Option<Reverse<Service>>,
}

impl FlowId {
    pub fn of(from: String, to: String, primary: &Primary) -> Self {
        let (source, destination) = (primary.source.clone(), primary.destination.clone());
        Self { from, to, source, destination, fragment: primary.fragment.is_some(), has_block: None }
    }
}

/// How many bundles a thing was true of, and the first of them.
#[derive(Debug, Default)]
pub struct Sample {
    pub count: u64,
    first: String,
}

impl Sample {
    pub fn add(&mut self, describe: impl FnOnce() -> String) {
        if self.count == 0 {
            self.first = describe();
        }
        self.count += 1;
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} ({}{})",
            count(self.count, "bundle"),
            if self.count > 1 { "first " } else { "" },
            self.first
        )
    }
}

/// One service on one type of block, over a flow.
pub struct Operation {
    /// The bundles in which every block of the type had it.
    pub bundles: u64,
    pub unverified: Sample,
    /// In the order of their first use.
    pub keys: Vec<String>,
    /// The key of the latest bundle.
    pub latest_key: Option<(DtnTime, String)>,
    pub security_sources: BTreeSet<Eid>,
    /// `None` if it varied, or is not known.
    pub context: Option<Context>,
    /// What it covered in every bundle.
    pub scope: Scope,
    pub hidden: bool,
    pub anonymous: bool,
}

pub struct Flow {
    pub id: FlowId,
    pub bundles: u64,
    /// Those that no rule passes. Nothing below counts them.
    pub conflicting: Sample,
    /// Those with an operation that failed, though it verified in others. Nothing below counts them either, or a
    /// forgery could weaken the rule.
    pub failed: Sample,
    /// How many bundles had each target.
    pub targets: BTreeMap<Target, u64>,
    pub operations: BTreeMap<(Target, Service), Operation>,
    pub has_clear_bib: bool,
    pub unopened_bibs: Sample,
    /// For each of [`Dialect::ALL`], the bundles that it reads best.
    votes: [u64; Dialect::ALL.len()],
    /// For each dialect, the operations that verified in some bundle.
    verifiable: HashSet<(Dialect, Target, Service)>,
    /// Which of a BIB and a BCB its bundles had.
    security_blocks: HashSet<[bool; 2]>,
    /// The place of the flow that took over its bundles with a BCB.
    encrypted_part: Option<usize>,
    /// The keys that have verified anything.
    keys: Vec<String>,
}

impl Flow {
    pub fn new(id: FlowId) -> Self {
        Self {
            id,
            bundles: 0,
            conflicting: Sample::default(),
            failed: Sample::default(),
            targets: BTreeMap::new(),
            operations: BTreeMap::new(),
            has_clear_bib: false,
            unopened_bibs: Sample::default(),
            votes: Default::default(),
            verifiable: HashSet::new(),
            security_blocks: HashSet::new(),
            encrypted_part: None,
            keys: Vec::new(),
        }
    }

    /// Notes a bundle's security blocks, what verifies in it, and the dialects that read most of it.
    pub fn survey(&mut self, prober: &Prober, bundle: &Bundle, time: DtnTime) {
        self.security_blocks.insert(Service::ALL.map(|service| has_block(bundle, service)));
        let scores = Dialect::ALL.map(|dialect| {
            let findings = self.probe(prober, bundle, dialect, time);
            let verified = findings.operations.iter().filter(|found| found.keys.is_ok());
            self.verifiable.extend(verified.clone().map(|found| (dialect, found.target, found.service)));
            (findings.conflict.is_none(), verified.count())
        });
        let best = scores.iter().max();
        self.votes
            .iter_mut()
            .zip(&scores)
            .for_each(|(votes, score)| *votes += u64::from(Some(score) == best));
    }

    /// Where some bundles had only a BIB and the others a BCB, one rule could require neither. Gives a flow for those
    /// with a BCB, which is to stand at `place`.
    pub fn split(&mut self, place: usize) -> Option<Self> {
        let had = |blocks| self.security_blocks.contains(&blocks);
        if !had([true, false]) || !had([false, true]) || had([false, false]) {
            return None;
        }
        let id = FlowId { has_block: Some(Reverse(Service::Bcb)), ..self.id.clone() };
        (self.id.has_block, self.encrypted_part) = (Some(Reverse(Service::Bib)), Some(place));
        Some(Self { votes: self.votes, verifiable: self.verifiable.clone(), ..Self::new(id) })
    }

    /// The place of the flow that has taken this bundle over, if one has.
    pub fn part_for(&self, bundle: &Bundle) -> Option<usize> {
        self.encrypted_part.filter(|_| has_block(bundle, Service::Bcb))
    }

    /// How many of its bundles the rule is not meant to pass.
    pub fn left_out(&self) -> u64 {
        self.conflicting.count + self.failed.count
    }

    /// The standard's, unless another reads more of the flow.
    pub fn dialect(&self) -> Dialect {
        let best = Dialect::ALL.into_iter().zip(self.votes).rev().max_by_key(|&(_, votes)| votes);
        best.map(|(dialect, _)| dialect).unwrap_or_default()
    }

    /// Takes a bundle into account. Every bundle must have been through [`survey`](Self::survey).
    pub fn add(&mut self, prober: &Prober, bundle: &Bundle, time: DtnTime, origin: &str) {
        self.bundles += 1;
        let findings = self.probe(prober, bundle, self.dialect(), time);
        if let Some(cause) = findings.conflict {
            return self.conflicting.add(|| format!("{origin}: {cause}"));
        }
        let is_verifiable =
            |found: &&Found| self.verifiable.contains(&(self.dialect(), found.target, found.service));
        let mut verifiable = findings.operations.iter().filter(is_verifiable);
        if let Some(cause) = verifiable.find_map(|found| found.keys.as_ref().err()) {
            return self.failed.add(|| format!("{origin}: {cause}"));
        }
        self.has_clear_bib |= findings.has_clear_bib;
        if findings.has_unopened_bib {
            self.unopened_bibs.add(|| origin.to_owned());
        }
        let mut blocks = BTreeMap::from([(None, 1)]);
        bundle.blocks().for_each(|block| *blocks.entry(Some(block.header.block_type)).or_default() += 1);
        blocks.keys().for_each(|&target| *self.targets.entry(target).or_default() += 1);
        let mut operations = findings.operations;
        operations.sort_by_key(|found| (found.target, found.service));
        for alike in
            operations.chunk_by(|one, other| (one.target, one.service) == (other.target, other.service))
        {
            let Some(first) = alike.first() else { continue };
            let entry = self.operations.entry((first.target, first.service));
            let operation = entry.or_insert_with(|| Operation::new(first.context));
            operation.bundles += u64::from(blocks.get(&first.target) == Some(&alike.len()));
            alike.iter().for_each(|found| operation.add(found, time));
            if let Some(cause) = alike.iter().find_map(|found| found.keys.as_ref().err()) {
                operation.unverified.add(|| format!("{origin}: {cause}"));
            }
        }
    }

    fn probe(&mut self, prober: &Prober, bundle: &Bundle, dialect: Dialect, time: DtnTime) -> Findings {
        let findings = prober.probe(bundle, dialect, time, &self.keys);
        findings
            .operations
            .iter()
            .flat_map(|found| &found.keys)
            .for_each(|keys| extend(&mut self.keys, keys));
        findings
    }
}

impl Operation {
    fn new(context: Option<Context>) -> Self {
        Self {
            bundles: 0,
            unverified: Sample::default(),
            keys: Vec::new(),
            latest_key: None,
            security_sources: BTreeSet::new(),
            context,
            scope: Scope::ALL,
            hidden: false,
            anonymous: false,
        }
    }

    fn add(&mut self, found: &Found, time: DtnTime) {
        if let Ok(keys) = &found.keys {
            extend(&mut self.keys, keys);
            if self.latest_key.as_ref().is_none_or(|(latest, _)| *latest <= time) {
                self.latest_key = keys.first().map(|key| (time, key.clone()));
            }
        }
        if self.security_sources.len() <= MAX_SECURITY_SOURCES {
            self.security_sources.insert(found.security_source.clone());
        }
        self.context = self.context.filter(|&context| Some(context) == found.context);
        self.scope = Scope::from_bits(self.scope.bits() & found.scope.bits());
        self.hidden |= found.hidden;
        self.anonymous |= found.anonymous;
    }
}

fn has_block(bundle: &Bundle, service: Service) -> bool {
    bundle.blocks_of_type(service.block_type()).next().is_some()
}

fn extend(keys: &mut Vec<String>, more: &[String]) {
    for key in more {
        if !keys.contains(key) {
            keys.push(key.clone());
        }
    }
}

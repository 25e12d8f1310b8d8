//! What the bundles of one flow had in common.

use std::collections::{BTreeMap, BTreeSet};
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
}

impl FlowId {
    pub fn of(from: String, to: String, primary: &Primary) -> Self {
        let (source, destination) = (primary.source.clone(), primary.destination.clone());
        Self { from, to, source, destination, fragment: primary.fragment.is_some() }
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
    /// How many bundles had each target.
    pub targets: BTreeMap<Target, u64>,
    pub operations: BTreeMap<(Target, Service), Operation>,
    pub has_clear_bib: bool,
    pub unopened_bibs: Sample,
    /// For each of [`Dialect::ALL`], the bundles that it reads best.
    votes: [u64; Dialect::ALL.len()],
    /// The keys that have verified anything.
    keys: Vec<String>,
}

impl Flow {
    pub fn new(id: FlowId) -> Self {
        Self {
            id,
            bundles: 0,
            conflicting: Sample::default(),
            targets: BTreeMap::new(),
            operations: BTreeMap::new(),
            has_clear_bib: false,
            unopened_bibs: Sample::default(),
            votes: Default::default(),
            keys: Vec::new(),
        }
    }

    /// Notes the dialects under which most of this bundle can be read and verified.
    pub fn try_dialects(&mut self, prober: &Prober, bundle: &Bundle, time: DtnTime) {
        let scores = Dialect::ALL.map(|dialect| {
            let findings = self.probe(prober, bundle, dialect, time);
            (findings.conflict.is_none(), findings.verified())
        });
        let best = scores.iter().max();
        self.votes
            .iter_mut()
            .zip(&scores)
            .for_each(|(votes, score)| *votes += u64::from(Some(score) == best));
    }

    /// The standard's, unless another reads more of the flow.
    pub fn dialect(&self) -> Dialect {
        let best = Dialect::ALL.into_iter().zip(self.votes).rev().max_by_key(|&(_, votes)| votes);
        best.map(|(dialect, _)| dialect).unwrap_or_default()
    }

    /// Takes a bundle into account. Every bundle must have been through [`try_dialects`](Self::try_dialects).
    pub fn add(&mut self, prober: &Prober, bundle: &Bundle, time: DtnTime, origin: &str) {
        self.bundles += 1;
        let findings = self.probe(prober, bundle, self.dialect(), time);
        if let Some(cause) = findings.conflict {
            return self.conflicting.add(|| format!("{origin}: {cause}"));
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

fn extend(keys: &mut Vec<String>, more: &[String]) {
    for key in more {
        if !keys.contains(key) {
            keys.push(key.clone());
        }
    }
}

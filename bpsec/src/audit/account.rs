//! What a bundle must hold, given its ledger and its reports. Reporters and verifiers work it out alike.

use std::collections::{BTreeMap, BTreeSet};

use bpgate_bundle::{Bundle, PAYLOAD_NUMBER, PRIMARY_NUMBER};

use super::manifest::{Entry, Kind, Manifest};
use super::pairs::{Pair, is_intact};
use super::{Fate, TrailEntry};
use crate::{SecuredBundle, SecurityError};

#[derive(Debug, Clone)]
pub(super) struct Account {
    /// The ledger and the reports entered so far, by block number.
    pub pairs: BTreeMap<u64, Pair>,
    pub ledger: u64,
    pub latest: u64,
    /// The blocks that must be in the bundle, by number.
    pub expected: BTreeMap<u64, Expected>,
    removals: Vec<TrailEntry>,
}

#[derive(Debug, Clone)]
pub(super) struct Expected {
    pub entry: Entry,
    /// The manifest that holds the entry.
    pub stated_in: u64,
}

/// A report's entries about one block.
#[derive(Default)]
struct Change<'a> {
    removed: Option<&'a Entry>,
    received: Option<&'a Entry>,
    sent: Option<&'a Entry>,
}

impl Account {
    pub fn open(ledger: Pair) -> Result<Self, SecurityError> {
        let fail = |cause: &str| Err(SecurityError::Failed(format!("{} {cause}", ledger.name())));
        let (stated_in, mut expected) = (ledger.number(), BTreeMap::new());
        for entry in &ledger.manifest.entries {
            let number = entry.header.number;
            if entry.digest.is_none() {
                return fail(&format!("has no hash of block {number}"));
            }
            if expected.insert(number, Expected { entry: entry.clone(), stated_in }).is_some() {
                return fail(&format!("names block {number} twice"));
            }
        }
        if !expected.contains_key(&PAYLOAD_NUMBER) {
            return fail("does not cover the payload");
        }
        let pairs = BTreeMap::from([(stated_in, ledger)]);
        Ok(Self { pairs, ledger: stated_in, latest: stated_in, expected, removals: Vec::new() })
    }

    /// Enters the next report whole, or not at all.
    pub fn enter(&mut self, report: Pair, must_be_bound: bool) -> Result<(), SecurityError> {
        let changes = self
            .check(&report.manifest, must_be_bound)
            .map_err(|cause| SecurityError::Failed(format!("{} {cause}", report.name())))?;
        let stated_in = report.number();
        for (number, Change { removed, sent, .. }) in changes {
            if let Some(removed) = removed {
                self.removals.extend(Self::lines(removed, Fate::Removed, Some(&report.manifest)));
            }
            match sent {
                Some(sent) => self.expected.insert(number, Expected { entry: sent.clone(), stated_in }),
                None => self.expected.remove(&number),
            };
        }
        self.latest = stated_in;
        self.pairs.insert(stated_in, report);
        Ok(())
    }

    fn check<'a>(
        &self,
        report: &'a Manifest,
        must_be_bound: bool,
    ) -> Result<BTreeMap<u64, Change<'a>>, String> {
        let (mut bound, mut changes) = (BTreeSet::new(), BTreeMap::<u64, Change<'a>>::new());
        for entry in &report.entries {
            let number = entry.header.number;
            if let Some(pair) = self.pairs.get(&number) {
                if !pair.block.same_bytes(entry) {
                    return Err(format!("was written for other contents of {}", pair.name()));
                }
                bound.insert(number);
                continue;
            }
            if self
                .pairs
                .get(&self.ledger)
                .is_some_and(|ledger| ledger.block.header.block_type == entry.header.block_type)
                && !self.expected.contains_key(&number)
            {
                return Err(format!("is bound to a manifest in block {number}, which is gone"));
            }
            let change = changes.entry(number).or_default();
            let surplus = match entry.digest {
                None => change.removed.replace(entry),
                Some(_) => std::mem::replace(&mut change.received, change.sent.replace(entry)),
            };
            if surplus.is_some() {
                return Err(format!("names block {number} too often"));
            }
        }
        if let Some(number) = [self.ledger, self.latest].iter().find(|&n| must_be_bound && !bound.contains(n))
        {
            return Err(format!("is not bound to the manifest in block {number}, as profile strong demands"));
        }
        for (number, change) in &changes {
            change
                .follows(self.expected.get(number), &bound)
                .map_err(|what| format!("{what} block {number}"))?;
        }
        if !changes.keys().any(|number| self.expected.contains_key(number)) {
            return Err("reports nothing that the ledger covers".into());
        }
        Ok(changes)
    }

    /// The trail, and an error for the first thing in it that is unaccounted for.
    pub fn reconcile(
        &self,
        secured: &SecuredBundle,
        reports_cover_bcbs: bool,
    ) -> (Vec<TrailEntry>, Result<(), SecurityError>) {
        let bundle = secured.bundle();
        let (mut trail, mut first) = (self.removals.clone(), None);
        for (&number, Expected { entry, stated_in }) in &self.expected {
            let is_gone = |number: u64| number != PRIMARY_NUMBER && bundle.block(number).is_none();
            // A BCB that encrypted nothing would put a BIB out of sight as surely as dropping it.
            let is_masked = (reports_cover_bcbs || *stated_in == self.ledger)
                && secured.bcbs_on(number).any(|bcb| !self.expected.contains_key(&bcb));
            let cause = if is_gone(number) {
                Some("it is gone")
            } else if !is_intact(bundle, entry) {
                Some("it has changed")
            } else if entry.targets.iter().any(|&target| is_gone(target)) {
                Some("a target is gone")
            } else if !entry.targets.is_empty() && !entry.target_types.iter().all(|&id| has_block(bundle, id))
            {
                Some("a target has another type")
            } else if secured.conflicts().iter().any(|conflict| conflict.block == number) {
                Some("it conflicts with another block, so it is not in force")
            } else {
                is_masked.then_some("a BCB that no manifest names claims to encrypt it")
            };
            let writer = self.pairs.get(stated_in).map(|pair| &pair.manifest);
            let start = trail.len();
            trail.extend(match cause {
                None => Self::lines(entry, Fate::Intact, writer.filter(|writer| writer.kind == Kind::Report)),
                Some(_) => Self::lines(entry, Fate::Unaccounted, None),
            });
            first = first.or_else(|| Some(format!("{}: {}", trail.get(start)?, cause?)));
        }
        trail.sort_by_key(|line| (line.service.is_none(), line.block, line.target));
        (trail, first.map_or(Ok(()), |cause| Err(SecurityError::Failed(cause))))
    }

    /// The blocks that still have the type which the source saw. A reporter's word does not count: it may have been
    /// shown a block with another type.
    pub fn blocks_of_known_type(&self, bundle: &Bundle) -> BTreeSet<u64> {
        let entries = || self.pairs.get(&self.ledger).into_iter().flat_map(|ledger| &ledger.manifest.entries);
        let stated = entries().flat_map(|entry| &entry.target_types).filter(|&&id| has_block(bundle, id));
        // The type of a listed target is checked at every step.
        entries().flat_map(|entry| &entry.targets).copied().chain(stated.map(|&(_, number)| number)).collect()
    }

    /// One line for each of an entry's operations, or one for its block.
    pub fn lines(entry: &Entry, fate: Fate, reporter: Option<&Manifest>) -> Vec<TrailEntry> {
        let (node, time) = reporter.map(|report| (&report.node, report.time)).unzip();
        let targets = entry.targets.iter().copied().map(Some).chain(entry.targets.is_empty().then_some(None));
        let (block, service) = (entry.header.number, entry.service());
        let verified: Option<BTreeSet<u64>> = entry
            .verified
            .as_ref()
            .filter(|_| fate == Fate::Removed)
            .map(|list| list.iter().copied().collect());
        let line = |target: Option<u64>| {
            let verified = verified
                .as_ref()
                .map(|list| target.map_or(!list.is_empty(), |target| list.contains(&target)));
            TrailEntry { block, service, target, fate, verified, node: node.cloned(), time }
        };
        targets.map(line).collect()
    }
}

fn has_block(bundle: &Bundle, (block_type, number): (u64, u64)) -> bool {
    bundle.block(number).is_some_and(|block| block.header.block_type == block_type)
}

impl Change<'_> {
    /// Whether the reporter started from the block that was expected.
    fn follows(&self, expected: Option<&Expected>, bound: &BTreeSet<u64>) -> Result<(), &'static str> {
        let Some(Expected { entry, stated_in }) = expected else {
            // The part of a BIB that was split off, or a BCB over a covered block.
            let is_new =
                self.removed.or(self.received).is_none() && self.sent.and_then(Entry::service).is_some();
            return if is_new {
                Ok(())
            } else {
                Err("does not follow from what comes before it, which has no")
            };
        };
        if let Some(removed) = self.removed {
            let held: BTreeSet<u64> = entry.targets.iter().copied().collect();
            let taken: BTreeSet<u64> = removed.targets.iter().copied().collect();
            let targets_agree =
                held.is_empty() || if self.sent.is_some() { taken.is_subset(&held) } else { taken == held };
            let same = (removed.header, removed.context, removed.key_id)
                == (entry.header, entry.context, entry.key_id);
            if !same || !targets_agree || entry.header.number == PAYLOAD_NUMBER {
                return Err("removes something other than the ledger's");
            }
        }
        let continues = match self.received {
            Some(received) => received.same_bytes(entry),
            None => self.sent.is_none() || bound.contains(stated_in),
        };
        if continues { Ok(()) } else { Err("breaks the chain of hashes of") }
    }
}

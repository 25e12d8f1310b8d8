//! A reporter's report (draft-tian-dtn-sbam section 3.4).
//!
//! A reporter holds no ledger key. It first finds the bundle as the manifests describe it, and then writes down
//! what it started from, so that the verifier learns of any manifest that was forged for its eyes.

use std::collections::{BTreeMap, BTreeSet};

use bpgate_bundle::{Block, block_type};

use super::account::{Account, Expected};
use super::manifest::{Entry, Kind, Manifest};
use super::pairs::is_intact;
use super::source::describe;
use super::{Auditor, Fate, Inspection, TrailEntry};
use crate::secured::RemovalCause;
use crate::{Proof, SecuredBundle, SecurityError, Service, SourceParameters};

impl Auditor {
    /// Reports how a settled bundle differs from the one that was inspected. Gives the manifest's block number
    /// and the removals, or `None` if nothing that the ledger covers has changed.
    ///
    /// # Errors
    /// A conflict if the edits damaged a pair, or if blocks that no manifest covers decided which covered ones they
    /// hit. Otherwise as [`SecuredBundle::apply_bib`].
    pub fn add_report(
        self,
        secured: &mut SecuredBundle,
        inspection: &Inspection,
        source: &SourceParameters<'_>,
    ) -> Result<Option<(u64, Vec<TrailEntry>)>, SecurityError> {
        self.add_report_with_proof(secured, inspection, &Proof::default(), source)
    }

    /// As [`add_report`](Self::add_report). An operation that was stripped counts as verified if `proof` has it.
    ///
    /// # Errors
    /// As `add_report`.
    pub fn add_report_with_proof(
        self,
        secured: &mut SecuredBundle,
        inspection: &Inspection,
        proof: &Proof<'_>,
        source: &SourceParameters<'_>,
    ) -> Result<Option<(u64, Vec<TrailEntry>)>, SecurityError> {
        let account = &inspection.account;
        for (&number, pair) in &account.pairs {
            if !is_intact(secured.bundle(), &pair.block) || secured.operation(Service::Bib, number).is_none()
            {
                return Err(SecurityError::Conflict(format!("the rule would damage {}", pair.name())));
            }
        }
        inspection.check_removals(secured)?;
        let verified = verified_removals(secured, inspection, proof);
        let mut draft = Draft { secured, inspection, verified, bound: BTreeSet::new(), entries: Vec::new() };
        account.expected.values().for_each(|expected| draft.compare(expected));
        if draft.entries.is_empty() {
            return Ok(None);
        }
        // No key confirmed what was removed unchecked. It rests on the manifests, which may have been forged.
        let is_verified =
            |block, target| draft.verified.get(&block).is_some_and(|targets| targets.contains(&target));
        let mut removals = secured.removals().iter().filter(|removal| inspection.covers(removal.block));
        let rests_on_manifests =
            removals.any(|removal| removal.target.is_none_or(|target| !is_verified(removal.block, target)));
        if self.strong {
            // Each report is bound to the one before, so the latest stands for all.
            draft.bound.extend([account.ledger, account.latest]);
            draft.cover_new_bcbs();
        } else if rests_on_manifests {
            draft.bound.extend(account.pairs.keys());
        }
        let bindings = draft.bound.iter().filter_map(|number| account.pairs.get(number));
        let mut entries: Vec<Entry> = bindings.map(|pair| pair.block.clone()).chain(draft.entries).collect();
        entries.sort_by_key(|entry| entry.header.block_type == block_type::PAYLOAD);
        let report =
            Manifest { kind: Kind::Report, node: source.security_source.clone(), time: source.now, entries };
        // Block numbers order the reports, since clocks differ and nodes may reorder blocks.
        (0..=account.latest.min(u8::MAX.into())).for_each(|number| secured.reserve_number(number));
        let number = self.add_pair(secured, &report, source)?;
        let removals = report.entries.iter().filter(|entry| entry.digest.is_none());
        Ok(Some((
            number,
            removals.flat_map(|entry| Account::lines(entry, Fate::Removed, Some(&report))).collect(),
        )))
    }
}

/// For each covered security block, the targets of its operations that were verified and then removed.
fn verified_removals(
    secured: &SecuredBundle,
    inspection: &Inspection,
    proof: &Proof<'_>,
) -> BTreeMap<u64, BTreeSet<u64>> {
    let mut verified = BTreeMap::<u64, BTreeSet<u64>>::new();
    for removal in secured.removals() {
        let service =
            inspection.account.expected.get(&removal.block).and_then(|expected| expected.entry.service());
        if let Some((service, target)) = service.zip(removal.target)
            && (removal.cause == RemovalCause::Accepted || proof.key(service, target).is_some())
        {
            verified.entry(removal.block).or_default().insert(target);
        }
    }
    verified
}

struct Draft<'a> {
    secured: &'a SecuredBundle,
    inspection: &'a Inspection,
    verified: BTreeMap<u64, BTreeSet<u64>>,
    /// The manifests whose hashes the report will hold.
    bound: BTreeSet<u64>,
    entries: Vec<Entry>,
}

impl Draft<'_> {
    fn compare(&mut self, Expected { entry: before, stated_in }: &Expected) {
        let (secured, number) = (self.secured, before.header.number);
        let Some(block) = secured.bundle().block(number) else {
            return self.note_removal(before, before.targets.clone());
        };
        // This spares hashing a large payload twice.
        if before.service().is_none() && !secured.has_changed(number) {
            return;
        }
        let after = self.describe(block, before);
        if after.same_bytes(before) {
            return;
        }
        let parts: Vec<u64> = secured.split_from(number).into_iter().collect();
        self.note_partial_removal(before, &after, &parts);
        if secured.is_encrypted(number) && !self.inspection.encrypted.contains(&number) {
            // The hash received is of plaintext, so point to the manifest that has it instead of repeating it.
            self.bound.insert(*stated_in);
        } else {
            self.entries.push(Entry::bare(before.header, before.digest));
        }
        self.entries.push(after);
        for part in parts.into_iter().filter_map(|part| secured.bundle().block(part)) {
            self.entries.push(self.describe(part, before));
        }
    }

    /// Of a BIB that is now hidden, tells what the manifests have told already and no more.
    fn describe(&self, block: Block<'_>, before: &Entry) -> Entry {
        let mut entry = describe(self.secured, block, |target| self.inspection.covers(target));
        if self.secured.is_encrypted(block.header.number) && !before.targets.is_empty() {
            entry.targets = self.secured.hidden_targets(block.header.number).collect();
            (entry.context, entry.key_id) = (before.context, before.key_id);
            let kept: BTreeSet<u64> = entry.targets.iter().copied().collect();
            entry.target_types =
                before.target_types.iter().copied().filter(|(_, target)| kept.contains(target)).collect();
        }
        entry
    }

    fn note_partial_removal(&mut self, before: &Entry, after: &Entry, parts: &[u64]) {
        let (secured, number) = (self.secured, before.header.number);
        let hidden = parts.iter().chain([&number]).flat_map(|&bib| secured.hidden_targets(bib));
        let kept: BTreeSet<u64> = hidden.chain(after.targets.iter().copied()).collect();
        let mut targets =
            if before.targets.is_empty() { secured.first_targets(number) } else { before.targets.clone() };
        targets.retain(|target| !kept.contains(target));
        if !targets.is_empty() {
            self.note_removal(before, targets);
        }
    }

    /// `targets` is empty for a BIB that the manifests know only as ciphertext. It counts as verified if all of it was.
    fn note_removal(&mut self, before: &Entry, targets: Vec<u64>) {
        let number = before.header.number;
        let mut verified = self.verified.get(&number).cloned().unwrap_or_default();
        let mut removed = self.secured.removals().iter().filter(|removal| removal.block == number);
        if targets.is_empty()
            && removed.any(|removal| removal.target.is_some_and(|target| !verified.contains(&target)))
        {
            verified.clear();
        }
        self.entries.push(before.removal(targets, verified.into_iter().collect()));
    }

    /// Were such a BCB dropped, ciphertext with the right hash would pass for the content.
    fn cover_new_bcbs(&mut self) {
        let secured = self.secured;
        let sent = self.entries.iter().filter(|entry| entry.digest.is_some());
        let operations = sent.filter_map(|entry| secured.operation(Service::Bcb, entry.header.number));
        let bcbs: BTreeSet<u64> = operations.map(|operation| operation.block).collect();
        let blocks = bcbs.into_iter().filter_map(|number| secured.bundle().block(number));
        let inspection = self.inspection;
        self.entries.extend(blocks.map(|block| describe(secured, block, |target| inspection.covers(target))));
    }
}

//! A reporter's receipt (draft-tian-dtn-sbam section 3.4).
//!
//! A reporter holds no ledger key. It first finds the bundle as the manifests describe it, and then writes down
//! what it started from, so that the verifier learns of any manifest that was forged for its eyes.

use std::collections::BTreeSet;

use bpgate_bundle::{Block, block_type};

use super::account::{Account, Expected};
use super::manifest::{Entry, Kind, Manifest};
use super::pairs::{Pair, is_intact};
use super::source::describe;
use super::{Auditor, Fate, TrailEntry};
use crate::{SecuredBundle, SecurityError, Service, SourceParameters};

/// Proof that a bundle arrived as its manifests describe it.
#[derive(Debug, Clone)]
pub struct Inspection {
    account: Account,
    /// The covered blocks that arrived as ciphertext.
    encrypted: BTreeSet<u64>,
}

impl Inspection {
    /// The block numbers of the ledger and the reports.
    pub fn manifests(&self) -> Vec<u64> {
        self.account.pairs.keys().copied().collect()
    }
}

impl Auditor {
    /// Checks all that needs no key, on a bundle that has not been changed since it arrived.
    pub fn inspect(self, secured: &SecuredBundle) -> Result<Inspection, SecurityError> {
        let (ledger, reports) = self.ledger_and_reports(secured)?;
        let is_bare = |pair: &&Pair| secured.operation(Service::Bib, pair.number()).is_none();
        if let Some(pair) = [&ledger].into_iter().chain(&reports).find(is_bare) {
            return Err(SecurityError::Failed(format!("{} has no BIB", pair.name())));
        }
        let mut account = Account::open(ledger)?;
        reports.into_iter().try_for_each(|report| account.enter(report, false))?;
        account.reconcile(secured, false).1?;
        let encrypted =
            account.expected.keys().copied().filter(|&number| secured.is_encrypted(number)).collect();
        Ok(Inspection { account, encrypted })
    }

    /// Reports how a settled bundle differs from the one that was inspected. Gives the manifest's block number
    /// and the removals, or `None` if nothing that the ledger covers has changed.
    pub fn add_report(
        self,
        secured: &mut SecuredBundle,
        inspection: &Inspection,
        source: &SourceParameters<'_>,
    ) -> Result<Option<(u64, Vec<TrailEntry>)>, SecurityError> {
        let account = &inspection.account;
        for (&number, pair) in &account.pairs {
            if !is_intact(secured.bundle(), &pair.block) || secured.operation(Service::Bib, number).is_none()
            {
                return Err(SecurityError::Conflict(format!("the rule would damage {}", pair.name())));
            }
        }
        let mut draft = Draft { secured, inspection, bound: BTreeSet::new(), entries: Vec::new() };
        account.expected.values().for_each(|expected| draft.compare(expected));
        if draft.entries.is_empty() {
            return Ok(None);
        }
        if self.strong {
            draft.bound.extend([account.ledger, account.latest]);
            draft.cover_new_bcbs();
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

struct Draft<'a> {
    secured: &'a SecuredBundle,
    inspection: &'a Inspection,
    /// The manifests whose hashes the report will hold.
    bound: BTreeSet<u64>,
    entries: Vec<Entry>,
}

impl Draft<'_> {
    fn compare(&mut self, Expected { entry: before, stated_in }: &Expected) {
        let (secured, number) = (self.secured, before.header.number);
        let Some(block) = secured.bundle().block(number) else {
            return self.entries.push(Entry { digest: None, ..before.clone() });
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
        let mut entry = describe(self.secured, block);
        if self.secured.is_encrypted(block.header.number) && !before.targets.is_empty() {
            entry.targets = self.secured.concealed_targets(block.header.number).collect();
            (entry.context, entry.key_id) = (before.context, before.key_id);
        }
        entry
    }

    fn note_partial_removal(&mut self, before: &Entry, after: &Entry, parts: &[u64]) {
        let (secured, number) = (self.secured, before.header.number);
        let hidden = parts.iter().chain([&number]).flat_map(|&bib| secured.concealed_targets(bib));
        let kept: BTreeSet<u64> = hidden.chain(after.targets.iter().copied()).collect();
        let mut targets =
            if before.targets.is_empty() { secured.first_targets(number) } else { before.targets.clone() };
        targets.retain(|target| !kept.contains(target));
        if !targets.is_empty() {
            self.entries.push(Entry { digest: None, targets, ..before.clone() });
        }
    }

    /// Were such a BCB dropped, ciphertext with the right hash would pass for the content.
    fn cover_new_bcbs(&mut self) {
        let secured = self.secured;
        let sent = self.entries.iter().filter(|entry| entry.digest.is_some());
        let operations = sent.filter_map(|entry| secured.operation(Service::Bcb, entry.header.number));
        let bcbs: BTreeSet<u64> = operations.map(|operation| operation.block).collect();
        let blocks = bcbs.into_iter().filter_map(|number| secured.bundle().block(number));
        self.entries.extend(blocks.map(|block| describe(secured, block)));
    }
}

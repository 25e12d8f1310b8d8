//! The source's ledger (draft-tian-dtn-sbam section 3.3).

use std::collections::BTreeSet;

use bpgate_bundle::{Block, block_type};

use super::account::Account;
use super::manifest::{Entry, Kind, Manifest};
use super::{Auditor, Fate, TrailEntry};
use crate::{SecuredBundle, SecurityError, Service, SourceParameters};

impl Auditor {
    /// A second ledger could vouch for a bundle that the first would show to be damaged.
    ///
    /// # Errors
    /// A conflict if the bundle has a pair, and `Failed` if it is a fragment or a manifest cannot be read.
    pub fn expect_no_pairs(self, secured: &SecuredBundle) -> Result<(), SecurityError> {
        match self.pairs(secured)?.first() {
            Some(pair) => Err(SecurityError::Conflict(format!("the bundle already has {}", pair.name()))),
            None => Ok(()),
        }
    }

    /// Adds the ledger to a settled bundle. Gives the manifest's block number and what it covers.
    ///
    /// # Errors
    /// As [`expect_no_pairs`](Self::expect_no_pairs) and [`SecuredBundle::apply_bib`].
    pub fn add_ledger(
        self,
        secured: &mut SecuredBundle,
        source: &SourceParameters<'_>,
    ) -> Result<(u64, Vec<TrailEntry>), SecurityError> {
        // Decrypting may have uncovered one since the bundle arrived.
        self.expect_no_pairs(secured)?;
        let blocks: Vec<Block<'_>> = secured.bundle().blocks().collect();
        let covered = blocks.iter().copied().filter(|block| match block.header.block_type {
            block_type::PAYLOAD | block_type::BIB | block_type::BCB => true,
            block_type::PREVIOUS_NODE | block_type::AGE | block_type::HOP_COUNT => false,
            _ => self.strong && secured.is_protected(block.header.number),
        });
        let numbers: BTreeSet<u64> = covered.clone().map(|block| block.header.number).collect();
        let mut entries: Vec<Entry> =
            covered.map(|block| describe(secured, block, |target| numbers.contains(&target))).collect();
        entries.sort_by_key(|entry| (entry.service().is_none(), entry.header.number));
        // Any block in the open may be a target of a hidden BIB. To name them all gives away nothing about it.
        if let Some(hidden) =
            entries.iter_mut().find(|entry| secured.may_hide_two_operations(entry.header.number))
        {
            let headers = blocks.iter().map(|block| block.header);
            let open = headers
                .filter(|header| !numbers.contains(&header.number) && !secured.is_encrypted(header.number));
            hidden.target_types = open.map(|header| (header.block_type, header.number)).collect();
        }
        let trail = entries.iter().flat_map(|entry| Account::lines(entry, Fate::Intact, None)).collect();
        let ledger =
            Manifest { kind: Kind::Ledger, node: source.security_source.clone(), time: source.now, entries };
        Ok((self.add_pair(secured, &ledger, source)?, trail))
    }
}

/// A block as it stands. Of ciphertext, nothing but the header and digest is told.
pub(super) fn describe(secured: &SecuredBundle, block: Block<'_>, is_covered: impl Fn(u64) -> bool) -> Entry {
    let mut entry = Entry::of(block);
    if let Some((asb, key_id)) = secured.readable_asb(block) {
        entry.targets = asb.operations.iter().map(|operation| operation.target).collect();
        (entry.context, entry.key_id) = (Some(asb.context), key_id);
        let uncovered = entry.targets.iter().filter(|&&target| !is_covered(target));
        let headers =
            uncovered.filter_map(|&target| secured.bundle().block(target)).map(|block| block.header);
        let content = headers.filter(|header| Service::of_block_type(header.block_type).is_none());
        entry.target_types = content.map(|header| (header.block_type, header.number)).collect();
    }
    entry
}

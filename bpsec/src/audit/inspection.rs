//! What a reporter checks on arrival, and which removals it may then vouch for.
//!
//! Anyone can add, change or drop what the manifests do not cover. So a reporter signs for a removal only if all
//! that led to it is covered, or was verified with a key.

use std::collections::BTreeSet;

use bpgate_bundle::PRIMARY_NUMBER;

use super::Auditor;
use super::account::Account;
use super::pairs::check_signer;
use crate::secured::{Removal, RemovalCause};
use crate::{SecuredBundle, SecurityError, Service};

/// Proof that a bundle arrived as its manifests describe it.
#[derive(Debug, Clone)]
pub struct Inspection {
    pub(super) account: Account,
    /// The covered blocks that arrived as ciphertext.
    pub(super) encrypted: BTreeSet<u64>,
    /// The blocks that a manifest names as a target.
    targets: BTreeSet<u64>,
    /// The uncovered blocks whose type the ledger shows.
    of_known_type: BTreeSet<u64>,
}

impl Auditor {
    /// Makes each check of a verifier that needs no key, on a bundle that has not been changed since it arrived.
    ///
    /// # Errors
    /// `Missing` without a ledger, and `Failed` if the bundle is not as its manifests describe it.
    pub fn inspect(self, secured: &SecuredBundle) -> Result<Inspection, SecurityError> {
        let (ledger, reports) = self.ledger_and_reports(secured)?;
        for pair in [&ledger].into_iter().chain(&reports) {
            if secured.operation(Service::Bib, pair.number()).is_none() {
                return Err(SecurityError::Failed(format!("{} has no BIB", pair.name())));
            }
            check_signer(secured, pair).map_err(|cause| {
                SecurityError::Failed(format!("{} is not authentic: {cause}", pair.name()))
            })?;
        }
        let mut account = Account::open(ledger)?;
        reports.into_iter().try_for_each(|report| account.enter(report, self.strong))?;
        account.reconcile(secured, self.strong).1?;
        let encrypted =
            account.expected.keys().copied().filter(|&number| secured.is_encrypted(number)).collect();
        let targets =
            account.expected.values().flat_map(|expected| &expected.entry.targets).copied().collect();
        let of_known_type = account.blocks_of_known_type(secured.bundle());
        Ok(Inspection { account, encrypted, targets, of_known_type })
    }
}

impl Inspection {
    /// The block numbers of the ledger and the reports.
    pub fn manifests(&self) -> Vec<u64> {
        self.account.pairs.keys().copied().collect()
    }

    /// Whether the manifests show that the bundle has this operation, on a block of that type.
    pub fn shows_operation(&self, secured: &SecuredBundle, service: Service, target: u64) -> bool {
        secured.operation(service, target).is_some_and(|operation| self.covers(operation.block))
            && self.shows_type(target)
    }

    /// Whether the manifests cover all that decides if this operation verifies, so that nobody on the way can
    /// have made it fail.
    pub fn shows_inputs(&self, secured: &SecuredBundle, service: Service, target: u64) -> bool {
        self.shows_operation(secured, service, target)
            && (target == PRIMARY_NUMBER || self.covers(target))
            && secured.bcbs_on(target).all(|bcb| self.covers(bcb))
            && secured.has_only_in_scope(service, target, |number| self.covers(number))
    }

    /// Makes an edit that blocks outside the manifests may have brought about.
    ///
    /// # Errors
    /// That of `edit`, or a conflict if it removed anything that is covered. The bundle must then be discarded.
    pub fn edit_uncovered(
        &self,
        secured: &mut SecuredBundle,
        edit: impl FnOnce(&mut SecuredBundle) -> Result<(), SecurityError>,
    ) -> Result<(), SecurityError> {
        let earlier = secured.removals().len();
        edit(secured)?;
        match secured.removals().iter().skip(earlier).find(|removal| self.covers(removal.block)) {
            Some(removal) => Err(unfounded(removal.block)),
            None => Ok(()),
        }
    }

    /// Checks that nothing outside the manifests decided which covered blocks the edits hit.
    pub(super) fn check_removals(&self, secured: &SecuredBundle) -> Result<(), SecurityError> {
        let culprit =
            secured.removals().iter().find_map(|&Removal { block, target, cause }| match (cause, target) {
                (RemovalCause::Accepted | RemovalCause::Named, _)
                | (RemovalCause::AcceptedAnonymous, None) => None,
                // Anyone can make a BCB that turns a covered block into noise.
                (RemovalCause::AcceptedAnonymous, Some(target)) => {
                    (!self.covers(block) && self.covers(target)).then_some(target)
                }
                (RemovalCause::ByTarget, Some(target)) => {
                    (self.covers(block) && !self.shows_type(target)).then_some(block)
                }
                (RemovalCause::ByTarget, None) => {
                    (!self.shows_targets_are_gone(secured, block)).then_some(block)
                }
            });
        culprit.map_or(Ok(()), |number| Err(unfounded(number)))
    }

    /// Whether the manifests bear out that a hidden BIB, which went with stripped blocks, covered nothing else. A
    /// made-up BCB can make any BIB seem hidden.
    fn shows_targets_are_gone(&self, secured: &SecuredBundle, bib: u64) -> bool {
        match self.account.expected.get(&bib).map(|expected| expected.entry.targets.as_slice()) {
            None => true,
            // It has been ciphertext since the source, so a covered BCB must be what hides it.
            Some([]) => self.targets.contains(&bib),
            Some(targets) => targets
                .iter()
                .all(|&target| target != PRIMARY_NUMBER && secured.bundle().block(target).is_none()),
        }
    }

    pub(super) fn covers(&self, number: u64) -> bool {
        self.account.expected.contains_key(&number)
    }

    fn shows_type(&self, number: u64) -> bool {
        number == PRIMARY_NUMBER || self.covers(number) || self.of_known_type.contains(&number)
    }
}

fn unfounded(number: u64) -> SecurityError {
    SecurityError::Conflict(format!(
        "the ledger covers block {number}, and a reporter does not change it for a cause that the ledger does not cover"
    ))
}

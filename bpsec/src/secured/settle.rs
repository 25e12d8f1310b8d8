//! Finishing the edits, and the check that they broke nothing.

use bpgate_bundle::{Bundle, CrcType, PRIMARY_NUMBER, block_flags};

use super::dependencies::{Dependent, Reach};
use super::history::Fact;
use super::{Conflict, Operation, SecuredBundle};
use crate::{SecurityError, Service};

impl SecuredBundle {
    /// Rewrites the security blocks that lost operations, and gives CRCs back to unprotected targets.
    ///
    /// # Errors
    /// A conflict, unless every operation that arrived is intact or was removed on purpose. A hidden BIB that was
    /// not opened counts as broken if it may be.
    pub fn settle(&mut self) -> Result<(), SecurityError> {
        self.restore_primary_crc()?;
        for place in 0..self.known.blocks.len() {
            self.rewrite(place)?;
        }
        while let Some(number) = self.known.released.pop() {
            // ION misreads a block that has both a CRC and the discard flag.
            let bare = self.bundle.block(number).is_some_and(|block| {
                block.crc == CrcType::None && block.header.flags & block_flags::DISCARD_IF_UNPROCESSED == 0
            });
            if bare && !self.is_protected(number) {
                self.bundle.set_crc(number, CrcType::Crc32);
            }
        }
        match self.is_edited().then(|| self.damage()).flatten() {
            None => Ok(()),
            Some(cause) => Err(SecurityError::Conflict(cause)),
        }
    }

    /// The bundle, settled.
    ///
    /// # Errors
    /// As [`settle`](Self::settle).
    pub fn finish(mut self) -> Result<Bundle, SecurityError> {
        self.settle().map(|()| self.bundle)
    }

    /// An operation that remains although a block in its scope has changed, and that block's number. It is what
    /// makes [`settle`](Self::settle) fail with a conflict. For a hidden BIB, it is the BCB that hides it.
    pub fn broken_operation(&self) -> Option<(Operation<'_>, u64)> {
        let (dependent, changed) = self.broken_dependent()?;
        let operation = if dependent.is_hidden {
            self.operation(Service::Bcb, dependent.block)
        } else {
            self.operations().find(|operation| operation.block == dependent.block)
        };
        Some((operation?, changed))
    }

    #[inline]
    pub(super) fn restore_primary_crc(&mut self) -> Result<(), SecurityError> {
        if self.known.released.contains(&PRIMARY_NUMBER)
            && self.bundle.primary().crc == CrcType::None
            && !self.may_cover_primary()
        {
            self.bundle.set_primary_crc(CrcType::Crc32)?;
        }
        Ok(())
    }

    fn damage(&self) -> Option<String> {
        if let Some((Dependent { service, block, reach, is_hidden }, changed)) = self.broken_dependent() {
            return Some(match (reach, is_hidden) {
                (Reach::Unknown, true) => format!(
                    "changing block {changed} may break the encrypted BIB {block}, which is not opened and may cover it"
                ),
                (Reach::Unknown, false) => {
                    format!(
                        "changing block {changed} may break {service} {block}, whose scope cannot be read"
                    )
                }
                _ => format!("changing block {changed} would break {service} {block}, which covers it"),
            });
        }
        if let Some((service, target)) = self.vanished_operation() {
            return Some(format!("the {service} on block {target} would be lost, and nothing removes it"));
        }
        for Conflict { service, block, targets, .. } in &self.known.conflicts {
            if let Some(target) = targets.iter().flatten().find(|&&target| !self.exists(target)) {
                return Some(format!(
                    "removing block {target} would break the conflicting {service} {block}, which stays"
                ));
            }
        }
        let bib = self.surplus_hidden_bibs().next()?;
        Some(format!("the encrypted BIB {bib} would stay, with no encrypted block that it can cover"))
    }

    fn broken_dependent(&self) -> Option<(Dependent<'_>, u64)> {
        self.dependents().find_map(|dependent| self.lost_dependency(&dependent).map(|lost| (dependent, lost)))
    }

    /// An operation that arrived, is no longer there, and has no removal on record.
    fn vanished_operation(&self) -> Option<(Service, u64)> {
        let is_conflict = |number| self.known.conflicts.iter().any(|conflict| conflict.block == number);
        let mut received = self.known.blocks.iter().filter(|block| block.received);
        received.find_map(|block| {
            let is_accounted_for = |target| {
                self.index(block.service).contains(target)
                    || self.known.history.has(target, Fact::operation_removed(block.service))
                    || block.service == Service::Bib && self.known.hidden.covers(target)
                    || !self.exists(target)
                    || is_conflict(block.number)
            };
            let mut targets = block.asb.operations.iter().map(|operation| operation.target);
            targets.find(|&target| !is_accounted_for(target)).map(|target| (block.service, target))
        })
    }
}

#[cfg(test)]
mod tests {
    use bpgate_bundle::{BundleBuilder, Eid, block_type};

    use super::*;

    #[test]
    fn an_operation_that_goes_with_no_removal_on_record_is_a_conflict() {
        let bib = hex::decode("810118630082028209008180").unwrap();
        let bytes = BundleBuilder::new(Eid::ipn(1, 1), Eid::ipn(2, 1)).block(block_type::BIB, 0, bib).build();
        let arrived = SecuredBundle::new(Bundle::parse(bytes.as_slice().into()).unwrap());

        let mut stripped = arrived.clone();
        assert_eq!((stripped.strip_bib(1), stripped.settle()), (Ok(true), Ok(())));

        let mut dropped = arrived;
        dropped.take_operations(0);
        dropped.known.history.record_edit();
        let lost = "the BIB on block 1 would be lost, and nothing removes it";
        assert_eq!(dropped.settle(), Err(SecurityError::Conflict(lost.into())));
    }
}

//! Taking operations and blocks out, and editing blocks, so that nothing broken stays behind.

use std::collections::{BTreeMap, BTreeSet};

use bpgate_bundle::{PAYLOAD_NUMBER, PRIMARY_NUMBER, block_type};

use super::history::{Fact, Removal, RemovalCause};
use super::{Conflict, SecuredBundle, SecurityBlock};
use crate::context::block_of;
use crate::{Dialect, SecurityError, Service};

/// Some blocks that a hidden BIB may cover, counted against those that are to be removed.
#[derive(Clone, Copy, Default)]
struct Overlap {
    first_removed: Option<u64>,
    some_stay: bool,
}

impl Overlap {
    fn with(self, number: u64, removed: &BTreeSet<u64>) -> Self {
        let goes = removed.contains(&number);
        Self {
            first_removed: self.first_removed.or(goes.then_some(number)),
            some_stay: self.some_stay || !goes,
        }
    }
}

impl SecuredBundle {
    /// Removes the integrity operation on `target`, unchecked. Gives whether there was one.
    ///
    /// # Errors
    /// A conflict, if the operation may be in a hidden BIB.
    pub fn strip_bib(&mut self, target: u64) -> Result<bool, SecurityError> {
        if self.known.bibs.contains(target) {
            self.remove_operation(Service::Bib, target, RemovalCause::ByTarget);
            return Ok(true);
        }
        if self.is_bib_likely_hidden(target) {
            return Err(SecurityError::Conflict(format!(
                "a BIB on block {target} may be hidden by a BCB that stays, and cannot be removed"
            )));
        }
        Ok(false)
    }

    /// Removes an extension block and every operation on it. A BIB takes its operations with it.
    ///
    /// # Errors
    /// As [`strip_blocks`](Self::strip_blocks).
    pub fn strip_block(&mut self, number: u64) -> Result<(), SecurityError> {
        self.strip_blocks(&[number]).map_err(|(_, error)| error)
    }

    /// Removes all of these blocks or none, each as [`strip_block`](Self::strip_block) does. A hidden BIB goes too
    /// if it can cover nothing but these.
    ///
    /// # Errors
    /// A conflict, with the block at fault: it is the primary block, the payload or a BCB, or a hidden BIB may
    /// cover both it and a block that stays.
    pub fn strip_blocks(&mut self, numbers: &[u64]) -> Result<(), (u64, SecurityError)> {
        let hidden_bibs = self.hidden_bibs_to_remove(numbers)?;
        let named_bibs: BTreeSet<u64> =
            numbers.iter().copied().filter(|&number| self.is_bib(number)).collect();
        if !named_bibs.is_empty() {
            self.known.conflicts.retain(|conflict| !named_bibs.contains(&conflict.block));
            let readable = self.operations().filter(|operation| named_bibs.contains(&operation.block));
            for target in readable.map(|operation| operation.target).collect::<Vec<_>>() {
                self.remove_operation(Service::Bib, target, RemovalCause::Named);
            }
        }
        hidden_bibs.into_iter().for_each(|bib| self.remove_with_operations(bib, RemovalCause::ByTarget));
        numbers.iter().for_each(|&number| self.remove_with_operations(number, RemovalCause::Named));
        Ok(())
    }

    /// Whether [`strip_block`](Self::strip_block) can remove this block without breaking an operation on another.
    pub fn can_strip_block(&self, number: u64) -> bool {
        !self.is_target_of_conflict(number)
            && self.hidden_bibs_to_remove(&[number]).is_ok_and(|going| {
                let mut staying = self.dependents().filter(|dependent| !going.contains(&dependent.block));
                !staying.any(|dependent| dependent.may_name(|block| block.number == number))
            })
    }

    /// Removes the block of a conflict, and with `with_targets` the blocks that it protects too.
    ///
    /// # Errors
    /// A conflict, if ciphertext would stay without its BCB, or a target cannot be removed.
    pub fn strip_conflict(&mut self, conflict: &Conflict, with_targets: bool) -> Result<(), SecurityError> {
        let refuse = |why| Err(cannot_remove(conflict.block, why));
        match (&conflict.targets, conflict.service) {
            (None, _) if with_targets => return refuse("its targets are not known"),
            (Some(targets), _) if with_targets => self.strip_blocks(targets).map_err(|(_, error)| error)?,
            (Some(targets), Service::Bcb) if targets.is_empty() => {}
            (_, Service::Bcb) => return refuse("it would leave ciphertext behind"),
            (targets, Service::Bib) => self.known.released.extend(targets.iter().flatten().copied()),
        }
        self.known.conflicts.retain(|other| other.block != conflict.block);
        self.remove_with_operations(conflict.block, RemovalCause::Named);
        Ok(())
    }

    /// Replaces the data of a block that no operation protects or may have in its scope. Gives whether it could.
    pub fn replace_unprotected(&mut self, number: u64, data: Vec<u8>) -> bool {
        let free = !self.is_protected(number) && !self.may_be_in_scope(number);
        if free {
            self.bundle.set_data(number, data);
            self.known.history.record(number, Fact::Replaced);
        }
        free
    }

    /// Removes an audit's manifests. They are written after the BIBs that they describe, so no BIB that is hidden
    /// is taken to cover them.
    pub(crate) fn strip_manifests(&mut self, numbers: &[u64]) -> Result<(), SecurityError> {
        let lost_before = self.known.history.lost_content;
        self.strip_blocks(numbers).map_err(|(_, error)| error)?;
        self.known.history.lost_content = lost_before;
        Ok(())
    }

    /// Checks that the blocks can be removed, and gives the hidden BIBs that must go with them.
    fn hidden_bibs_to_remove(&self, numbers: &[u64]) -> Result<Vec<u64>, (u64, SecurityError)> {
        for &number in numbers {
            if number == PRIMARY_NUMBER || number == PAYLOAD_NUMBER {
                return Err((number, cannot_remove(number, "a bundle needs it")));
            }
            if self.bundle.block(number).is_some_and(|block| block.header.block_type == block_type::BCB) {
                return Err((number, cannot_remove(number, "it would leave ciphertext behind")));
            }
        }
        if !self.has_hidden_bib() || !numbers.iter().any(|&number| self.exists(number)) {
            return Ok(Vec::new());
        }
        let removed: BTreeSet<u64> = numbers.iter().copied().collect();
        let bcb_of = |target| self.operation(Service::Bcb, target).map(|operation| operation.block);
        let (mut of_all, mut by_bcb) = (Overlap::default(), BTreeMap::<u64, Overlap>::new());
        for number in self.candidates_for_hidden_bibs() {
            of_all = of_all.with(number, &removed);
            if let Some(overlap) = bcb_of(number).map(|bcb| by_bcb.entry(bcb).or_default()) {
                *overlap = overlap.with(number, &removed);
            }
        }
        let mut going = Vec::new();
        for (bib, hidden) in self.known.hidden.iter().filter(|(bib, _)| !removed.contains(bib)) {
            let overlap = match &hidden.targets {
                Some(targets) => {
                    targets.iter().fold(Overlap::default(), |so_far, &target| so_far.with(target, &removed))
                }
                None if hidden.may_be_hidden_whole => Overlap { some_stay: true, ..of_all },
                // A BCB that encrypts a BIB and other blocks shares a target with that BIB (RFC 9172 section 3.8).
                None => bcb_of(bib).and_then(|bcb| by_bcb.get(&bcb).copied()).unwrap_or(of_all),
            };
            match overlap.first_removed {
                Some(number) if overlap.some_stay => {
                    let why = format!("the encrypted BIB {bib} may cover it and others");
                    return Err((number, cannot_remove(number, &why)));
                }
                Some(_) => going.push(bib),
                None => {}
            }
        }
        Ok(going)
    }

    fn remove_with_operations(&mut self, number: u64, cause: RemovalCause) {
        let Some(block_type) = self.bundle.block(number).map(|block| block.header.block_type) else { return };
        for target in self.known.hidden.remove(number).and_then(|hidden| hidden.targets).into_iter().flatten()
        {
            self.record_removal(Service::Bib, number, target, cause);
        }
        for service in Service::ALL {
            self.remove_operation(service, number, RemovalCause::ByTarget);
        }
        let history = &mut self.known.history;
        history.record_removal(Removal { block: number, target: None, cause });
        if Service::of_block_type(block_type).is_none() && !history.has(number, Fact::Added) {
            history.lost_content.get_or_insert(number);
        }
        self.remove_block(number);
    }

    fn remove_block(&mut self, number: u64) {
        self.bundle.remove(number);
        self.known.history.record(number, Fact::Removed);
    }

    fn record_removal(&mut self, service: Service, block: u64, target: u64, cause: RemovalCause) {
        self.known.released.push(target);
        self.known.history.record(target, Fact::operation_removed(service));
        self.known.history.record_removal(Removal { block, target: Some(target), cause });
    }

    /// The block goes with its last operation (RFC 9172 section 5.1). Until then it is only marked, so that
    /// accepting many operations rewrites it once.
    pub(super) fn remove_operation(&mut self, service: Service, target: u64, cause: RemovalCause) {
        let Some(place) = self.index_mut(service).remove(target) else { return };
        let Some(block) = self.known.blocks.get_mut(place.block as usize) else { return };
        block.remaining -= 1;
        let (number, stays) = (block.number, block.remaining > 0 || block.has_absent_target);
        block.outdated = stays;
        self.record_removal(service, number, target, cause);
        if !stays {
            self.remove_block(number);
        }
    }

    /// Takes a block's remaining operations out of the index and gives them. The bundle does not change.
    pub(super) fn take_operations(&mut self, place: usize) -> Option<SecurityBlock> {
        let block = self.known.blocks.get(place)?;
        let is_elsewhere = |target| !self.exists(target) && !self.known.history.has(target, Fact::Removed);
        let mut taken = block.clone();
        taken
            .asb
            .operations
            .retain(|operation| self.holds(block, operation.target) || is_elsewhere(operation.target));
        for operation in &taken.asb.operations {
            self.index_mut(taken.service).remove(operation.target);
        }
        let block = self.known.blocks.get_mut(place)?;
        (block.remaining, block.outdated) = (0, false);
        Some(taken)
    }

    /// Brings an outdated block's data in line with the index.
    pub(super) fn rewrite(&mut self, place: usize) -> Result<(), SecurityError> {
        if self.known.blocks.get(place).is_some_and(|block| block.outdated && self.exists(block.number))
            && let Some(block) = self.take_operations(place)
        {
            let data = block.asb.reencode(block_of(&self.bundle, block.number)?.data, |_| true)?;
            self.reinstall(&block, data)?;
        }
        Ok(())
    }

    /// Makes `data`, which we encoded anew from the operations of `old`, that block's content, and indexes it.
    pub(super) fn reinstall(&mut self, old: &SecurityBlock, data: Vec<u8>) -> Result<(), SecurityError> {
        let asb = self.parse_asb(&data, Dialect::Rfc9172)?;
        self.bundle.set_data(old.number, data);
        self.known.history.record(old.number, Fact::Replaced);
        self.push_block(old.service, old.number, asb, old.received.then(|| old.reach.clone()));
        if let Some(block) = self.known.blocks.last_mut() {
            block.outdated = false;
        }
        Ok(())
    }
}

fn cannot_remove(number: u64, why: &str) -> SecurityError {
    SecurityError::Conflict(format!("block {number} cannot be removed: {why}"))
}

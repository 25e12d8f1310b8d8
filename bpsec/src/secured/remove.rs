//! Taking operations and blocks out, and editing blocks, so that nothing broken stays behind.

use bpgate_bundle::{PAYLOAD_NUMBER, PRIMARY_NUMBER, block_type};

use super::{Conflict, SecuredBundle, SecurityBlock};
use crate::context::block_of;
use crate::{Dialect, SecurityError, Service};

impl SecuredBundle {
    /// Removes the integrity operation on `target`, unchecked. Gives whether there was one.
    pub fn strip_bib(&mut self, target: u64) -> Result<bool, SecurityError> {
        if self.known.bibs.contains(target) {
            self.remove_operation(Service::Bib, target);
            return Ok(true);
        }
        if self.is_concealed(target) || self.is_encrypted(target) && self.has_hidden_bib() {
            return Err(SecurityError::Conflict(format!(
                "a BIB on block {target} may be hidden by a BCB that stays, and cannot be removed"
            )));
        }
        Ok(false)
    }

    /// Removes an extension block and every operation on it. A BIB takes its operations with it.
    pub fn strip_block(&mut self, number: u64) -> Result<(), SecurityError> {
        let refuse =
            |why: &str| Err(SecurityError::Conflict(format!("block {number} cannot be removed: {why}")));
        if number == PRIMARY_NUMBER || number == PAYLOAD_NUMBER {
            return refuse("a bundle needs it");
        }
        let Some(block) = self.bundle.block(number) else { return Ok(()) };
        match block.header.block_type {
            block_type::BCB => return refuse("it would leave ciphertext behind"),
            block_type::BIB => {
                let open =
                    self.known.blocks.iter().position(|block| block.number == number && block.remaining > 0);
                let targets =
                    open.and_then(|place| self.retire(place)).into_iter().flat_map(|bib| bib.asb.operations);
                self.known.released.extend(targets.map(|operation| operation.target));
                self.known.concealed.retain(|concealed| concealed.bib != number);
                self.known.conflicts.retain(|conflict| conflict.block != number);
            }
            _ => {
                for bib in self.hidden_bibs_on(number)? {
                    self.strip_block(bib)?;
                }
            }
        }
        for service in Service::ALL {
            self.remove_operation(service, number);
        }
        self.remove_block(number);
        Ok(())
    }

    /// Removes the block of a conflict, and with `targets` the blocks that it protects too.
    pub fn strip_conflict(&mut self, conflict: &Conflict, with_targets: bool) -> Result<(), SecurityError> {
        let refuse = |why: &str| {
            Err(SecurityError::Conflict(format!("block {} cannot be removed: {why}", conflict.block)))
        };
        match (&conflict.targets, conflict.service) {
            (None, _) if with_targets => return refuse("its targets are not known"),
            (Some(targets), _) if with_targets => {
                targets.iter().try_for_each(|&target| self.strip_block(target))?
            }
            (Some(targets), Service::Bcb) if targets.is_empty() => {}
            (_, Service::Bcb) => return refuse("it would leave ciphertext behind"),
            (targets, Service::Bib) => self.known.released.extend(targets.iter().flatten().copied()),
        }
        self.known.conflicts.retain(|other| other.block != conflict.block);
        self.remove_block(conflict.block);
        Ok(())
    }

    /// Replaces the data of a block that no operation protects. Gives whether it could.
    pub fn replace_unprotected(&mut self, number: u64, data: Vec<u8>) -> bool {
        let free = !self.is_protected(number);
        if free {
            self.bundle.set_data(number, data);
            self.known.changed.insert(number, ());
        }
        free
    }

    /// The hidden BIBs that must go when the block `number` does.
    fn hidden_bibs_on(&self, number: u64) -> Result<Vec<u64>, SecurityError> {
        let encrypted = self.is_encrypted(number);
        let alone = encrypted && self.is_sole_candidate(number);
        let bcb_of = |target| self.operation(Service::Bcb, target).map(|operation| operation.block);
        let mut found = Vec::new();
        for bib in self.hidden_bibs() {
            let known: Vec<u64> = self
                .known
                .concealed
                .iter()
                .filter(|known| known.bib == bib)
                .map(|known| known.target)
                .collect();
            // A BIB that has not been opened is taken to cover what its own BCB encrypts beside it.
            let beside = || self.encrypted_content().filter(|&other| bcb_of(other) == bcb_of(bib)).collect();
            match if known.is_empty() && encrypted { beside() } else { known }.as_slice() {
                [] if !encrypted => {}
                [] if alone => found.push(bib),
                &[only] if only == number => found.push(bib),
                targets if !targets.is_empty() && !targets.contains(&number) => {}
                _ => {
                    let cause = format!(
                        "block {number} cannot be removed: the encrypted BIB {bib} may cover it and others"
                    );
                    return Err(SecurityError::Conflict(cause));
                }
            }
        }
        Ok(found)
    }

    fn remove_block(&mut self, number: u64) {
        self.bundle.remove(number);
        self.known.changed.insert(number, ());
    }

    /// The block goes with its last operation (RFC 9172 section 5.1). Until then it is only marked, so that
    /// accepting many operations rewrites it once.
    pub(super) fn remove_operation(&mut self, service: Service, target: u64) {
        let Some(place) = self.index_mut(service).remove(target) else { return };
        self.known.released.push(target);
        let Some(block) = self.known.blocks.get_mut(place.block as usize) else { return };
        block.remaining -= 1;
        block.outdated = block.remaining > 0;
        if block.remaining == 0 {
            let number = block.number;
            self.remove_block(number);
        }
    }

    /// Takes a block's remaining operations out of the index and gives them. The bundle does not change.
    pub(super) fn retire(&mut self, place: usize) -> Option<SecurityBlock> {
        let block = self.known.blocks.get(place)?;
        let mut retired = block.clone();
        retired.asb.operations.retain(|operation| self.holds(block, operation.target));
        for operation in &retired.asb.operations {
            self.index_mut(retired.service).remove(operation.target);
        }
        let block = self.known.blocks.get_mut(place)?;
        (block.remaining, block.outdated) = (0, false);
        Some(retired)
    }

    /// Brings an outdated block's data in line with the index.
    pub(super) fn rewrite(&mut self, place: usize) -> Result<(), SecurityError> {
        if self.known.blocks.get(place).is_some_and(|block| block.outdated)
            && let Some(block) = self.retire(place)
        {
            let data = block.asb.reencode(block_of(&self.bundle, block.number)?.data, |_| true);
            self.reinstall(block.service, block.number, data, block.received)?;
        }
        Ok(())
    }

    /// Makes `data`, which we encoded anew, the content of a security block, and indexes it.
    pub(super) fn reinstall(
        &mut self,
        service: Service,
        number: u64,
        data: Vec<u8>,
        received: bool,
    ) -> Result<(), SecurityError> {
        let asb = self.parse_asb(&data, Dialect::Rfc9172)?;
        self.bundle.set_data(number, data);
        self.push_block(service, number, asb, received);
        if let Some(block) = self.known.blocks.last_mut() {
            block.outdated = false;
        }
        Ok(())
    }
}

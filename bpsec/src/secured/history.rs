//! What the audit needs to know of a bundle's security blocks, and of what has been done to them.

use std::collections::BTreeSet;

use bpgate_bundle::cbor::Reader;
use bpgate_bundle::{Block, PRIMARY_NUMBER};

use super::{SecuredBundle, Verified};
use crate::asb::Asb;
use crate::{Dialect, LocalParameters, SecurityError, Service};

impl SecuredBundle {
    /// A settled security block that is plaintext, with the value of its key-id parameter.
    pub(crate) fn readable_asb(&self, block: Block<'_>) -> Option<(Asb, Option<u64>)> {
        Service::of_block_type(block.header.block_type)
            .filter(|_| !self.is_encrypted(block.header.number))?;
        let asb = self.parse_asb(block.data, Dialect::Rfc9172).ok()?;
        let parameter = asb.parameters(block.data).iter().find(|(id, _)| Some(*id) == self.key_id_parameter);
        let key_id = parameter.and_then(|(_, value)| Reader::new(value).uint("the key id").ok());
        Some((asb, key_id))
    }

    /// The targets that a security block had when it was first read.
    pub(crate) fn first_targets(&self, number: u64) -> Vec<u64> {
        let first = self.known.blocks.iter().find(|block| block.number == number);
        first.into_iter().flat_map(|block| &block.asb.operations).map(|operation| operation.target).collect()
    }

    /// The BCBs that claim to encrypt `target`, conflicting ones too.
    pub(crate) fn bcbs_on(&self, target: u64) -> impl Iterator<Item = u64> {
        let conflicting = self.known.conflicts.iter().filter(move |conflict| conflict.encrypts(target));
        let sound = self.operation(Service::Bcb, target).map(|operation| operation.block);
        conflicting.map(|conflict| conflict.block).chain(sound)
    }

    pub(crate) fn concealed_targets(&self, bib: u64) -> impl Iterator<Item = u64> {
        self.known.concealed.iter().filter(move |known| known.bib == bib).map(|known| known.target)
    }

    /// The BIBs that were split off the BIB `number`.
    pub(crate) fn split_from(&self, number: u64) -> BTreeSet<u64> {
        let moved = self.known.concealed.iter().filter(|known| known.origin == number && known.bib != number);
        moved.map(|known| known.bib).collect()
    }

    /// Whether the data of a block that is not a security block has changed.
    pub(crate) fn has_changed(&self, number: u64) -> bool {
        self.known.changed.contains(number)
    }

    pub(crate) fn reserve_number(&mut self, number: u64) {
        self.bundle.reserve_number(number);
    }

    /// Lets the primary block get a CRC once nothing covers it.
    pub(crate) fn release_primary(&mut self) {
        self.known.released.push(PRIMARY_NUMBER);
    }

    /// Verifies a BIB that is in the standard form whatever the dialect of the others.
    pub(crate) fn verify_standard_bib<'k>(
        &mut self,
        target: u64,
        local: &LocalParameters<'k>,
    ) -> Result<Verified<'k>, SecurityError> {
        let dialect = std::mem::replace(&mut self.dialect, Dialect::Rfc9172);
        let verified = self.verify_bib(target, local);
        self.dialect = dialect;
        verified
    }
}

//! What has been done to a bundle since it arrived.

use std::collections::BTreeSet;

use bpgate_bundle::cbor::Reader;
use bpgate_bundle::{Block, NumberMap, PRIMARY_NUMBER};
use smallvec::SmallVec;

use super::{SecuredBundle, Verified};
use crate::asb::Asb;
use crate::{Dialect, LocalParameters, SecurityError, Service};

#[derive(Debug, Clone, Default)]
pub(super) struct History {
    /// The facts about each block, as bits.
    facts: NumberMap<u8>,
    removals: SmallVec<[Removal; 2]>,
    is_edited: bool,
    /// A block that was removed or replaced, and that a BIB which arrived hidden could have covered.
    pub lost_content: Option<u64>,
}

/// Something that has happened to a block.
#[derive(Debug, Clone, Copy)]
#[repr(u8)]
pub(super) enum Fact {
    Removed = 1,
    /// Its data was replaced by other plaintext.
    Replaced = 2,
    Decrypted = 4,
    Encrypted = 8,
    Added = 16,
    BibRemoved = 32,
    BcbRemoved = 64,
    /// A hidden BIB that a key holder encrypted was opened, and has it as a target.
    InOpenedBib = 128,
}

/// An operation or a block that was taken out on purpose.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Removal {
    /// The block that was removed, or that held the operation.
    pub block: u64,
    /// The operation's target; `None` for a whole block.
    pub target: Option<u64>,
    pub cause: RemovalCause,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RemovalCause {
    /// It was verified first.
    Accepted,
    /// It was decrypted, but anyone with our public key could have made it.
    AcceptedAnonymous,
    /// The caller named the block.
    Named,
    /// The caller named the target.
    ByTarget,
}

impl History {
    #[inline]
    pub fn has(&self, number: u64, fact: Fact) -> bool {
        self.facts.get(number).is_some_and(|facts| facts & fact as u8 != 0)
    }

    #[inline]
    pub fn record(&mut self, number: u64, fact: Fact) {
        self.facts.insert(number, self.facts.get(number).unwrap_or(0) | fact as u8);
        self.is_edited |= !matches!(fact, Fact::InOpenedBib);
    }

    pub fn record_removal(&mut self, removal: Removal) {
        self.removals.push(removal);
    }

    /// An edit that no fact about a block describes, such as a new security block.
    pub fn record_edit(&mut self) {
        self.is_edited = true;
    }
}

impl RemovalCause {
    pub(super) fn of_acceptance(anonymous: bool) -> Self {
        if anonymous { Self::AcceptedAnonymous } else { Self::Accepted }
    }
}

impl Fact {
    pub fn operation_removed(service: Service) -> Self {
        match service {
            Service::Bib => Self::BibRemoved,
            Service::Bcb => Self::BcbRemoved,
        }
    }
}

impl SecuredBundle {
    /// Whether anything was added, removed, encrypted, decrypted or replaced since the bundle was read.
    #[inline]
    pub fn is_edited(&self) -> bool {
        self.known.history.is_edited
    }

    /// In the order in which they were made.
    pub(crate) fn removals(&self) -> &[Removal] {
        &self.known.history.removals
    }

    /// A settled security block that is plaintext, with the value of its key-id parameter.
    pub(crate) fn readable_asb(&self, block: Block<'_>) -> Option<(Asb, Option<u64>)> {
        Service::of_block_type(block.header.block_type)
            .filter(|_| !self.is_encrypted(block.header.number))?;
        let asb = self.parse_asb(block.data, Dialect::Rfc9172).ok()?;
        let parameter = asb
            .parameters(block.data)
            .ok()?
            .iter()
            .find(|(id, _)| Some(*id) == self.options.key_id_parameter);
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

    /// What a hidden BIB is known to cover.
    pub(crate) fn hidden_targets(&self, bib: u64) -> impl Iterator<Item = u64> {
        self.known.hidden.get(bib).and_then(|hidden| hidden.targets.as_ref()).into_iter().flatten().copied()
    }

    /// The BIBs that were split off the BIB `number`.
    pub(crate) fn split_from(&self, number: u64) -> BTreeSet<u64> {
        let moved =
            self.known.hidden.iter().filter(|&(bib, hidden)| hidden.origin == number && bib != number);
        moved.map(|(bib, _)| bib).collect()
    }

    /// Whether a block's data may differ from what arrived.
    pub(crate) fn has_changed(&self, number: u64) -> bool {
        let changes = [Fact::Removed, Fact::Replaced, Fact::Decrypted, Fact::Encrypted];
        changes.into_iter().any(|fact| self.known.history.has(number, fact))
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
        let dialect = std::mem::replace(&mut self.options.dialect, Dialect::Rfc9172);
        let verified = self.verify_bib(target, local);
        self.options.dialect = dialect;
        verified
    }
}

//! BIBs that a BCB has encrypted (RFC 9172 section 3.9). What one covers is known only once it is opened.

use std::collections::BTreeMap;

use bpgate_bundle::{Block, block_type};

use super::check::try_keys;
use super::dependencies::Reach;
use super::history::{Fact, RemovalCause};
use super::{SecuredBundle, Verified};
use crate::context::block_of;
use crate::{HiddenCoverage, LocalParameters, SecurityError, Service};

/// No BIB of an assigned context that is shorter holds two operations: each result has at least 32 bytes.
const SHORTEST_WITH_TWO_OPERATIONS: usize = 80;
/// No BIB that is shorter is a COSE one whose scope names another block.
const SHORTEST_WITH_REACH: usize = 59;

/// The authentic plaintext of an encrypted BIB.
#[derive(Debug, Clone)]
pub struct HiddenBib {
    number: u64,
    plaintext: Vec<u8>,
    targets: Vec<u64>,
    anonymous: bool,
}

impl HiddenBib {
    /// Empty if the plaintext is not a security block.
    pub fn targets(&self) -> &[u64] {
        &self.targets
    }
}

/// The encrypted BIBs of a bundle, by number.
#[derive(Debug, Clone, Default)]
pub(super) struct HiddenBibs {
    bibs: BTreeMap<u64, Hidden>,
    /// How many of them are known to have each block as a target.
    claims: BTreeMap<u64, usize>,
}

/// What is known of one encrypted BIB.
#[derive(Debug, Clone)]
pub(super) struct Hidden {
    /// `None` until it is opened.
    pub targets: Option<Vec<u64>>,
    /// Until it is opened: it may have targets that are not ciphertext.
    pub may_be_hidden_whole: bool,
    pub reach: Reach,
    /// The BIB that held its operations before any split.
    pub origin: u64,
}

impl HiddenBibs {
    pub fn get(&self, number: u64) -> Option<&Hidden> {
        self.bibs.get(&number)
    }

    pub fn iter(&self) -> impl Iterator<Item = (u64, &Hidden)> {
        self.bibs.iter().map(|(&number, hidden)| (number, hidden))
    }

    /// Whether one of them is known to have this target.
    #[inline]
    pub fn covers(&self, target: u64) -> bool {
        self.claims.contains_key(&target)
    }

    pub fn insert(&mut self, number: u64, hidden: Hidden) {
        self.remove(number);
        hidden.targets.iter().flatten().for_each(|&target| *self.claims.entry(target).or_default() += 1);
        self.bibs.insert(number, hidden);
    }

    pub fn remove(&mut self, number: u64) -> Option<Hidden> {
        let hidden = self.bibs.remove(&number)?;
        for target in hidden.targets.iter().flatten() {
            match self.claims.get_mut(target) {
                Some(count) if *count > 1 => *count -= 1,
                _ => _ = self.claims.remove(target),
            }
        }
        Some(hidden)
    }
}

impl Hidden {
    pub fn opened(targets: Vec<u64>, reach: Reach, origin: u64) -> Self {
        Self { targets: Some(targets), may_be_hidden_whole: false, reach, origin }
    }

    /// Ciphertext is never shorter than its plaintext, so its length rules some contents out.
    fn unopened(block: Block<'_>, coverage: HiddenCoverage) -> Self {
        let may_have = |len| coverage == HiddenCoverage::Anything && block.data.len() >= len;
        Self {
            targets: None,
            may_be_hidden_whole: may_have(SHORTEST_WITH_TWO_OPERATIONS),
            reach: if may_have(SHORTEST_WITH_REACH) { Reach::Unknown } else { Reach::Nothing },
            origin: block.header.number,
        }
    }
}

impl SecuredBundle {
    /// The numbers of the encrypted BIBs.
    pub fn hidden_bibs(&self) -> impl Iterator<Item = u64> {
        let bibs = self.bundle.blocks_of_type(block_type::BIB).map(|block| block.header.number);
        bibs.filter(|&bib| self.known.bcbs.contains(bib))
    }

    /// Whether any BIB is encrypted.
    #[inline]
    pub fn has_hidden_bib(&self) -> bool {
        !self.known.hidden.bibs.is_empty()
    }

    /// The encrypted BIBs that nobody has [looked into](Self::peek_hidden_bib).
    pub fn unopened_bibs(&self) -> impl Iterator<Item = u64> {
        self.known.hidden.iter().filter(|(_, hidden)| hidden.targets.is_none()).map(|(number, _)| number)
    }

    /// Whether this is an encrypted BIB that is long enough for two operations. Only such a one can have a target
    /// that is not ciphertext, since one of its targets is.
    pub fn may_hide_two_operations(&self, number: u64) -> bool {
        self.known.hidden.get(number).is_some()
            && self.bundle.block(number).is_some_and(|block| block.data.len() >= SHORTEST_WITH_TWO_OPERATIONS)
    }

    /// The numbers of the encrypted blocks that are not BIBs.
    pub fn encrypted_content(&self) -> impl Iterator<Item = u64> {
        let content = self.bundle.blocks().filter(|block| block.header.block_type != block_type::BIB);
        content.map(|block| block.header.number).filter(|&number| self.known.bcbs.contains(number))
    }

    /// Whether a BIB is known to cover `target`, in the open or hidden.
    pub fn has_bib_on(&self, target: u64) -> bool {
        // A hidden BIB covers some block that came encrypted, so where only one can be meant, it is that one.
        self.known.bibs.contains(target)
            || self.known.hidden.covers(target)
            || self.known.bcbs.contains(target)
                && self.unopened_bibs().next().is_some()
                && self.candidates_for_hidden_bibs().eq([target])
    }

    /// Decrypts a copy of the BIB `number`. The bundle stays as it is, but now knows what that BIB covers.
    ///
    /// # Errors
    /// As [`verify_bcb`](Self::verify_bcb).
    pub fn peek_hidden_bib<'k>(
        &mut self,
        number: u64,
        local: &LocalParameters<'k>,
    ) -> Result<(Verified<'k>, HiddenBib), SecurityError> {
        let covers_primary = self.precheck(Service::Bcb, number, local)?;
        let block = block_of(&self.bundle, number)?;
        let mut plaintext = block.data.to_vec();
        let (key, (len, anonymous)) = try_keys(local, self.named_key(Service::Bcb, number, local), |key| {
            self.unsealing(number, key, local)?.open(&mut plaintext)
        })?;
        plaintext.truncate(len);
        let (targets, reach) = match self.parse_asb(&plaintext, self.options.dialect) {
            Ok(asb) => (
                asb.operations.iter().map(|operation| operation.target).collect(),
                self.read_reach(Service::Bib, Block { data: &plaintext, ..block }, &asb),
            ),
            Err(_) => (Vec::new(), Reach::Nothing),
        };
        // A BIB that anyone could have made must not rule out what the others cover.
        if !anonymous {
            targets.iter().for_each(|&target| self.known.history.record(target, Fact::InOpenedBib));
        }
        if let Some(origin) = self.known.hidden.get(number).map(|hidden| hidden.origin) {
            self.known.hidden.insert(number, Hidden::opened(targets.clone(), reach, origin));
        }
        let verified = Verified::of_bcb(key, number, covers_primary, anonymous);
        Ok((verified, HiddenBib { number, plaintext, targets, anonymous }))
    }

    /// Accepts the BCB on a BIB whose targets are all plaintext. The BIB is then checked as a received one is,
    /// and may join the [`conflicts`](Self::conflicts).
    ///
    /// # Errors
    /// A conflict, if a target is still encrypted or a second BCB claims the BIB.
    pub fn reveal(&mut self, bib: HiddenBib) -> Result<(), SecurityError> {
        let HiddenBib { number, plaintext, targets, anonymous } = bib;
        self.check_sole_bcb(number)?;
        if let Some(target) = targets.iter().find(|&&target| self.is_encrypted(target)) {
            return Err(SecurityError::Conflict(format!(
                "BIB {number} must stay encrypted while its target, block {target}, is"
            )));
        }
        let header = block_of(&self.bundle, number)?.header;
        self.bundle.set_data(number, plaintext);
        self.known.hidden.remove(number);
        self.known.history.record(number, Fact::Decrypted);
        self.remove_operation(Service::Bcb, number, RemovalCause::of_acceptance(anonymous));
        let shares_a_target = targets.iter().any(|&target| self.known.history.has(target, Fact::Decrypted));
        match self.parse_asb(block_of(&self.bundle, number)?.data, self.options.dialect) {
            Ok(asb) if !shares_a_target => {
                self.add_conflict(
                    Service::Bib,
                    number,
                    &asb,
                    None,
                    "was encrypted, but none of its targets was",
                );
            }
            _ => self.read_security_block(Service::Bib, header),
        }
        Ok(())
    }

    /// Indexes the BIBs that arrived encrypted.
    pub(super) fn index_hidden_bibs(&mut self) {
        for block in self.bundle.blocks_of_type(block_type::BIB) {
            if self.known.bcbs.contains(block.header.number) {
                self.known
                    .hidden
                    .insert(block.header.number, Hidden::unopened(block, self.options.hidden_coverage));
            }
        }
    }

    /// Each encrypted BIB shares a target with a BCB (section 3.8), and no two BIBs share one (section 3.2). So
    /// there cannot be more of them than of other encrypted blocks, unless those are in other fragments.
    pub(super) fn surplus_hidden_bibs(&self) -> impl Iterator<Item = u64> {
        let is_countable = self.has_hidden_bib() && self.bundle.primary().fragment.is_none();
        is_countable.then(|| self.hidden_bibs().skip(self.encrypted_content().count())).into_iter().flatten()
    }

    /// The blocks that arrived encrypted and whose BIB, if they have one, has not been seen.
    pub(super) fn candidates_for_hidden_bibs(&self) -> impl Iterator<Item = u64> {
        let content = self.bundle.blocks().filter(|block| block.header.block_type != block_type::BIB);
        content.map(|block| block.header.number).filter(|&number| self.is_candidate_for_hidden_bibs(number))
    }

    fn is_candidate_for_hidden_bibs(&self, number: u64) -> bool {
        let history = &self.known.history;
        let arrived_encrypted = history.has(number, Fact::Decrypted)
            || self.known.bcbs.contains(number) && !history.has(number, Fact::Encrypted);
        arrived_encrypted && !history.has(number, Fact::InOpenedBib)
    }

    /// Whether a BIB on `target` is hidden, or would be if it had one.
    pub(super) fn is_bib_likely_hidden(&self, target: u64) -> bool {
        self.known.hidden.covers(target) || self.is_encrypted(target) && self.has_hidden_bib()
    }

    /// An unopened BIB that may have `target` as a target, so that a second BIB on it would void both.
    pub fn unopened_bib_that_may_target(&self, target: u64) -> Option<u64> {
        let history = &self.known.history;
        if !self.has_hidden_bib()
            || self.options.hidden_coverage == HiddenCoverage::Ciphertext
            || [Fact::Added, Fact::BibRemoved, Fact::InOpenedBib]
                .into_iter()
                .any(|fact| history.has(target, fact))
        {
            return None;
        }
        let is_candidate = self.is_candidate_for_hidden_bibs(target);
        let mut unopened = self.known.hidden.iter().filter(|(_, hidden)| hidden.targets.is_none());
        unopened.find(|(_, hidden)| is_candidate || hidden.may_be_hidden_whole).map(|(number, _)| number)
    }

    pub(super) fn is_bib(&self, number: u64) -> bool {
        self.bundle.block(number).is_some_and(|block| block.header.block_type == block_type::BIB)
    }
}

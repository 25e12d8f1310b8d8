//! BIBs that a BCB has encrypted (RFC 9172 section 3.9). What one covers is known only once it is opened.

use bpgate_bundle::block_type;

use super::check::try_keys;
use super::{Concealed, SecuredBundle, Verified};
use crate::context::block_of;
use crate::{LocalParameters, SecurityError, Service};

/// The authentic plaintext of an encrypted BIB.
#[derive(Debug, Clone)]
pub struct HiddenBib {
    number: u64,
    plaintext: Vec<u8>,
    targets: Vec<u64>,
}

impl HiddenBib {
    /// Empty if the plaintext is not a security block.
    pub fn targets(&self) -> &[u64] {
        &self.targets
    }
}

impl SecuredBundle {
    /// The numbers of the encrypted BIBs.
    pub fn hidden_bibs(&self) -> impl Iterator<Item = u64> {
        self.bundle
            .blocks_of_type(block_type::BIB)
            .map(|block| block.header.number)
            .filter(|&bib| self.known.bcbs.contains(bib))
    }

    #[inline]
    pub fn has_hidden_bib(&self) -> bool {
        self.known.blocks.iter().any(|block| block.service == Service::Bcb)
            && self.hidden_bibs().next().is_some()
    }

    /// The numbers of the encrypted blocks that are not BIBs.
    pub fn encrypted_content(&self) -> impl Iterator<Item = u64> {
        let content = self.bundle.blocks().filter(|block| block.header.block_type != block_type::BIB);
        content.map(|block| block.header.number).filter(|&number| self.known.bcbs.contains(number))
    }

    /// Whether a BIB is known to cover `target`, in the open or hidden.
    pub fn has_bib_on(&self, target: u64) -> bool {
        self.known.bibs.contains(target)
            || self.is_concealed(target)
            || self.has_hidden_bib() && self.is_sole_candidate(target)
    }

    /// A hidden BIB covers some block that came encrypted, so where only one can be meant, it is that one.
    pub(super) fn is_sole_candidate(&self, number: u64) -> bool {
        self.known.unclaimed.is_empty() && self.encrypted_content().eq([number])
    }

    pub(super) fn is_bib(&self, number: u64) -> bool {
        self.bundle.block(number).is_some_and(|block| block.header.block_type == block_type::BIB)
    }

    /// Decrypts a copy of the BIB `number`. The bundle stays as it is, but now knows what that BIB covers.
    pub fn peek_hidden_bib<'k>(
        &mut self,
        number: u64,
        local: &LocalParameters<'k>,
    ) -> Result<(Verified<'k>, HiddenBib), SecurityError> {
        let covers_primary = self.precheck(Service::Bcb, number, local)?;
        let mut plaintext = block_of(&self.bundle, number)?.data.to_vec();
        let (key, (len, anonymous)) = try_keys(local, self.named_key(Service::Bcb, number, local), |key| {
            self.unsealing(number, key, local)?.open(&mut plaintext)
        })?;
        plaintext.truncate(len);
        let operations =
            self.parse_asb(&plaintext, self.dialect).map(|asb| asb.operations).unwrap_or_default();
        let targets: Vec<u64> = operations.iter().map(|operation| operation.target).collect();
        self.known.unclaimed.retain(|decrypted| !targets.contains(decrypted));
        self.known.concealed.retain(|concealed| concealed.bib != number);
        self.known.concealed.extend(targets.iter().map(|&target| Concealed {
            bib: number,
            target,
            origin: number,
        }));
        Ok((
            Verified { key, covers_primary: covers_primary && !anonymous },
            HiddenBib { number, plaintext, targets },
        ))
    }

    /// Accepts the BCB on a BIB whose targets are all plaintext. The BIB is then checked as a received one is,
    /// and may join the [`conflicts`](Self::conflicts).
    pub fn reveal(&mut self, bib: HiddenBib) -> Result<(), SecurityError> {
        let HiddenBib { number, plaintext, targets } = bib;
        self.check_sole_bcb(number)?;
        if let Some(target) = targets.iter().find(|&&target| self.is_encrypted(target)) {
            return Err(SecurityError::Conflict(format!(
                "BIB {number} must stay encrypted while its target, block {target}, is"
            )));
        }
        let header = block_of(&self.bundle, number)?.header;
        self.bundle.set_data(number, plaintext);
        self.known.concealed.retain(|concealed| concealed.bib != number);
        self.remove_operation(Service::Bcb, number);
        let shares_a_target = targets.iter().any(|&target| self.was_decrypted(target));
        let data = block_of(&self.bundle, number)?.data;
        match self.parse_asb(data, self.dialect) {
            Ok(asb) if !shares_a_target => {
                self.set_aside(
                    Service::Bib,
                    number,
                    &asb,
                    None,
                    "was encrypted, but none of its targets was",
                );
            }
            _ => self.admit(Service::Bib, header),
        }
        Ok(())
    }

    fn was_decrypted(&self, number: u64) -> bool {
        self.known.changed.contains(number) && self.known.released.contains(&number)
    }
}

//! The security source's services (RFC 9172 sections 3.7 to 3.9 and 5.2).

use bpgate_bundle::{
    BlockHeader, CrcType, NumberMap, PAYLOAD_NUMBER, PRIMARY_NUMBER, block_flags, block_type,
};
use smallvec::SmallVec;

use super::SecuredBundle;
use super::hidden::Hidden;
use super::history::Fact;
use crate::asb::Written;
use crate::context::block_of;
use crate::{Key, Scope, SecurityError, Service, SourceParameters};

impl SecuredBundle {
    /// ApplyBIB: adds one BIB over `targets` and gives its number.
    ///
    /// The targets lose their CRCs; the primary block only while no other operation may cover it.
    ///
    /// # Errors
    /// A conflict if RFC 9172 forbids the operation, `Failed` for a fragment, and `Fault` if no key is valid.
    /// After an error other than a conflict, discard the bundle.
    ///
    /// ```
    #[doc = include_str!("example_setup.txt")]
    /// let bib = bundle.apply_bib(&[PRIMARY_NUMBER, PAYLOAD_NUMBER], &SourceParameters::new(&node, &hmac, now))?;
    /// assert_eq!(bundle.operation(Service::Bib, PAYLOAD_NUMBER).map(|operation| operation.block), Some(bib));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn apply_bib(
        &mut self,
        targets: &[u64],
        source: &SourceParameters<'_>,
    ) -> Result<u64, SecurityError> {
        let key = self.prepare(Service::Bib, targets, source)?;
        if targets.contains(&PRIMARY_NUMBER) && !self.may_cover_primary() {
            self.bundle.set_primary_crc(CrcType::None)?;
        }
        let header = self.bundle.add(block_type::BIB, 0, Vec::new())?;
        targets.iter().for_each(|&target| self.bundle.set_crc(target, CrcType::None));
        let bib = source.context.sign(&self.bundle, header, targets, key, source, &self.known.budget)?;
        Ok(self.install(Service::Bib, header.number, bib))
    }

    /// ApplyBCB: encrypts `targets`, and the BIBs on them, in place. Gives the numbers of the new BCBs: one for
    /// each target, since targets in one BCB would share an IV.
    ///
    /// A BIB that covers other blocks too is split if its results do not depend on its block number, and is
    /// hidden whole otherwise.
    ///
    /// # Errors
    /// As [`apply_bib`](Self::apply_bib).
    ///
    /// ```
    #[doc = include_str!("example_setup.txt")]
    /// let bib = bundle.apply_bib(&[PAYLOAD_NUMBER], &SourceParameters::new(&node, &hmac, now))?;
    /// let bcbs = bundle.apply_bcb(&[PAYLOAD_NUMBER], &SourceParameters::new(&node, &aes, now))?;
    /// assert_eq!(bcbs.len(), 2);
    /// assert!(bundle.is_encrypted(PAYLOAD_NUMBER) && bundle.is_encrypted(bib));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn apply_bcb(
        &mut self,
        targets: &[u64],
        source: &SourceParameters<'_>,
    ) -> Result<Vec<u64>, SecurityError> {
        let key = self.prepare(Service::Bcb, targets, source)?;
        let mut bibs = SmallVec::<[u64; 2]>::new();
        for &target in targets {
            if let Some(place) = self.known.bibs.get(target) {
                bibs.push(self.hide_bib(place.block as usize, targets)?);
            }
        }
        let mut bcbs = Vec::with_capacity(targets.len() + bibs.len());
        for &target in targets.iter().chain(&bibs) {
            bcbs.push(self.encrypt(target, key, source)?);
        }
        Ok(bcbs)
    }

    /// Adds an extension block that is not a security block.
    ///
    /// # Errors
    /// If the type is that of the payload or a security block, or no block number is free.
    pub fn add_block(
        &mut self,
        block_type: u64,
        flags: u64,
        data: Vec<u8>,
        crc: CrcType,
    ) -> Result<BlockHeader, SecurityError> {
        if block_type == block_type::PAYLOAD || Service::of_block_type(block_type).is_some() {
            return Err(SecurityError::Conflict(format!(
                "a block of type {block_type} cannot be added as plain data"
            )));
        }
        let header = self.bundle.add(block_type, flags, data)?;
        self.bundle.set_crc(header.number, crc);
        self.known.history.record(header.number, Fact::Added);
        Ok(header)
    }

    /// Checks that the operations may be added, and picks the key.
    fn prepare<'k>(
        &mut self,
        service: Service,
        targets: &[u64],
        source: &SourceParameters<'k>,
    ) -> Result<&'k Key, SecurityError> {
        if self.bundle.primary().fragment.is_some() {
            return Err(SecurityError::Failed(format!(
                "the bundle is a fragment, so no {service} can be added"
            )));
        }
        if targets.is_empty() {
            return Err(SecurityError::Conflict(format!("a {service} needs a target")));
        }
        let mut seen = NumberMap::default();
        for &target in targets {
            let objection = match service {
                _ if seen.insert(target, ()).is_some() => Some("which is named twice"),
                _ if self.is_target_of_conflict(target) => {
                    Some("which a conflicting security block may have as its target")
                }
                Service::Bib if self.is_encrypted(target) => Some("which is encrypted"),
                Service::Bib
                    if self.known.conflicts.iter().any(|conflict| conflict.hides_bib)
                        && !self.known.history.has(target, Fact::Added) =>
                {
                    Some("which a BIB under a conflicting BCB may cover")
                }
                Service::Bcb
                    if self
                        .operation(Service::Bib, target)
                        .is_some_and(|bib| self.is_target_of_conflict(bib.block)) =>
                {
                    Some("whose BIB is the target of a conflicting security block")
                }
                Service::Bib if self.known.hidden.covers(target) => {
                    Some("which an encrypted BIB already covers")
                }
                Service::Bcb if self.is_bib(target) => {
                    Some("which is a BIB and is encrypted only with its targets")
                }
                Service::Bib => self.objection(service, target).or_else(|| {
                    self.unopened_bib_that_may_target(target)
                        .map(|_| "which an encrypted BIB that is not opened may cover")
                }),
                Service::Bcb => self.objection(service, target),
            };
            if let Some(objection) = objection {
                return Err(SecurityError::Conflict(format!(
                    "no {service} can be added on block {target}, {objection}"
                )));
            }
        }
        let key = source.keys.iter().find(|key| key.is_valid_at(source.now)).ok_or_else(|| {
            let ids: Vec<&str> = source.keys.iter().map(|key| key.id()).collect();
            SecurityError::Fault(format!("no key of [{}] is valid at {}", ids.join(", "), source.now))
        })?;
        // Once the new operation covers the primary block, its CRC is fixed.
        self.restore_primary_crc()?;
        Ok(key)
    }

    /// Readies the BIB at `place` for the encryption of `encrypted`, and gives the BIB to encrypt with them.
    #[inline(never)]
    fn hide_bib(&mut self, place: usize, encrypted: &[u64]) -> Result<u64, SecurityError> {
        let lost = || SecurityError::Fault("a BIB is missing from the index".into());
        let bib = self.known.blocks.get(place).ok_or_else(lost)?;
        let sample =
            bib.asb.operations.iter().find(|operation| self.holds(bib, operation.target)).ok_or_else(lost)?;
        let movable = self
            .scope(Service::Bib, sample.target)
            .is_ok_and(|scope| !scope.contains(Scope::SECURITY_HEADER));
        let bib = self.take_operations(place).ok_or_else(lost)?;
        let block = block_of(&self.bundle, bib.number)?;
        let mut targets: Vec<u64> = bib.asb.operations.iter().map(|operation| operation.target).collect();
        let mut hidden = bib.number;
        if movable && targets.iter().any(|target| !encrypted.contains(target)) {
            let moved = bib.asb.reencode(block.data, |target| encrypted.contains(&target))?;
            let kept = bib.asb.reencode(block.data, |target| !encrypted.contains(&target))?;
            hidden = self.bundle.add(block_type::BIB, block.header.flags, moved)?.number;
            self.reinstall(&bib, kept)?;
            targets.retain(|target| encrypted.contains(target));
        } else if bib.outdated {
            self.bundle.set_data(bib.number, bib.asb.reencode(block.data, |_| true)?);
            self.known.history.record(bib.number, Fact::Replaced);
        }
        self.known.hidden.insert(hidden, Hidden::opened(targets, bib.reach, bib.number));
        Ok(hidden)
    }

    fn encrypt(
        &mut self,
        target: u64,
        key: &Key,
        source: &SourceParameters<'_>,
    ) -> Result<u64, SecurityError> {
        // Wherever the ciphertext goes in fragments, its BCB must go too.
        let replicated = target == PAYLOAD_NUMBER
            || block_of(&self.bundle, target)?.header.flags & block_flags::REPLICATE != 0;
        let header = self.bundle.add(
            block_type::BCB,
            if replicated { block_flags::REPLICATE } else { 0 },
            Vec::new(),
        )?;
        self.bundle.set_crc(target, CrcType::None);
        self.known.history.record(target, Fact::Encrypted);
        let bcb =
            source.context.encrypt(&mut self.bundle, header, target, key, source, &self.known.budget)?;
        Ok(self.install(Service::Bcb, header.number, bcb))
    }

    /// Fills the new security block `number`, and gives that number.
    #[inline(always)]
    fn install(&mut self, service: Service, number: u64, block: Written) -> u64 {
        self.bundle.set_data(number, block.data);
        self.push_block(service, number, block.asb, None);
        self.known.history.record_edit();
        number
    }
}

//! A bundle together with an index of its security operations, kept true through every change.

mod apply;
mod check;
mod hidden;
mod history;
mod remove;
mod structure;
mod work;

use bpgate_bundle::{Bundle, CrcType, Eid, Lapses, NumberMap, PRIMARY_NUMBER, block_flags};
pub use check::Verified;
pub use hidden::HiddenBib;
use smallvec::SmallVec;
pub use structure::Conflict;

use crate::asb::Asb;
use crate::context::{Coverage, Received};
use crate::work::Budget;
use crate::{Context, DEFAULT_KEY_ID_PARAMETER, Dialect, Scope, SecurityError, Service};

/// A bundle whose security blocks have been read and checked against RFC 9172 sections 3.2 to 3.9.
///
/// Blocks are named by number. There is at most one operation of a service on a target, so those two name it.
#[derive(Debug, Clone)]
pub struct SecuredBundle {
    bundle: Bundle,
    dialect: Dialect,
    key_id_parameter: Option<u64>,
    lapses: Lapses,
    /// It is large, and this value is moved.
    known: Box<Known>,
}

/// What is known of the security blocks.
#[derive(Debug, Clone, Default)]
struct Known {
    /// Every security block that was ever readable and free of conflict.
    blocks: SmallVec<[SecurityBlock; 2]>,
    bibs: NumberMap<Place>,
    bcbs: NumberMap<Place>,
    /// Blocks that break the rules. Their operations are not in the index, so they satisfy nothing.
    conflicts: Vec<Conflict>,
    /// Targets that have lost an operation, and may be owed a CRC.
    released: SmallVec<[u64; 4]>,
    /// Targets known to be covered by a BIB that is encrypted.
    concealed: Vec<Concealed>,
    /// Blocks that were decrypted here, and that a BIB which is still unopened may cover.
    unclaimed: Vec<u64>,
    /// Blocks whose data has changed or that are gone.
    changed: NumberMap<()>,
    budget: Budget,
}

#[derive(Debug, Clone)]
struct SecurityBlock {
    number: u64,
    service: Service,
    asb: Asb,
    /// How many of the operations in `asb` remain.
    remaining: usize,
    /// The block's data no longer says what the index says.
    outdated: bool,
    received: bool,
}

/// Indexes into `blocks` and that block's operations.
#[derive(Debug, Clone, Copy)]
struct Place {
    block: u32,
    operation: u32,
}

#[derive(Debug, Clone, Copy)]
struct Concealed {
    bib: u64,
    target: u64,
    /// The BIB that held the operation before any split.
    origin: u64,
}

/// One security service on one target.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Operation<'a> {
    pub service: Service,
    /// The number of the security block that holds it.
    pub block: u64,
    pub target: u64,
    pub context_id: i64,
    pub security_source: &'a Eid,
}

impl SecuredBundle {
    pub fn new(bundle: Bundle) -> Self {
        Self::read_as(bundle, Dialect::Rfc9172, Some(DEFAULT_KEY_ID_PARAMETER))
    }

    /// `key_id_parameter` is the parameter that is understood as SBAM's key id.
    #[inline(always)]
    pub fn read_as(bundle: Bundle, dialect: Dialect, key_id_parameter: Option<u64>) -> Self {
        let known = Box::write(Box::new_uninit(), Known::default());
        let mut secured = Self { lapses: bundle.lapses(), bundle, dialect, key_id_parameter, known };
        secured.read_security_blocks();
        secured
    }

    /// The bundle so far. Security blocks that lost an operation are rewritten by [`settle`](Self::settle).
    pub fn bundle(&self) -> &Bundle {
        &self.bundle
    }

    /// The lapses of the bundle and of the security blocks read so far.
    pub fn lapses(&self) -> Lapses {
        self.lapses
    }

    /// Security blocks that break the rules and are still in the bundle.
    pub fn conflicts(&self) -> &[Conflict] {
        &self.known.conflicts
    }

    #[inline]
    pub fn operation(&self, service: Service, target: u64) -> Option<Operation<'_>> {
        Some(self.known.blocks.get(self.index(service).get(target)?.block as usize)?.operation(target))
    }

    /// Every operation that is not hidden in an encrypted BIB.
    pub fn operations(&self) -> impl Iterator<Item = Operation<'_>> {
        self.known.blocks.iter().flat_map(move |block| {
            let targets = block.asb.operations.iter().map(|operation| operation.target);
            targets
                .filter(move |&target| self.holds(block, target))
                .map(move |target| block.operation(target))
        })
    }

    #[inline]
    pub fn is_encrypted(&self, number: u64) -> bool {
        self.known.bcbs.contains(number)
            || self.known.conflicts.iter().any(|conflict| conflict.encrypts(number))
    }

    /// What an operation covers besides its target's data, as its parameters claim.
    pub fn scope(&self, service: Service, target: u64) -> Result<Scope, SecurityError> {
        let (context, operation) = self.received(service, target)?;
        self.scope_of(context, &operation)
    }

    #[inline]
    fn scope_of(&self, context: Context, operation: &Received<'_>) -> Result<Scope, SecurityError> {
        let (scope, target) = (context.scope(operation, self.key_id_parameter)?, operation.target);
        // As a target, the primary block is covered whole.
        Ok(if target == PRIMARY_NUMBER { scope | Scope::PRIMARY | Scope::TARGET_HEADER } else { scope })
    }

    /// Rewrites the security blocks that lost operations and gives CRCs back to unprotected targets. Fails if
    /// an operation that remains covers a block that has changed.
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
        match self.broken_operation() {
            None => Ok(()),
            Some((Operation { service, block, .. }, changed)) => Err(SecurityError::Conflict(format!(
                "changing block {changed} would break {service} {block}, which covers it"
            ))),
        }
    }

    /// The bundle, settled.
    pub fn finish(mut self) -> Result<Bundle, SecurityError> {
        self.settle().map(|()| self.bundle)
    }

    /// The bundle as it stands, settled or not.
    #[inline(always)]
    pub fn into_bundle(self) -> Bundle {
        self.bundle
    }

    /// Whether a BIB or a BCB is known to have this block as a target.
    pub fn is_protected(&self, number: u64) -> bool {
        self.known.bibs.contains(number)
            || self.known.bcbs.contains(number)
            || self.is_concealed(number)
            || self.is_disputed(number)
    }

    fn is_concealed(&self, number: u64) -> bool {
        self.known.concealed.iter().any(|concealed| concealed.target == number)
    }

    fn is_disputed(&self, number: u64) -> bool {
        self.known.conflicts.iter().any(|conflict| conflict.may_target(number))
    }

    fn index(&self, service: Service) -> &NumberMap<Place> {
        match service {
            Service::Bib => &self.known.bibs,
            Service::Bcb => &self.known.bcbs,
        }
    }

    fn index_mut(&mut self, service: Service) -> &mut NumberMap<Place> {
        match service {
            Service::Bib => &mut self.known.bibs,
            Service::Bcb => &mut self.known.bcbs,
        }
    }

    /// Whether the operation that `block` had on `target` remains.
    #[inline]
    fn holds(&self, block: &SecurityBlock, target: u64) -> bool {
        let holder = self
            .index(block.service)
            .get(target)
            .and_then(|place| self.known.blocks.get(place.block as usize));
        holder.is_some_and(|holder| std::ptr::eq(holder, block))
    }

    #[inline(always)]
    fn received(&self, service: Service, target: u64) -> Result<(Context, Received<'_>), SecurityError> {
        let found = self.index(service).get(target).and_then(|place| {
            let block = self.known.blocks.get(place.block as usize)?;
            Some((
                &block.asb,
                block.asb.operations.get(place.operation as usize)?,
                self.bundle.block(block.number)?,
            ))
        });
        let (asb, operation, block) = found.ok_or_else(|| self.absence(service, target))?;
        let context = Context::from_id(asb.context, service).ok_or_else(|| {
            SecurityError::Unknown(format!("security context {} is not known for a {service}", asb.context))
        })?;
        let received = Received {
            bundle: &self.bundle,
            service,
            header: block.header,
            target,
            security_source: &asb.source,
            source_bytes: asb.source_bytes(block.data),
            parameters: asb.parameters(block.data),
            results: operation.results(block.data),
            dialect: self.dialect,
            budget: &self.known.budget,
        };
        Ok((context, received))
    }

    fn coverage(&self, service: Service, target: u64) -> Result<Coverage, SecurityError> {
        let (context, operation) = self.received(service, target)?;
        context.coverage(&operation, self.key_id_parameter)
    }

    /// Why there is no operation of `service` on `target` to be seen.
    #[inline(never)]
    pub fn absence(&self, service: Service, target: u64) -> SecurityError {
        let maybe_hidden = || self.is_concealed(target) || self.is_encrypted(target) && self.has_hidden_bib();
        SecurityError::Missing(if service == Service::Bib && maybe_hidden() {
            "any BIB on it is hidden by a BCB that is not accepted".into()
        } else if self
            .known
            .conflicts
            .iter()
            .any(|conflict| conflict.service == service && conflict.may_target(target))
        {
            format!("there is no {service} on it but in a conflicting block")
        } else {
            format!("there is no {service} on it")
        })
    }

    /// Changing the primary block's CRC breaks every operation that covers it.
    #[inline(never)]
    fn may_cover_primary(&self) -> bool {
        !self.known.conflicts.is_empty()
            || self.has_hidden_bib()
            || self.operations().any(|operation| {
                self.scope(operation.service, operation.target)
                    .ok()
                    .is_none_or(|scope| scope.contains(Scope::PRIMARY))
            })
    }

    #[inline]
    fn restore_primary_crc(&mut self) -> Result<(), SecurityError> {
        if self.known.released.contains(&PRIMARY_NUMBER)
            && self.bundle.primary().crc == CrcType::None
            && !self.may_cover_primary()
        {
            self.bundle.set_primary_crc(CrcType::Crc32)?;
        }
        Ok(())
    }

    /// An operation that remains although a block in its scope has changed, and that block's number. It is what
    /// makes [`settle`](Self::settle) fail with a conflict.
    pub fn broken_operation(&self) -> Option<(Operation<'_>, u64)> {
        // Only the COSE context can reach beyond its target and the primary block.
        let reaching =
            |block: &&SecurityBlock| block.received && block.asb.context == Context::Cose.id(block.service);
        self.known.blocks.iter().filter(reaching).find_map(|block| {
            let remaining =
                block.asb.operations.iter().find(|operation| self.holds(block, operation.target))?;
            let mut covered = self.coverage(block.service, remaining.target).ok()?.other_blocks.into_iter();
            let changed = covered.find(|&number| self.known.changed.contains(number))?;
            Some((block.operation(remaining.target), changed))
        })
    }
}

impl SecurityBlock {
    #[inline]
    fn operation(&self, target: u64) -> Operation<'_> {
        Operation {
            service: self.service,
            block: self.number,
            target,
            context_id: self.asb.context,
            security_source: &self.asb.source,
        }
    }
}

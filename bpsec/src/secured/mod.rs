//! A bundle together with an index of its security operations, kept true through every change.

mod apply;
mod check;
mod dependencies;
mod hidden;
mod history;
mod proof;
mod remove;
mod settle;
mod structure;
mod unchecked;
mod work;

use bpgate_bundle::{Block, Bundle, Eid, Lapses, NumberMap, PRIMARY_NUMBER};
use dependencies::Reach;
pub use hidden::HiddenBib;
use hidden::HiddenBibs;
use history::History;
pub(crate) use history::{Removal, RemovalCause};
pub use proof::{Proof, Verified};
use smallvec::SmallVec;
pub use structure::Conflict;

use crate::asb::{Asb, AsbOperation};
use crate::context::Received;
use crate::work::Budget;
use crate::{Context, Dialect, ReadOptions, Scope, SecurityError, Service};

/// A bundle whose security blocks have been read and checked against RFC 9172 sections 3.2 to 3.9.
///
/// Blocks are named by number. There is at most one operation of a service on a target, so those two name it.
#[derive(Debug, Clone)]
pub struct SecuredBundle {
    bundle: Bundle,
    options: ReadOptions,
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
    hidden: HiddenBibs,
    history: History,
    /// Targets that have lost an operation, and may be owed a CRC.
    released: SmallVec<[u64; 4]>,
    budget: Budget,
}

#[derive(Debug, Clone)]
struct SecurityBlock {
    number: u64,
    service: Service,
    asb: Asb,
    /// What its operations depend on besides their targets.
    reach: Reach,
    /// How many of the operations in `asb` remain, apart from those on blocks of other fragments.
    remaining: usize,
    /// It has operations on blocks of other fragments, and stays for their sake.
    has_absent_target: bool,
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

/// One security service on one target.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Operation<'a> {
    /// Integrity or confidentiality.
    pub service: Service,
    /// The number of the security block that holds it.
    pub block: u64,
    /// The number of the block that it protects.
    pub target: u64,
    /// The security context's id, known to this crate or not.
    pub context_id: i64,
    /// The node that the block names as its maker.
    pub security_source: &'a Eid,
}

impl SecuredBundle {
    /// Reads the security blocks as RFC 9172 lays them out. One that breaks its rules becomes a [`Conflict`].
    pub fn new(bundle: Bundle) -> Self {
        Self::read_with(bundle, ReadOptions::default())
    }

    /// As [`new`](Self::new), in a dialect. `key_id_parameter` is the parameter that is understood as SBAM's key id.
    pub fn read_as(bundle: Bundle, dialect: Dialect, key_id_parameter: Option<u64>) -> Self {
        Self::read_with(bundle, ReadOptions { dialect, key_id_parameter, ..ReadOptions::default() })
    }

    /// As [`new`](Self::new), with every option.
    #[inline]
    pub fn read_with(bundle: Bundle, options: ReadOptions) -> Self {
        let known = Box::write(Box::new_uninit(), Known::default());
        let mut secured = Self { lapses: bundle.lapses(), bundle, options, known };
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

    /// The readable operation of `service` on the block `target`, if there is one.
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

    /// Whether any BCB, a conflicting one too, says that this block is ciphertext.
    #[inline]
    pub fn is_encrypted(&self, number: u64) -> bool {
        self.known.bcbs.contains(number)
            || self.known.conflicts.iter().any(|conflict| conflict.encrypts(number))
    }

    /// What an operation covers besides its target's data, as its parameters claim.
    ///
    /// # Errors
    /// If there is no such operation, or its context or parameters are not understood.
    pub fn scope(&self, service: Service, target: u64) -> Result<Scope, SecurityError> {
        let (context, operation) = self.received(service, target)?;
        self.scope_of(context, &operation)
    }

    #[inline]
    fn scope_of(&self, context: Context, operation: &Received<'_>) -> Result<Scope, SecurityError> {
        let (scope, target) = (context.scope(operation, self.options.key_id_parameter)?, operation.target);
        // As a target, the primary block is covered whole.
        Ok(if target == PRIMARY_NUMBER { scope | Scope::PRIMARY | Scope::TARGET_HEADER } else { scope })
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
            || self.known.hidden.covers(number)
            || self.is_target_of_conflict(number)
    }

    fn is_target_of_conflict(&self, number: u64) -> bool {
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
        self.received_in(service, block, asb, operation)
    }

    /// One operation of `block`, whose data is plaintext and is what `asb` indexes.
    #[inline]
    fn received_in<'a>(
        &'a self,
        service: Service,
        block: Block<'a>,
        asb: &'a Asb,
        operation: &AsbOperation,
    ) -> Result<(Context, Received<'a>), SecurityError> {
        let context = Context::from_id(asb.context, service).ok_or_else(|| {
            SecurityError::Unknown(format!("security context {} is not known for a {service}", asb.context))
        })?;
        let received = Received {
            bundle: &self.bundle,
            service,
            header: block.header,
            target: operation.target,
            security_source: &asb.source,
            source_bytes: asb.source_bytes(block.data),
            parameters: asb.parameters(block.data)?,
            results: operation.results(block.data)?,
            dialect: self.options.dialect,
            budget: &self.known.budget,
        };
        Ok((context, received))
    }

    /// Why there is no operation of `service` on `target` to be seen.
    #[inline(never)]
    pub fn absence(&self, service: Service, target: u64) -> SecurityError {
        SecurityError::Missing(if service == Service::Bib && self.is_bib_likely_hidden(target) {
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

//! Finding, adding and removing pairs.

use bpgate_bundle::{Block, Bundle, CrcType, PAYLOAD_NUMBER, block_type};

use super::Auditor;
use super::manifest::{Entry, Kind, Manifest};
use crate::{Scope, SecuredBundle, SecurityError, Service, SourceParameters};

#[derive(Debug, Clone)]
pub(super) struct Pair {
    /// The manifest block, as a report refers to it.
    pub block: Entry,
    pub manifest: Manifest,
}

impl Pair {
    pub fn number(&self) -> u64 {
        self.block.header.number
    }

    pub fn name(&self) -> String {
        let noun = if self.manifest.kind == Kind::Ledger { "ledger" } else { "report" };
        format!("the {noun} in block {}", self.number())
    }
}

/// The checks on a pair's BIB that need no key.
pub(super) fn check_signer(secured: &SecuredBundle, pair: &Pair) -> Result<(), SecurityError> {
    let signer = secured.operation(Service::Bib, pair.number()).map(|operation| operation.security_source);
    if signer != Some(&pair.manifest.node) {
        return Err(SecurityError::Failed("it and its BIB name different nodes".into()));
    }
    // Without the primary block in scope, the pair could come from another bundle.
    if secured.scope(Service::Bib, pair.number()).is_ok_and(|scope| !scope.contains(Scope::PRIMARY)) {
        return Err(SecurityError::Failed("its BIB does not cover the primary block".into()));
    }
    Ok(())
}

impl Auditor {
    /// The ledger, and the reports in the order of their block numbers, which is the order of the path.
    pub(super) fn ledger_and_reports(
        self,
        secured: &SecuredBundle,
    ) -> Result<(Pair, Vec<Pair>), SecurityError> {
        let (ledgers, mut reports): (Vec<_>, Vec<_>) =
            self.pairs(secured)?.into_iter().partition(|pair| pair.manifest.kind == Kind::Ledger);
        reports.sort_by_key(Pair::number);
        let mut ledgers = ledgers.into_iter();
        match (ledgers.next(), ledgers.next()) {
            (Some(ledger), None) => Ok((ledger, reports)),
            (None, _) => Err(SecurityError::Missing("the bundle has no ledger".into())),
            (Some(first), Some(second)) => Err(SecurityError::Failed(format!(
                "there are two ledgers, in blocks {} and {}",
                first.number(),
                second.number()
            ))),
        }
    }

    pub(super) fn pairs(self, secured: &SecuredBundle) -> Result<Vec<Pair>, SecurityError> {
        let bundle = secured.bundle();
        if bundle.primary().fragment.is_some() {
            return Err(SecurityError::Failed("the bundle is a fragment, so it cannot be audited".into()));
        }
        let read = |block: Block<'_>| {
            let number = block.header.number;
            if secured.is_encrypted(number) {
                return Err(SecurityError::Failed(format!("the manifest in block {number} is encrypted")));
            }
            let manifest = Manifest::decode(block.data, bundle.limits()).map_err(|cause| {
                SecurityError::Failed(format!("the manifest in block {number} cannot be read: {cause}"))
            })?;
            Ok(manifest.map(|manifest| Pair { block: Entry::of(block), manifest }))
        };
        bundle.blocks_of_type(self.block_type).map(read).filter_map(Result::transpose).collect()
    }

    pub(super) fn add_pair(
        self,
        secured: &mut SecuredBundle,
        manifest: &Manifest,
        source: &SourceParameters<'_>,
    ) -> Result<u64, SecurityError> {
        let mut source = source.clone();
        source.scope = Scope::ALL;
        let number = secured.add_block(self.block_type, 0, manifest.encode(), CrcType::None)?.number;
        secured.apply_bib(&[number], &source).map(|_| number)
    }

    /// Removes the manifests that a verification found, and their BIBs.
    ///
    /// # Errors
    /// A conflict, if a number is not that of an extension block that can be removed.
    pub fn remove_pairs(self, secured: &mut SecuredBundle, manifests: &[u64]) -> Result<(), SecurityError> {
        secured.strip_manifests(manifests)?;
        // While a pair covered the primary block, no acceptor could give it its CRC back.
        secured.release_primary();
        Ok(())
    }
}

/// Whether a block is a ledger or a report. A rule without `audit` knows no manifest type, so the content decides.
pub fn is_pair_manifest(secured: &SecuredBundle, number: u64) -> bool {
    signed_manifest(secured, number).is_some()
}

/// Keeps blocks that are added from taking a number that a ledger or a report names.
pub fn reserve_numbers(secured: &mut SecuredBundle) {
    let mut named = Vec::new();
    for operation in secured.operations() {
        let Some(manifest) = signed_manifest(secured, operation.target) else { continue };
        for entry in manifest.entries {
            named.extend(entry.targets);
            named.push(entry.header.number);
        }
    }
    for number in named {
        secured.reserve_number(number);
    }
}

fn signed_manifest(secured: &SecuredBundle, number: u64) -> Option<Manifest> {
    if number <= PAYLOAD_NUMBER || secured.operation(Service::Bib, number).is_none() {
        return None;
    }
    let block =
        secured.bundle().block(number).filter(|block| block_type::name(block.header.block_type).is_none())?;
    Manifest::decode(block.data, secured.bundle().limits()).ok()?
}

/// Whether the block that an entry names is there, with the same header and data.
pub(super) fn is_intact(bundle: &Bundle, entry: &Entry) -> bool {
    bundle.block(entry.header.number).is_some_and(|block| Entry::of(block).same_bytes(entry))
}

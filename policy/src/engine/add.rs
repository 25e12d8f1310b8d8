//! `add`: BIBs, then BCBs (RFC 9172 section 3.9). One that cannot be done always rejects.

use bpgate_bpsec::audit::is_pair_manifest;
use bpgate_bpsec::{CertificateHeader, SecuredBundle, SecurityError, Service, SourceParameters};
use bpgate_bundle::{DtnTime, Eid};

use super::case::{Case, Numbers, numbers_of};
use super::plan::AddGroup;
use super::{Fault, SecurityRole, Tally};
use crate::rules::{Certificate, IfPresent};

impl Case<'_> {
    pub(super) fn add(&mut self) -> Result<(), Fault> {
        for group in &self.plan.add {
            let service = group.entry.service;
            let mut source = group.source_parameters(&self.policy.node_id, self.arrival.now);
            source.key_id_parameter = self.rule.key_id_parameter.filter(|_| self.rule.audit.is_some());
            let (targets, kept) = group.targets_in(self.secured);
            for &target in &kept {
                self.explain(|case| {
                    format!("Add: the {service} already on {} is kept, unchecked.", case.name_of(target))
                });
            }
            let Some(&first) = targets.first() else { continue };
            let applied = group.apply(self.secured, &targets, &source);
            let Some(hidden_bibs) = self.insist(applied, service, first)? else {
                let len = self.data_len(first);
                Tally::of(&mut self.record.tally, service).bad_sent.add(len);
                self.record_operation(service, SecurityRole::Source, first, false);
                return Ok(());
            };
            for &target in targets.iter().chain(&hidden_bibs) {
                self.record_operation(service, SecurityRole::Source, target, true);
                self.explain(|case| {
                    let key =
                        group.keys.iter().find(|key| key.is_valid_at(source.now)).map_or("", |key| key.id());
                    format!("Add: a {service} on {}, with key {key}.", case.name_of(target))
                });
            }
        }
        Ok(())
    }
}

impl AddGroup {
    #[inline]
    pub(super) fn source_parameters<'a>(&'a self, node_id: &'a Eid, now: DtnTime) -> SourceParameters<'a> {
        let mut source = SourceParameters::new(node_id, &self.keys, now);
        (source.context, source.algorithm) = (self.entry.context, self.entry.algorithm);
        (source.scope, source.dialect) = (self.entry.scope, self.entry.dialect);
        source.sender_key = self.sender_key.as_ref();
        source.certificate = match self.entry.certificate {
            Some(Certificate::X5t) => CertificateHeader::X5t,
            Some(Certificate::X5chain) => CertificateHeader::X5chain,
            Some(Certificate::None) | None => CertificateHeader::None,
        };
        source
    }

    /// The blocks to protect, and those whose operation is kept.
    #[inline]
    pub(super) fn targets_in(&self, secured: &SecuredBundle) -> (Numbers, Numbers) {
        let is_kept = |number| {
            self.entry.if_present == Some(IfPresent::Keep)
                && match self.entry.service {
                    Service::Bib => secured.has_bib_on(number),
                    Service::Bcb => secured.operation(Service::Bcb, number).is_some(),
                }
        };
        let (mut protected, mut kept) = (Numbers::new(), Numbers::new());
        for &target in &self.targets {
            for &number in &numbers_of(secured.bundle(), target) {
                if is_kept(number) { &mut kept } else { &mut protected }.push(number);
            }
        }
        (protected, kept)
    }

    /// Gives the BIBs that were encrypted along with the targets.
    pub(super) fn apply(
        &self,
        secured: &mut SecuredBundle,
        targets: &[u64],
        source: &SourceParameters<'_>,
    ) -> Result<Numbers, SecurityError> {
        if let Some(number) = targets.iter().find(|&&number| is_pair_manifest(secured, number)) {
            let cause = format!("block {number} belongs to an audit pair, which must stay as it is");
            return Err(SecurityError::Conflict(cause));
        }
        if self.entry.service == Service::Bcb {
            let bcbs = secured.apply_bcb(targets, source)?;
            let on_bibs = bcbs.get(targets.len()..).unwrap_or_default();
            if on_bibs.is_empty() {
                return Ok(Numbers::new());
            }
            let hiding = secured.operations().filter(|operation| on_bibs.contains(&operation.block));
            return Ok(hiding.map(|operation| operation.target).collect());
        }
        if self.entry.if_present == Some(IfPresent::Replace) {
            targets.iter().try_for_each(|&target| secured.strip_bib(target).map(drop))?;
        }
        secured.apply_bib(targets, source).map(|_| Numbers::new())
    }
}

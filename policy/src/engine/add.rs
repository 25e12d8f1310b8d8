//! `add`: BIBs, then BCBs (RFC 9172 section 3.9). One that cannot be done always rejects.

use std::sync::Arc;

use bpgate_bpsec::audit::is_pair_manifest;
use bpgate_bpsec::{CertificateHeader, Key, SecuredBundle, SecurityError, Service, SourceParameters};
use bpgate_bundle::{DtnTime, Eid, PRIMARY_NUMBER, Reason};

use super::evaluation::{Evaluation, Numbers, numbers_of};
use super::plan::AddGroup;
use super::{Fault, SecurityRole, Tally, audit};
use crate::rules::{Certificate, IfPresent, Role};

pub(super) fn apply(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    for group in &evaluation.plan.add {
        let service = group.entry.service;
        let (targets, kept) = group.targets_in(evaluation.secured);
        for &target in &kept {
            evaluation.explain(|evaluation| {
                format!("Add: the {service} already on {} is kept, unchecked.", evaluation.name_of(target))
            });
        }
        let Some(&first) = targets.first() else { continue };
        let (node_id, primary) = (&evaluation.policy.node_id, evaluation.secured.bundle().primary());
        let mut source = match group.keys.for_eids(|| [&primary.source, &primary.destination, node_id]) {
            Ok(keys) => group.source_parameters(node_id, keys, evaluation.arrival.now),
            Err(cause) => {
                let detail = format!("no {service} can be added on {}: {cause}", evaluation.name_of(first));
                evaluation.reject(Reason::TRAFFIC_PARED, detail);
                return Ok(());
            }
        };
        source.key_id_parameter =
            evaluation.rule.key_id_parameter.filter(|_| evaluation.rule.audit.is_some());
        let applied = group.apply(evaluation.secured, &targets, &source);
        let Some(hidden_bibs) = evaluation.or_reject(applied, service, first)? else {
            let len = evaluation.data_len(first);
            Tally::of(&mut evaluation.record.tally, service).bad_sent.add(len);
            evaluation.record_operation(service, SecurityRole::Source, first, None);
            return Ok(());
        };
        let key = source.keys.iter().find(|key| key.is_valid_at(source.now));
        for &target in targets.iter().chain(&hidden_bibs) {
            evaluation.record_operation(service, SecurityRole::Source, target, key);
            evaluation.explain(|evaluation| {
                let key = key.map_or("", |key| key.id());
                format!("Add: a {service} on {}, with key {key}.", evaluation.name_of(target))
            });
        }
        if evaluation.arrival.explain {
            targets.iter().for_each(|&target| explain_excess(evaluation, group, target));
        }
    }
    Ok(())
}

/// Says where a rule that verifies protects more than it proved. One that verifies nothing is a security source.
fn explain_excess(evaluation: &mut Evaluation<'_>, group: &AddGroup, target: u64) {
    let proof = &evaluation.proof;
    if evaluation.rule.require.iter().all(|entry| entry.role == Role::Present)
        || audit::proves(evaluation, target)
    {
        return;
    }
    let excess = match target {
        PRIMARY_NUMBER if proof.covers_primary() => return,
        _ if !proof.covers(target) => "nothing has verified it",
        _ if group.entry.vouches_for_primary() && !proof.binds(target) => {
            "nothing that was verified ties it to the primary block"
        }
        _ => return,
    };
    evaluation.explain(|evaluation| {
        format!("The gateway now vouches for {}, though {excess}.", evaluation.name_of(target))
    });
}

impl AddGroup {
    #[inline]
    pub(super) fn source_parameters<'a>(
        &'a self,
        node_id: &'a Eid,
        keys: &'a [Arc<Key>],
        now: DtnTime,
    ) -> SourceParameters<'a> {
        let mut source = SourceParameters::new(node_id, keys, now);
        (source.context, source.algorithm) = (self.entry.context, self.entry.algorithm);
        (source.scope, source.dialect) = (self.entry.scope, self.entry.dialect);
        source.primary_form = self.entry.primary_form;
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

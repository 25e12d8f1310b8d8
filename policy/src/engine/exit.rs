//! The one way out. Only this module makes a [`Cleared`].

use bpgate_bpsec::{SecuredBundle, SecurityError, Service};
use bpgate_bundle::{Bundle, Encoded, Lapse, Lapses, PRIMARY_NUMBER, Reason, block_type};
use bytes::BytesMut;

use super::evaluation::{Evaluation, Finding};
use super::{Arrival, Decision, Fault, Outcome, ReportRequest, SecurityRole, Tally, structure};
use crate::rules::{Action, Event, Report, Treatment};

/// Bytes that may be sent. Only evaluation makes one, so nothing unjudged can reach a session.
#[derive(Debug)]
pub struct Cleared(Encoded);

/// Proof that a bundle has passed [`check`].
pub(super) struct Checked(());

impl Cleared {
    pub(super) fn new(bundle: Bundle, _: Checked) -> Self {
        Self(bundle.encode())
    }

    /// Under `mode: monitor`, what arrived goes on whatever the verdict.
    pub(super) fn monitored(received: BytesMut) -> Self {
        Self(Encoded::verbatim(received))
    }

    /// A bundle that the gateway made itself.
    pub(super) fn own(secured: SecuredBundle) -> Result<Self, SecurityError> {
        Ok(Self(secured.finish()?.encode()))
    }

    /// The bundle's length in bytes.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no bytes, which only monitor mode passes on.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The bundle in pieces, for a vectored write.
    pub fn slices(&self) -> impl Iterator<Item = &[u8]> {
        self.0.slices()
    }

    /// A copy of the bundle.
    pub fn to_vec(&self) -> Vec<u8> {
        self.0.to_vec()
    }

    /// The received buffer, for reuse. Under a rule with `rate` or `replay: reject`, it is as it arrived.
    pub fn into_buffer(self) -> BytesMut {
        self.0.into_buffer()
    }
}

/// Checks that every operation that arrived is intact or was removed on purpose, and that the result meets the
/// rule's own `conformance`. Otherwise the bundle is a conflict.
#[inline]
pub(super) fn check(evaluation: &mut Evaluation<'_>) -> Result<Option<Checked>, Fault> {
    settle(evaluation)?;
    if evaluation.secured.is_edited() && !evaluation.is_rejected() {
        check_conformance(evaluation);
    }
    if evaluation.is_rejected() {
        return Ok(None);
    }
    evaluation.arrived.count_leaving(evaluation.secured.bundle(), &mut evaluation.record.tally);
    Ok(Some(Checked(())))
}

/// A bundle's length is known only once it is encoded, so this check comes after all others.
#[inline(never)]
pub(super) fn clear_within(
    max_len: u64,
    bundle: Bundle,
    checked: Checked,
    rule: &Treatment,
    arrival: &Arrival<'_>,
    decision: &mut Decision,
) -> Outcome {
    let subject = (rule.report != Report::Never).then(|| bundle.primary().clone());
    let cleared = Cleared::new(bundle, checked);
    let len = cleared.len() as u64;
    if len <= max_len {
        return Outcome::Forward(cleared);
    }
    let record = &mut decision.record;
    let detail = format!("too large: {len} bytes exceed the next hop's transfer MRU of {max_len}");
    if arrival.explain {
        record.steps.push(format!("Reject: {detail}."));
    }
    record.reject(Reason::TRAFFIC_PARED, detail);
    record.tally.iter_mut().for_each(Tally::nothing_left);
    let payload_len = record.bundle.as_ref().and_then(|bundle| bundle.payload_size);
    decision.report = subject
        .zip(payload_len)
        .and_then(|(subject, len)| ReportRequest::new(rule, record, &subject, len, arrival.now));
    decision.oversize = Some(len);
    Outcome::Reject { received: cleared.into_buffer() }
}

/// Finishes the edits, and rejects the bundle if they broke an operation.
pub(super) fn settle(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    let Err(error) = evaluation.secured.settle() else { return Ok(()) };
    let (service, target) = match evaluation.secured.broken_operation() {
        Some((operation, _)) => (operation.service, operation.target),
        None => evaluation
            .secured
            .hidden_bibs()
            .last()
            .map_or((Service::Bib, PRIMARY_NUMBER), |bib| (Service::Bcb, bib)),
    };
    evaluation.or_reject::<()>(Err(error), service, target).map(drop)
}

fn check_conformance(evaluation: &mut Evaluation<'_>) {
    let caused = lapses_of_edits(evaluation);
    if caused.is_empty() {
        return;
    }
    for lapse in caused.iter() {
        if let Some(setting) = structure::rejecting_setting(evaluation.rule, lapse) {
            let detail = format!("in the bundle as the rule leaves it, {lapse}, which {setting} rejects");
            let finding = Finding::new(Event::Conflicting, Service::Bib, PRIMARY_NUMBER, detail);
            return evaluation.record_event(finding, Action::Reject);
        }
        if !evaluation.record.lapses.contains(lapse) {
            evaluation.note(format!("in the bundle as it leaves, {lapse}"));
        }
    }
}

/// The lapses that a rule's edits can cause. The others are in bytes that the gateway never writes.
fn lapses_of_edits(evaluation: &Evaluation<'_>) -> Lapses {
    let (bundle, mut lapses) = (evaluation.secured.bundle(), Lapses::default());
    lapses.note_if(structure::has_unprotected_primary(evaluation.secured), Lapse::UnprotectedPrimary);
    let is_clockless = bundle.primary().created.time.0 == 0;
    lapses
        .note_if(is_clockless && bundle.blocks_of_type(block_type::AGE).next().is_none(), Lapse::NoAgeBlock);
    let is_source =
        || evaluation.record.operations.iter().any(|operation| operation.role == SecurityRole::Source);
    lapses.note_if(!evaluation.policy.node_id.is_node_id() && is_source(), Lapse::SourceNotNodeId);
    lapses
}

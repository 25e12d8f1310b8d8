//! `expired` and `replay`.

use bpgate_bpsec::Service;
use bpgate_bundle::{DtnTime, Eid, PAYLOAD_NUMBER, PRIMARY_NUMBER, Reason, Timestamp, block_type};

use super::evaluation::{Evaluation, Finding};
use super::{Fault, actions, audit};
use crate::rules::Event;

/// What tells a bundle from every other, taken from its authenticated primary block.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReplayId {
    /// The bundle's source.
    pub source: Eid,
    /// Its creation timestamp.
    pub created: Timestamp,
    /// Its length is not part of the id: nothing authenticates a fragment's payload.
    pub fragment_offset: Option<u64>,
    /// After this time the rule rejects any copy as expired, so the id need not be remembered.
    pub forget_after: Option<DtnTime>,
}

pub(super) fn check(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    if evaluation.rule.reject_expired {
        check_expiry(evaluation);
    }
    if !evaluation.rule.reject_replay || evaluation.is_rejected() {
        return Ok(());
    }
    if !evaluation.record.authenticated {
        let detail = "`replay: reject` needs a verified operation that covers the primary block";
        actions::reject(evaluation, Finding::new(Event::Missing, Service::Bib, PRIMARY_NUMBER, detail));
        return Ok(());
    }
    let primary = evaluation.secured.bundle().primary();
    evaluation.record.replay = Some(ReplayId {
        source: primary.source.clone(),
        created: primary.created,
        fragment_offset: primary.fragment.map(|fragment| fragment.offset),
        forget_after: expiry_by_clock(evaluation).filter(|_| evaluation.rule.reject_expired),
    });
    evaluation.explain(|_| "The primary block is authentic. A running gateway rejects this bundle if it has forwarded it before.".into());
    if evaluation.arrival.explain
        && !evaluation.proof.binds(PAYLOAD_NUMBER)
        && !audit::proves(evaluation, PAYLOAD_NUMBER)
    {
        evaluation.explain(|_| {
            "Nothing that was verified ties the payload to it, so the payload may be an old one.".into()
        });
    }
    Ok(())
}

/// `None` for a bundle from a node without a clock.
fn expiry_by_clock(evaluation: &Evaluation<'_>) -> Option<DtnTime> {
    let primary = evaluation.secured.bundle().primary();
    (primary.created.time.0 != 0).then(|| DtnTime(primary.created.time.0.saturating_add(primary.lifetime)))
}

/// RFC 9171 section 5.5.
fn check_expiry(evaluation: &mut Evaluation<'_>) {
    let bundle = evaluation.secured.bundle();
    let lifetime = bundle.primary().lifetime;
    let age_block = bundle
        .blocks_of_type(block_type::AGE)
        .find(|block| !evaluation.secured.is_encrypted(block.header.number));
    match (expiry_by_clock(evaluation), age_block.and_then(|block| block.as_age().ok())) {
        (Some(expiry), _) if evaluation.arrival.now > expiry => {
            evaluation.reject(Reason::LIFETIME_EXPIRED, format!("it expired at {expiry}"))
        }
        (None, Some(age)) if age > lifetime => {
            evaluation.reject(
                Reason::LIFETIME_EXPIRED,
                format!("its age, {age} ms, is past its lifetime of {lifetime} ms"),
            );
        }
        // Anyone can remove the age block, or claim that it is encrypted.
        (None, None) => evaluation.reject(
            Reason::LIFETIME_EXPIRED,
            "it has no creation time and no readable age, so it may have expired",
        ),
        _ => evaluation.explain(|_| "The bundle has not expired.".into()),
    }
}

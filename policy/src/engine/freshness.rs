//! `expired`, the limits on a bundle's times, and `replay`.

use std::time::Duration;

use bpgate_bpsec::Service;
use bpgate_bundle::{DtnTime, Eid, PAYLOAD_NUMBER, PRIMARY_NUMBER, Reason, Timestamp, block_type};

use super::evaluation::{Evaluation, Finding};
use super::{Fault, actions, audit};
use crate::rules::{Event, TimeLimits};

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
    /// When it expires by the clock, even if this rule would pass it then. Another rule may have forgotten it.
    pub expires: Option<DtnTime>,
}

pub(super) fn check(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    if evaluation.rule.reject_expired {
        check_expiry(evaluation);
    }
    if evaluation.rule.time_limits != TimeLimits::default() && !evaluation.is_rejected() {
        check_time_limits(evaluation);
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
    let expires = expiry_by_clock(evaluation);
    evaluation.record.replay = Some(ReplayId {
        source: primary.source.clone(),
        created: primary.created,
        fragment_offset: primary.fragment.map(|fragment| fragment.offset),
        forget_after: expires.filter(|_| evaluation.rule.reject_expired),
        expires,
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

/// What a readable age block says.
fn stated_age(evaluation: &Evaluation<'_>) -> Option<u64> {
    let mut blocks = evaluation.secured.bundle().blocks_of_type(block_type::AGE);
    blocks.find(|block| !evaluation.secured.is_encrypted(block.header.number))?.as_age().ok()
}

fn check_time_limits(evaluation: &mut Evaluation<'_>) {
    let (primary, now) = (evaluation.secured.bundle().primary(), evaluation.arrival.now.0);
    let (age, ahead) = match primary.created.time.0 {
        0 => stated_age(evaluation).map(|age| (age, 0)).unzip(),
        created => (Some(now.saturating_sub(created)), Some(created.saturating_sub(now))),
    };
    let facts = [
        ("its lifetime is", Some(primary.lifetime)),
        ("its age is", age),
        ("its creation time is ahead by", ahead),
    ];
    for ((key, limit), (fact, millis)) in evaluation.rule.time_limits.each().into_iter().zip(facts) {
        let detail = match (limit, millis.map(Duration::from_millis)) {
            (None, _) => continue,
            (Some(_), None) => {
                format!("it has no creation time and no readable age, so `{key}` cannot be checked")
            }
            (Some(limit), Some(found)) if found > limit => {
                format!("{fact} {found:?}, and `{key}` is {limit:?}")
            }
            (Some(_), Some(found)) => {
                evaluation.explain(|_| format!("The bundle is within `{key}`: {fact} {found:?}."));
                continue;
            }
        };
        return evaluation.reject(Reason::TRAFFIC_PARED, detail);
    }
}

/// RFC 9171 section 5.5.
fn check_expiry(evaluation: &mut Evaluation<'_>) {
    let lifetime = evaluation.secured.bundle().primary().lifetime;
    match (expiry_by_clock(evaluation), stated_age(evaluation)) {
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

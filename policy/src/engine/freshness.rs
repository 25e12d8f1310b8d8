//! `expired` and `replay`.

use bpgate_bpsec::Service;
use bpgate_bundle::{DtnTime, Eid, PRIMARY_NUMBER, Reason, Timestamp, block_type};

use super::Fault;
use super::case::{Case, Finding};
use crate::rules::{Action, Event};

/// What tells a bundle from every other, taken from its authenticated primary block.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReplayId {
    pub source: Eid,
    pub created: Timestamp,
    /// Its length is not part of the id: nothing authenticates a fragment's payload.
    pub fragment_offset: Option<u64>,
    /// After this time the rule rejects any copy as expired, so the id need not be remembered.
    pub forget_after: Option<DtnTime>,
}

impl Case<'_> {
    pub(super) fn check_freshness(&mut self) -> Result<(), Fault> {
        if self.rule.reject_expired {
            self.check_expiry();
        }
        if !self.rule.reject_replay || self.record.is_rejected() {
            return Ok(());
        }
        if !self.record.authenticated {
            let detail = "`replay: reject` needs a verified operation that covers the primary block".into();
            self.raise(
                Finding { event: Event::Missing, service: Service::Bib, target: PRIMARY_NUMBER, detail },
                Action::Reject,
            );
            return Ok(());
        }
        let primary = self.secured.bundle().primary();
        self.record.replay = Some(ReplayId {
            source: primary.source.clone(),
            created: primary.created,
            fragment_offset: primary.fragment.map(|fragment| fragment.offset),
            forget_after: self.expiry_by_clock().filter(|_| self.rule.reject_expired),
        });
        self.explain(|_| "The primary block is authentic. A running gateway rejects this bundle if it has forwarded it before.".into());
        Ok(())
    }

    /// `None` for a bundle from a node without a clock.
    fn expiry_by_clock(&self) -> Option<DtnTime> {
        let primary = self.secured.bundle().primary();
        (primary.created.time.0 != 0)
            .then(|| DtnTime(primary.created.time.0.saturating_add(primary.lifetime)))
    }

    /// RFC 9171 section 5.5.
    fn check_expiry(&mut self) {
        let bundle = self.secured.bundle();
        let lifetime = bundle.primary().lifetime;
        let age_block = bundle
            .blocks_of_type(block_type::AGE)
            .find(|block| !self.secured.is_encrypted(block.header.number));
        match (self.expiry_by_clock(), age_block.and_then(|block| block.as_age().ok())) {
            (Some(expiry), _) if self.arrival.now > expiry => {
                self.reject(Reason::LIFETIME_EXPIRED, format!("it expired at {expiry}"))
            }
            (None, Some(age)) if age > lifetime => {
                self.reject(
                    Reason::LIFETIME_EXPIRED,
                    format!("its age, {age} ms, is past its lifetime of {lifetime} ms"),
                );
            }
            (None, None) => self.note(
                "the bundle has no creation time and no readable age, so it cannot be found expired".into(),
            ),
            _ => self.explain(|_| "The bundle has not expired.".into()),
        }
    }
}

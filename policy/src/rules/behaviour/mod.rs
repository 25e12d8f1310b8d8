//! What a rule allows: which bundles it admits, what it has proved of them, and what leaves.
//!
//! This is the one description of a treatment that loading, lint and `diff` read, so that none of them guesses at
//! the engine for itself. `tests/differential` holds it against the engine.

mod normalize;
mod proof;
mod sender;

use std::collections::BTreeSet;

use bpgate_bpsec::{Conformance, Dialect, HiddenCoverage, Service};
use bpgate_bundle::block_type::BIB;
pub(crate) use proof::{Gap, Proof};
pub(crate) use sender::Sender;

use super::{
    Action, Addition, AllowList, Audit, Event, Events, IfPresent, LapseActions, Mode, Rate, Report,
    Requirement, Role, Strip, Target, TimeLimits, Verdict,
};

/// A treatment in normal form: what can have no effect in it is left out, so equal values behave alike.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Behaviour {
    pub mode: Mode,
    pub report: Report,
    pub action: Verdict,
    /// With the action `reject`, these two and `audit` are empty.
    pub admits: Admission,
    pub edits: Edits,
    /// A verifier or acceptor decides what is admitted. Every role but the verifier changes what leaves.
    pub audit: Option<Audit>,
}

/// What a bundle must meet in order to be forwarded.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Admission {
    /// Sorted by service and target.
    pub checks: Vec<Check>,
    /// For what no check covers.
    pub events: Events,
    pub conformance: Conformance,
    pub lapses: LapseActions,
    pub hidden_bibs_cover: HiddenCoverage,
    pub dialect: Dialect,
    pub key_id_parameter: Option<u64>,
    pub reject_expired: bool,
    pub reject_replay: bool,
    pub rate: Option<Rate>,
    pub time_limits: TimeLimits,
    /// With the types that need no mention.
    pub blocks: Option<AllowList>,
}

/// An entry of `require`, with what its keys say of the sender.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Check {
    pub entry: Requirement,
    pub sender: Sender,
}

/// What is done to an admitted bundle, besides the removal of the operations that are accepted.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Edits {
    pub strip: BTreeSet<Strip>,
    pub add: Vec<Addition>,
}

impl Check {
    /// Whether the operation's cryptography is checked.
    pub fn verifies(&self) -> bool {
        self.entry.role != Role::Present
    }

    pub fn operation(&self) -> (Service, Target) {
        (self.entry.service, *self.entry.target)
    }

    pub fn action(&self, event: Event) -> Action {
        self.entry.events.action(event)
    }
}

impl Behaviour {
    pub fn check(&self, service: Service, target: Target) -> Option<&Check> {
        self.admits.checks.iter().find(|check| check.operation() == (service, target))
    }

    /// Whether the rule checks any cryptography.
    pub fn verifies(&self) -> bool {
        self.verifies_audit() || self.admits.checks.iter().any(Check::verifies)
    }

    pub fn verifies_audit(&self) -> bool {
        self.audit.as_ref().is_some_and(|audit| audit.role.verifies())
    }

    /// Whether this operation must arrive, and is still there after `require`.
    pub fn keeps(&self, service: Service, target: Target) -> bool {
        self.check(service, target).is_some_and(|check| {
            check.entry.role != Role::Acceptor && check.action(Event::Missing) == Action::Reject
        })
    }

    /// Whether this operation would be rejected or stripped as unexpected.
    pub fn finds_unexpected(&self, service: Service, target: Target) -> bool {
        let stripped =
            if service == Service::Bib { self.strips_bib(target) } else { self.strips_block(target) };
        self.admits.events.action(Event::Unexpected) != Action::Allow
            && self.check(service, target).is_none()
            && !stripped
    }

    /// Whether a bundle can pass with a block whose BCB was not verified.
    pub fn admits_unchecked_ciphertext(&self) -> bool {
        let is_lenient =
            |events: Events| Event::ALL.into_iter().any(|event| events.action(event) != Action::Reject);
        let mut bcbs = self.admits.checks.iter().filter(|check| check.entry.service == Service::Bcb);
        is_lenient(self.admits.events)
            || self.strips_other_blocks()
            || self.edits.strip.iter().any(|strip| matches!(strip, Strip::Block(_)))
            || bcbs.any(|check| !check.verifies() || is_lenient(check.entry.events))
    }

    /// Whether every conflict rejects the bundle.
    pub fn rejects_conflicts(&self) -> bool {
        let mut all = self.admits.checks.iter().map(|check| check.entry.events).chain([self.admits.events]);
        all.all(|events| events.action(Event::Conflicting) == Action::Reject)
    }

    pub fn adds(&self, service: Service, target: Target) -> bool {
        self.edits.add.iter().any(|entry| entry.operation() == (service, target))
    }

    /// Whether a block or an operation can be removed without having been verified.
    pub fn removes_unchecked(&self) -> bool {
        self.has_stripping_action()
            || !self.edits.strip.is_empty()
            || self.strips_other_blocks()
            || self.edits.add.iter().any(|entry| entry.if_present == Some(IfPresent::Replace))
    }

    /// Whether a BIB on this target can arrive and not leave.
    pub fn may_remove_bib(&self, target: Target) -> bool {
        self.has_stripping_action()
            || self.strips_bib(target)
            || self.check(Service::Bib, target).is_some_and(|check| check.entry.role == Role::Acceptor)
    }

    fn strips_other_blocks(&self) -> bool {
        self.admits.blocks.as_ref().is_some_and(|list| list.strips_others)
    }

    fn has_stripping_action(&self) -> bool {
        let all = self.admits.checks.iter().map(|check| check.entry.events).chain([self.admits.events]);
        all.flat_map(|events| Event::ALL.map(|event| events.action(event)))
            .any(|action| matches!(action, Action::StripTarget | Action::StripOperation))
    }

    /// Whether `strip` removes the blocks of this target.
    pub fn strips_block(&self, target: Target) -> bool {
        matches!(target, Target::Block(block) if self.edits.strip.contains(&Strip::Block(block)))
    }

    /// Whether `strip` removes the BIB operation on this target, alone or with its block.
    pub fn strips_bib(&self, target: Target) -> bool {
        self.edits.strip.contains(&Strip::Bib(target))
            || self.strips_block(Target::Block(BIB))
            || self.strips_block(target)
    }
}

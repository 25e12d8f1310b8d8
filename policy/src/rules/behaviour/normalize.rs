//! Brings a treatment into normal form.

use bpgate_bpsec::{KeySet, Scope, Service};

use super::{Admission, Behaviour, Check, Edits, Sender};
use crate::rules::{
    Action, Addition, Event, Events, IfPresent, Report, Requirement, Role, Strip, Target, Treatment, Verdict,
};

impl Behaviour {
    /// Without `keys`, only the rule's own words tell whether a BCB can be anonymous.
    pub fn of(treatment: &Treatment, keys: Option<&KeySet>) -> Self {
        match treatment.action {
            Verdict::Forward => normalize(treatment, keys),
            Verdict::Reject => Self::rejecting(treatment),
        }
    }

    /// What a treatment does with a bundle that is rejected before any check: only its mode and reports count.
    pub fn rejecting(treatment: &Treatment) -> Self {
        let Treatment { mode, report, .. } = *treatment;
        normalize(&Treatment { action: Verdict::Reject, mode, report, ..Treatment::default() }, None)
    }
}

fn normalize(treatment: &Treatment, keys: Option<&KeySet>) -> Behaviour {
    // Every field is named, so that a new setting does not compile until it is described.
    let Treatment {
        action,
        ref require,
        ref strip,
        ref add,
        events,
        report,
        mode,
        conformance,
        dialect,
        reject_expired,
        reject_replay,
        rate,
        ref audit,
        key_id_parameter,
        lapses,
        hidden_bibs_cover,
        allow_blocks: _,
        time_limits,
    } = *treatment;
    let mut checks: Vec<_> = require.iter().map(|entry| check(entry, keys)).collect();
    checks.sort_by_key(Check::operation);
    let events =
        only(events, |event| audit.is_some() || matches!(event, Event::Unexpected | Event::Conflicting));
    let goes_with_its_block = |entry: &Strip| matches!(*entry, Strip::Bib(Target::Block(block)) if strip.contains(&Strip::Block(block)));
    let mut behaviour = Behaviour {
        mode,
        report,
        action,
        admits: Admission {
            checks,
            events,
            conformance,
            lapses,
            hidden_bibs_cover,
            dialect,
            key_id_parameter,
            reject_expired,
            reject_replay,
            rate,
            time_limits,
            blocks: treatment.allow_list(),
        },
        edits: Edits {
            strip: strip.iter().copied().filter(|entry| !goes_with_its_block(entry)).collect(),
            add: add.iter().map(addition).collect(),
        },
        audit: audit.clone(),
    };
    if report == Report::Verified && !behaviour.verifies() {
        behaviour.report = Report::Never;
    }
    behaviour
}

fn check(entry: &Requirement, keys: Option<&KeySet>) -> Check {
    let verifies = entry.role != Role::Present;
    let events = only(entry.events, |event| match event {
        Event::Missing | Event::Conflicting => true,
        Event::Unknown | Event::Failed => verifies,
        Event::Unexpected => false,
    });
    // As a target, the primary block is covered whole.
    let scope = match *entry.target {
        Target::Primary if verifies => Scope::from_bits(entry.scope.bits() & Scope::SECURITY_HEADER.bits()),
        _ => entry.scope,
    };
    Check { entry: Requirement { events, scope, ..entry.clone() }, sender: Sender::of(entry, keys) }
}

/// A BCB is never replaced: one that is already there is a conflict.
fn addition(entry: &Addition) -> Addition {
    let if_present =
        entry.if_present.filter(|&choice| (entry.service, choice) != (Service::Bcb, IfPresent::Replace));
    Addition { if_present, ..entry.clone() }
}

/// The actions, with `reject` for each event that cannot arise.
fn only(events: Events, arises: impl Fn(Event) -> bool) -> Events {
    events.map(|event, action| if arises(event) { action } else { Action::Reject })
}

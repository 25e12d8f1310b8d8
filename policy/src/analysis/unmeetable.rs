//! Finds what a rule asks for that no bundle can give.

use bpgate_bpsec::{Scope, Service};
use bpgate_bundle::block_type::BIB;

use crate::Rule;
use crate::document::{Diagnostic, Source, Span};
use crate::matching::Match;
use crate::rules::{
    Action, Addition, Event, Events, IfPresent, Requirement, Role, Strip, Target, Treatment, Verdict,
};

pub(super) fn warnings(source: &Source, rule: &Rule, matching: &Match) -> Vec<Diagnostic> {
    let own = &rule.treatment;
    if own.action == Verdict::Reject {
        return Vec::new();
    }
    let [fragment, _] = matching.flags;
    let only_fragments = fragment == Some(true);
    let require = own
        .require
        .iter()
        .filter_map(|entry| Some((entry.target.span, requirement(entry, own, only_fragments)?)));
    let add =
        own.add.iter().filter_map(|entry| Some((entry.target.span, addition(entry, own, only_fragments)?)));
    let replay = (own.reject_replay
        && own.audit.iter().all(|audit| !audit.role.verifies())
        && !own.require.iter().any(is_checked))
    .then_some((
        rule.span,
        "`replay: reject` needs an authenticated primary block, and the rule verifies nothing",
    ));
    let warn = |(span, cause): (Span, &str)| {
        source.warning(span, format!("{} can never be met: {cause}", rule.title()))
    };
    require.chain(add).chain(replay).map(warn).collect()
}

/// Whether a bundle passes only if its primary block, and so its source, is authenticated.
pub(super) fn demands_authentic_primary(rule: &Treatment) -> bool {
    let rejects = |events: Events| {
        Event::ALL
            .into_iter()
            .all(|event| event == Event::Unexpected || events.action(event) == Action::Reject)
    };
    // An entry holds where there is no block of its type, so only the primary block and the payload count.
    let covers = |entry: &Requirement| {
        *entry.target == Target::Primary
            || entry.target.is_essential() && entry.scope.contains(Scope::PRIMARY)
    };
    rule.reject_replay
        || rule.audit.as_ref().is_some_and(|audit| audit.role.verifies() && rejects(rule.events))
        || rule.require.iter().any(|entry| is_checked(entry) && covers(entry) && rejects(entry.events))
}

fn is_checked(entry: &Requirement) -> bool {
    entry.role != Role::Present
}

/// The entry by which an operation must be there and is still there after `require`.
fn kept(rule: &Treatment, service: Service, target: Target) -> bool {
    let stays = |entry: &Requirement| {
        entry.role != Role::Acceptor && entry.events.action(Event::Missing) == Action::Reject
    };
    rule.require.iter().any(|entry| (entry.service, *entry.target) == (service, target) && stays(entry))
}

fn requirement(entry: &Requirement, rule: &Treatment, only_fragments: bool) -> Option<&'static str> {
    if only_fragments && is_checked(entry) && *entry.target == Target::PAYLOAD {
        Some("it matches only fragments, and a fragment's payload cannot be verified")
    } else if entry.service == Service::Bib && kept(rule, Service::Bcb, *entry.target) {
        Some("this BIB is hidden by the BCB on its target, which the rule does not accept")
    } else {
        None
    }
}

fn addition(entry: &Addition, rule: &Treatment, only_fragments: bool) -> Option<&'static str> {
    let target = *entry.target;
    let strips = |strip| rule.strip.contains(&strip);
    let encrypted = kept(rule, Service::Bcb, target);
    let signed =
        kept(rule, Service::Bib, target) && !strips(Strip::Bib(target)) && !strips(Strip::Block(BIB));
    match (entry.service, entry.if_present) {
        _ if only_fragments => Some("it matches only fragments, and nothing can be added to a fragment"),
        _ if matches!(target, Target::Block(block) if strips(Strip::Block(block))) => {
            Some("it strips the blocks that this entry would protect")
        }
        (_, Some(IfPresent::Keep)) => None,
        (Service::Bib, _) if encrypted => {
            Some("a BIB cannot be added to a block that stays encrypted; accept the BCB first")
        }
        (Service::Bcb, _) if encrypted => {
            Some("the BCB that it requires stays, so another cannot be added; accept it first")
        }
        (Service::Bib, None) if signed => Some(
            "the BIB that it requires stays, so adding one is a conflict; accept it, or set `if_present`",
        ),
        _ => None,
    }
}

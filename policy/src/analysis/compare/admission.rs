//! Changes to the settings that decide which bundles are admitted.

use std::time::Duration;

use bpgate_bpsec::{Conformance, Dialect, HiddenCoverage};
use bpgate_bundle::Lapse;

use super::Direction::{Looser, Stricter, Unranked};
use super::{Comparison, looser_if, or};
use crate::rules::behaviour::Admission;
use crate::rules::{Action, Event, Events, Pace, Rate};

impl Comparison<'_> {
    pub(super) fn admission(&mut self, old: &Admission, new: &Admission) {
        // Every field is named, so that a new one cannot be forgotten here.
        let Admission {
            ref checks,
            events,
            conformance,
            lapses: _,
            hidden_bibs_cover,
            dialect,
            key_id_parameter,
            reject_expired,
            reject_replay,
            rate,
            time_limits,
            ref blocks,
        } = *old;
        for ((key, old), (_, new)) in time_limits.each().into_iter().zip(new.time_limits.each()) {
            let text = |limit: Option<Duration>| or(limit.map(|limit| format!("{limit:?}")), "off");
            self.setting(key, text(old), text(new), looser_if(new.is_none() || old.is_some() && new > old));
        }
        self.allowed_blocks(blocks.as_ref(), new.blocks.as_ref());
        for event in Event::ALL {
            self.action(event, events.action(event), new.events.action(event));
        }
        let laxer = strictness(new.conformance) < strictness(conformance);
        self.setting("conformance", conformance.name(), new.conformance.name(), looser_if(laxer));
        Lapse::ALL.iter().for_each(|&lapse| self.lapse(lapse, old, new));
        // A block that a hidden BIB may cover is left as it is, where it would have been updated or protected.
        let direction = if hidden_bibs_cover == HiddenCoverage::Anything { Looser } else { Unranked };
        self.setting("hidden_bibs_cover", hidden_bibs_cover.name(), new.hidden_bibs_cover.name(), direction);
        self.setting("dialect", dialect.name(), new.dialect.name(), Unranked);
        self.setting(
            "key_id_parameter",
            or(key_id_parameter, "off"),
            or(new.key_id_parameter, "off"),
            Unranked,
        );
        for (key, old, new) in
            [("expired", reject_expired, new.reject_expired), ("replay", reject_replay, new.reject_replay)]
        {
            let word = |rejects| if rejects { "reject" } else { "allow" };
            self.setting(key, word(old), word(new), looser_if(old));
        }
        for ((unit, old), (_, new)) in Rate::paces(rate).into_iter().zip(Rate::paces(new.rate)) {
            self.pace(unit, old, new);
        }
        self.checks(checks, &new.checks);
    }

    /// One that neither rule names follows `conformance`, whose change is already noted.
    fn lapse(&mut self, lapse: Lapse, old: &Admission, new: &Admission) {
        if [old, new]
            .iter()
            .all(|rule| !rule.lapses.allow.contains(lapse) && !rule.lapses.reject.contains(lapse))
        {
            return;
        }
        let [before, after] = [old, new].map(|rule| match lapse {
            _ if rule.lapses.rejects(lapse, rule.conformance) => LapseAction::Reject,
            Lapse::ClearBib if !rule.lapses.allow.contains(lapse) => LapseAction::Conflict,
            _ => LapseAction::Allow,
        });
        let direction = match after {
            _ if after > before => Looser,
            LapseAction::Reject => Stricter,
            _ if self.new.rejects_conflicts() => Stricter,
            _ => Unranked,
        };
        self.setting(&format!("lapse {}", lapse.name()), before.name(), after.name(), direction);
    }

    /// What these settings change in a bundle that used to leave untouched.
    pub(super) fn admission_starts_editing(&mut self, new: &Admission) {
        self.stripping_actions(new.events, &Event::ALL);
        if new.blocks.as_ref().is_some_and(|list| list.strips_others) {
            self.note(Unranked, "blocks that `allow_blocks` does not list are now removed");
        }
        if new.dialect == Dialect::Draft21 {
            self.note(Unranked, "security blocks now leave in the form of RFC 9172");
        }
        new.checks.iter().for_each(|check| self.check_starts_editing(check));
    }

    /// Only `reject` is surely stricter than another action: what is stripped can no longer fail a later step.
    pub(super) fn action(&mut self, event: Event, old: Action, new: Action) {
        let direction = match new {
            Action::Reject => Stricter,
            _ if new > old => Looser,
            _ => Unranked,
        };
        self.setting(event.key(), old.name(), new.name(), direction);
    }

    pub(super) fn stripping_actions(&mut self, actions: Events, events: &[Event]) {
        for &event in events {
            if let action @ (Action::StripTarget | Action::StripOperation) = actions.action(event) {
                self.note(Unranked, format!("`{}: {}` now changes what leaves", event.key(), action.name()));
            }
        }
    }

    /// One period's allowance may come as a burst, so the amount counts as well as the speed.
    fn pace(&mut self, unit: &str, old: Option<Pace>, new: Option<Pace>) {
        let text = |pace: Option<Pace>| {
            or(pace.map(|pace| format!("{} in {:?}", pace.amount, pace.period)), "unlimited")
        };
        let (faster, larger_burst) = match (old, new) {
            (Some(old), Some(new)) => (new.is_faster_than(old), new.amount > old.amount),
            _ => (new.is_none(), false),
        };
        self.setting(&format!("rate of {unit}"), text(old), text(new), looser_if(faster || larger_burst));
        if let Some((old, new)) = old.zip(new).filter(|_| larger_burst && !faster) {
            self.note(
                Looser,
                format!("a burst of {} {unit} now passes at once, where {} did", new.amount, old.amount),
            );
        }
    }
}

fn strictness(conformance: Conformance) -> u8 {
    match conformance {
        Conformance::Interoperable => 0,
        Conformance::Strict => 1,
        Conformance::Ccsds => 2,
    }
}

/// From the strictest to the most permissive.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum LapseAction {
    Reject,
    Conflict,
    Allow,
}

impl LapseAction {
    fn name(self) -> &'static str {
        match self {
            Self::Reject => "reject",
            Self::Conflict => "a conflict",
            Self::Allow => "allow",
        }
    }
}

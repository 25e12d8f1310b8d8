//! Warnings about rule files that are valid but probably not what was meant.

use std::collections::{BTreeSet, HashMap};

use bpgate_bpsec::{KeySet, Service};
use bpgate_bundle::DtnTime;

use super::search::{self, Budget, Finding, Undecided};
use super::{shared_keys, trust, unmeetable};
use crate::document::{Diagnostic, Diagnostics, did_you_mean};
use crate::matching::{Match, NumberField, ZoneField};
use crate::rules::behaviour::Behaviour;
use crate::rules::{KeyUse, Rule, RuleSet, Version};

/// What a rule file is checked against. What is `None` is not checked.
#[derive(Clone, Copy, Debug, Default)]
pub struct Surroundings<'a> {
    /// The keys that the rules are used with.
    pub keys: Option<&'a KeySet>,
    /// The two zones of each link.
    pub links: Option<&'a [[&'a str; 2]]>,
}

impl RuleSet {
    /// As [`lint`](Self::lint), with the warnings that depend on the gateway's clock.
    pub fn lint_at(&self, surroundings: Surroundings, now: DtnTime) -> Diagnostics {
        let mut warnings = self.lint(surroundings);
        warnings.extend(self.rules().iter().zip(self.matches()).filter_map(|(rule, matching)| {
            let (_, last) =
                matching.numbers(NumberField::Time)?.bounds().filter(|&(_, last)| last < now.0)?;
            let message =
                format!("{} no longer matches: its last window ended at {}", rule.title(), DtnTime(last + 1));
            Some(
                self.source()
                    .warning(rule.span, message)
                    .help("add a window to `during`, or remove the rule".to_owned()),
            )
        }));
        warnings.sorted()
    }

    /// The file's warnings, in the order of its lines. [`lint_at`](Self::lint_at) finds more.
    pub fn lint(&self, surroundings: Surroundings) -> Diagnostics {
        let mut warnings = Diagnostics::from_iter(self.warnings.iter().cloned());
        warnings.extend(self.monitor_all.map(|span| {
            let warning = self.source().warning(
                span,
                "monitor mode is set for the whole gateway, so bundles pass whatever the rules decide",
            );
            warning.help("remove it to enforce the rules, or set it only on the rules on trial".to_owned())
        }));
        warnings.extend(self.shadowed(&mut Budget::for_one_run()));
        let (everything, mut steering) = (Match::default(), Vec::new());
        for (rule, matching) in self.all_rules().zip(self.matches().iter().chain([&everything])) {
            let behaviour = Behaviour::of(&rule.treatment, surroundings.keys);
            warnings.extend(unmeetable::warnings(self.source(), rule, &behaviour, matching));
            warnings.extend(trust::warnings(self.source(), rule, &behaviour, matching));
            warnings.extend(shared_keys::in_entries(self.source(), rule, matching, surroundings.keys));
            warnings.extend(trust::steerable_reporter(self, rule, &behaviour, matching, &steering));
            if matching.conditions().iter().any(|condition| condition.changes_with_added_blocks()) {
                steering.push((rule, matching));
            }
        }
        if self.version() == Version::One {
            warnings.extend(self.unverified_protection(surroundings.keys));
        }
        warnings.extend(surroundings.links.into_iter().flat_map(|links| self.unlinked(links)));
        warnings.extend(shared_keys::in_keyrings(self, surroundings.keys));
        warnings.extend(self.keys_with_two_purposes(surroundings.keys));
        warnings.sorted()
    }

    pub(super) fn shadowed(&self, budget: &mut Budget) -> Vec<Diagnostic> {
        let (mut warnings, mut undecided) = (Vec::new(), Vec::new());
        for (at, rule) in self.rules().iter().enumerate() {
            match search::find(&[(self, Some(at))], budget) {
                Ok(Finding::Example(_)) => {}
                Ok(Finding::Nothing { taken_by }) => warnings.push(self.never_reached(rule, &taken_by)),
                Err(Undecided) => undecided.push(rule),
            }
        }
        warnings.extend(undecided.first().map(|first| {
            let more = if undecided.len() > 1 {
                format!(" and {} more", undecided.len() - 1)
            } else {
                String::new()
            };
            self.source().warning(
                first.span,
                format!("cannot decide whether earlier rules shadow {}{more}", first.title()),
            )
        }));
        warnings
    }

    fn never_reached(&self, rule: &Rule, taken_by: &[usize]) -> Diagnostic {
        const NAMED: usize = 3;
        if taken_by.is_empty() {
            return self
                .source()
                .warning(rule.span, format!("{} is never reached: no bundle can match it", rule.title()));
        }
        let earlier = taken_by.iter().take(NAMED).filter_map(|&at| self.rules().get(at));
        let mut names: Vec<_> =
            earlier.map(|rule| format!("{} ({})", rule.title(), self.place(rule))).collect();
        names.extend((taken_by.len() > NAMED).then(|| format!("{} more", taken_by.len() - NAMED)));
        let message = format!("{} is never reached: it is shadowed by {}", rule.title(), names.join(" and "));
        self.source()
            .warning(rule.span, message)
            .help("the first rule that matches decides; move this one up, or remove it".to_owned())
    }

    fn unlinked(&self, links: &[[&str; 2]]) -> Vec<Diagnostic> {
        let zones: BTreeSet<_> = links.iter().flatten().copied().collect();
        let mut warnings = Vec::new();
        for (rule, matching) in self.rules().iter().zip(self.matches()) {
            let [from, to] = ZoneField::ALL.map(|field| matching.zones(field));
            let unknown: Vec<_> =
                from.iter().chain(to).filter(|zone| !zones.contains(zone.as_str())).collect();
            let joins = |a: &str, b: &str| {
                from.iter().any(|zone| zone.value == a) && to.iter().any(|zone| zone.value == b)
            };
            if unknown.is_empty()
                && !from.is_empty()
                && !to.is_empty()
                && !links.iter().any(|[a, b]| joins(a, b) || joins(b, a))
            {
                let message =
                    format!("{} is never reached: no link joins its `from` and `to` zones", rule.title());
                warnings.push(self.source().warning(rule.span, message));
            }
            for zone in unknown.into_iter().take(Diagnostics::LIMIT.saturating_sub(warnings.len())) {
                let warning =
                    self.source().warning(zone.span, format!("no link has the zone `{}`", zone.value));
                warnings.push(warning.help(did_you_mean(zone, &zones)));
            }
        }
        warnings
    }

    /// A key that wraps content keys has that one purpose, whichever service they are for.
    fn keys_with_two_purposes(&self, keys: Option<&KeySet>) -> Vec<Diagnostic> {
        let key = |named: &KeyUse| keys?.get(named.id);
        let wraps = |named: &KeyUse| {
            let algorithms =
                key(named).and_then(|key| key.algorithm()).into_iter().chain(named.usage.algorithm);
            algorithms.into_iter().any(|algorithm| algorithm.name().ends_with("KW"))
        };
        let uses = self.key_uses();
        let firsts = |service| -> HashMap<_, _> {
            let direct = uses.iter().rev().filter(|named| named.usage.service == service && !wraps(named));
            direct.map(|named| (named.id.as_str(), (named, key(named)))).collect()
        };
        let signing = firsts(Service::Bib);
        let mut by_material = HashMap::<_, Vec<_>>::new();
        for entry in signing.values() {
            entry.1.iter().for_each(|key| by_material.entry(key.material_hash()).or_default().push(entry));
        }
        let clashes = firsts(Service::Bcb).into_iter().filter_map(|(id, (named, key))| {
            let twins = key
                .and_then(|key| by_material.get(&key.material_hash()))
                .into_iter()
                .flatten()
                .copied()
                .filter(|(_, other)| key.zip(*other).is_some_and(|(key, other)| key.same_material(other)));
            let (other, _) = signing.get(id).or_else(|| twins.min_by_key(|(other, _)| other.id.span))?;
            let alias =
                if other.id == named.id { String::new() } else { format!(", as `{}`,", other.id.value) };
            let place = self.source().place(other.id.span);
            let message = format!(
                "the key `{id}` serves two purposes: confidentiality here and{alias} integrity on {place}"
            );
            Some(
                self.source()
                    .warning(named.id.span, message)
                    .help("use one key for BIBs and another for BCBs".to_owned()),
            )
        });
        clashes.collect()
    }
}

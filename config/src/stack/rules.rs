//! Rules that write what a stack cannot read, or reject what it writes.

use bpgate_bpsec::Service::{Bcb, Bib};
use bpgate_bpsec::{Algorithm, Context, Dialect, Key, KeySet, PrimaryForm, Scope, Usage};
use bpgate_bundle::{Lapse, block_type};
use bpgate_policy::document::{Diagnostic, Span};
use bpgate_policy::rules::{Addition, KeyId, Report, Role, Strip, Target, Verdict};
use bpgate_policy::{Rule, RuleSet};

use super::title;
use crate::Stack::{Dtn7, Hardy, Hdtn, Ion};
use crate::{Side, Stack};

/// About the rules that may decide a bundle between these sides.
pub(super) fn warnings(rules: &RuleSet, keys: &KeySet, from: &Side, to: &Side) -> Vec<Diagnostic> {
    let mut found = Vec::new();
    if from.stack.is_none() && to.stack.is_none() {
        return found;
    }
    for rule in rules.rules_between(&from.zone, &to.zone) {
        let forwards = rule.treatment.action == Verdict::Forward;
        if let Some(stack) = from.stack {
            let mut check = Check { rules, keys, rule, stack, zone: &from.zone, found: &mut found };
            if forwards {
                check.as_sender();
            }
            // A status report goes back by the session that its subject came by.
            if rule.treatment.report != Report::Never {
                check.additions(rules.protect_reports());
            }
        }
        if let Some(stack) = to.stack.filter(|_| forwards) {
            Check { rules, keys, rule, stack, zone: &to.zone, found: &mut found }.as_next_hop(from.stack);
        }
    }
    found
}

/// One rule against the stack of one zone.
struct Check<'a> {
    rules: &'a RuleSet,
    keys: &'a KeySet,
    rule: &'a Rule,
    stack: Stack,
    zone: &'a str,
    found: &'a mut Vec<Diagnostic>,
}

impl Check<'_> {
    /// Reads "rule `r` `does`, and HDTN in zone z `habit`".
    fn warn(&mut self, at: Option<Span>, does: &str, habit: &str, help: &str) {
        let predicate = format!("{does}, and {} in zone {} {habit}", title(self.stack), self.zone);
        self.found.push(self.rules.warning_about(self.rule, at, &predicate).help(help.to_owned()));
    }

    fn as_sender(&mut self) {
        let (stack, treatment) = (self.stack, &self.rule.treatment);
        let lapses: &[_] = match stack {
            Ion => &[(Lapse::PayloadBcbNotReplicated, "leaves the replicate flag off its payload BCBs")],
            Hdtn => &[
                (Lapse::SharedIv, "shares one IV among the targets of a BCB"),
                (Lapse::SourceNotNodeId, "may name a service as the security source"),
            ],
            Hardy => &[],
            Dtn7 => &[(Lapse::UnprotectedPrimary, "puts no CRC on its primary blocks")],
        };
        for (lapse, habit) in
            lapses.iter().filter(|(lapse, _)| treatment.lapses.rejects(*lapse, treatment.conformance))
        {
            let help = format!("to take such bundles, set `lapses: {{{}: allow}}`", lapse.name());
            self.warn(None, &format!("rejects the lapse `{}`", lapse.name()), habit, &help);
        }
        for entry in treatment.require.iter().filter(|entry| entry.role != Role::Present) {
            let at = Some(entry.target.span);
            if entry.context == Some(Context::Cose) {
                // The others carry along what a node behind them added.
                if stack == Hdtn {
                    self.warn(at, "requires COSE", DROPS_COSE, USE_RFC_9173);
                }
            } else if entry.service == Bib && stack == Ion && treatment.dialect != Dialect::Ion41 {
                let habit = "computes its BIBs over other bytes, so they fail";
                self.warn(
                    at,
                    "verifies a BIB as RFC 9173 has it",
                    habit,
                    "set `dialect: ion-4.1` on the rule",
                );
            } else if entry.service == Bib
                && stack == Hdtn
                && *entry.target == Target::Block(block_type::HOP_COUNT)
            {
                let habit = "signs that block before it raises the count, so the BIB fails";
                self.warn(
                    at,
                    "verifies a BIB on the hop count",
                    habit,
                    "leave that block out of HDTN's policy",
                );
            }
        }
    }

    fn as_next_hop(&mut self, sender: Option<Stack>) {
        let (stack, treatment) = (self.stack, &self.rule.treatment);
        self.additions(&treatment.add);
        let kept = treatment.require.iter().filter(|entry| {
            entry.role != Role::Acceptor && !self.strips(entry.service == Bib, *entry.target)
        });
        let kept = Vec::from_iter(kept);
        if stack == Hdtn {
            for entry in kept.iter().filter(|entry| entry.context == Some(Context::Cose)) {
                let help = "make the role `acceptor`, which removes it";
                self.warn(Some(entry.target.span), "passes a COSE block on", DROPS_COSE, help);
            }
            for bcb in treatment.add.iter().filter(|entry| entry.service == Bcb) {
                if kept.iter().any(|entry| entry.service == Bib && entry.target == bcb.target) {
                    self.hidden_bib(bcb);
                }
            }
        }
        if let Some(audit) = &treatment.audit {
            let own_keys = audit.keys.iter().filter(|_| !audit.role.verifies());
            if stack == Hdtn && !audit.role.verifies() && audit.context == Some(Context::Cose) {
                self.warn(None, "signs its audit with COSE", DROPS_COSE, USE_RFC_9173);
            }
            let mut writing = treatment.add.iter().flat_map(|entry| entry.all_keys()).chain(own_keys);
            let has_key_id = |id: &&KeyId| self.keys.get(id).is_some_and(|key| key.audit_id().is_some());
            if let Some(id) = writing.find(has_key_id)
                && treatment.key_id_parameter.is_some()
                && matches!(stack, Hdtn | Hardy)
            {
                let (habit, help) = ("refuses unknown security parameters", "set `key_id_parameter: off`");
                self.warn(Some(id.span), "writes the key-id parameter", habit, help);
            }
        }
        let signs_primary = treatment.add.iter().any(|entry| *entry.target == Target::Primary)
            || kept.iter().any(|entry| *entry.target == Target::Primary);
        if stack == Hardy && sender == Some(Dtn7) && !signs_primary {
            let does = "forwards dtn7's primary blocks with neither a CRC nor a BIB";
            self.warn(None, does, "rejects those by default", "add a BIB on `primary`");
        }
    }

    fn strips(&self, is_bib: bool, target: Target) -> bool {
        self.rule.treatment.strip.iter().any(|&strip| match strip {
            Strip::Bib(stripped) => is_bib && stripped == target,
            Strip::Block(block) => Target::Block(block) == target || is_bib && block == block_type::BIB,
        })
    }

    fn additions(&mut self, entries: &[Addition]) {
        for entry in entries {
            let at = Some(entry.target.span);
            match (self.stack, entry.service, entry.context) {
                (Dtn7, Bcb, _) => {
                    let help = "make sure that a node beyond it decrypts the bundle";
                    self.warn(at, "encrypts", "has no BPSec to decrypt with", help);
                }
                (Dtn7, Bib, _) => {}
                (Hdtn, _, Context::Cose) => self.warn(at, "adds a COSE block", DROPS_COSE, USE_RFC_9173),
                (_, _, Context::Cose) => {
                    self.warn(at, "adds a COSE block", "has no COSE context", USE_RFC_9173)
                }
                (Ion, ..) => self.addition_for_ion(entry),
                (Hdtn | Hardy, Bib, _) => self.standard_bib(entry),
                (Hdtn, Bcb, _) => {
                    if entries.iter().any(|other| other.service == Bib && other.target == entry.target) {
                        self.hidden_bib(entry);
                    }
                }
                (Hardy, Bcb, _) => {}
            }
        }
    }

    fn addition_for_ion(&mut self, entry: &Addition) {
        let at = Some(entry.target.span);
        if *entry.target == Target::Primary {
            return self.warn(
                at,
                "adds a BIB on `primary`",
                "fails any such BIB",
                "sign the payload instead",
            );
        }
        if entry.scope.contains(Scope::PRIMARY) {
            let does = format!("adds a {} with `primary` in scope", entry.service);
            let habit = "fails it unless the primary block has a CRC-16";
            self.warn(at, &does, habit, "set `scope: [target_header, security_header]`");
        }
        if entry.service == Bib && entry.dialect != Dialect::Ion41 {
            let help = "set `dialect: ion-4.1` on the entry";
            self.warn(at, "adds a BIB as RFC 9173 has it", "rejects a correct BIB", help);
        } else if entry.service == Bib && !entry.scope.contains(Scope::TARGET_HEADER) {
            let habit = "can then take a signature on one kind of block for another's";
            self.warn(at, "adds a BIB without `target_header` in scope", habit, "add it to `scope`");
        }
    }

    fn standard_bib(&mut self, entry: &Addition) {
        let at = Some(entry.target.span);
        if entry.dialect == Dialect::Ion41 {
            return self.warn(at, "adds a BIB in the dialect `ion-4.1`", "fails it", "leave `dialect` out");
        }
        if *entry.target == Target::Primary && entry.primary_form == PrimaryForm::Bare {
            let habit = "verifies only the wrapped form";
            self.warn(at, "signs the bare primary block", habit, "leave `primary_form` out");
        }
        for id in entry.all_keys().iter().filter(|_| self.stack == Hdtn).collect::<Vec<_>>() {
            let wrapping = self.keys.get(id).and_then(|key| wrapping(key, entry));
            if let Some((hmac, wrap)) = wrapping.filter(|(hmac, wrap)| hmac.key_len() != wrap.key_len()) {
                let habit = "takes a wrapped HMAC key only if it is as long as the wrapping key";
                let help = "use `algorithm: HS256` with an A256KW key";
                self.warn(Some(id.span), &format!("wraps an {hmac} key with {wrap}"), habit, help);
            }
        }
    }

    fn hidden_bib(&mut self, bcb: &Addition) {
        let does = format!("encrypts `{}` and so hides the BIB on it", *bcb.target);
        let help = "accept or strip that BIB in this rule, and sign `primary` instead";
        self.warn(Some(bcb.target.span), &does, "cannot accept a hidden BIB", help);
    }
}

const DROPS_COSE: &str = "drops a bundle with a COSE block as malformed, even when it only relays";
const USE_RFC_9173: &str = "use `context: rfc9173`";

/// The HMAC and the key wrap of a BIB, if its key is wrapped.
fn wrapping(key: &Key, entry: &Addition) -> Option<(Algorithm, Algorithm)> {
    use Algorithm::{A128Kw, A192Kw, A256Kw, Hs256, Hs384, Hs512};
    let mut stated = key.algorithm().into_iter().chain(entry.algorithm);
    let wrap = stated.find(|algorithm| matches!(algorithm, A128Kw | A192Kw | A256Kw))?;
    let suits = |&hmac: &Algorithm| {
        let (context, dialect) = (Some(entry.context), entry.dialect);
        key.suits(Usage { service: Bib, as_source: true, context, algorithm: Some(hmac), dialect }).is_ok()
    };
    // The default comes first. A key that is bound to one HMAC suits no other.
    let hmacs = [Hs384, Hs256, Hs512];
    let named = entry.algorithm.filter(|named| hmacs.contains(named));
    Some((named.or_else(|| hmacs.into_iter().find(suits)).unwrap_or(Hs384), wrap))
}

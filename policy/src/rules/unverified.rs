//! Finds rules that verify a bundle, and then protect more of it than they proved.
//!
//! The next node takes the gateway's signature or encryption as proof. Where it covers something that was not
//! verified, a forgery gains a protection that its maker could not have given it.

use bpgate_bpsec::{KeySet, Scope, Service};

use super::behaviour::{Behaviour, Gap, Proof};
use super::{Action, Addition, AuditRole, Event, IfPresent, Rule, RuleSet, Target, Version};
use crate::document::{Diagnostic, Diagnostics, Span};

const OPT_OUT: &str = "if it is meant, say `sign_unverified: true` on the rule";

/// Protection that a rule adds.
struct Protection {
    /// Such as "signs the payload".
    deed: String,
    span: Span,
    target: Target,
    binds_primary: bool,
    /// It does so only by the choice of its key.
    binds_by_key: bool,
}

impl RuleSet {
    /// Errors in a file of version 2, and warnings in one of version 1.
    pub(crate) fn unverified_protection(&self, keys: Option<&KeySet>) -> Vec<Diagnostic> {
        let rules = self.rules().iter().filter(|rule| !rule.sign_unverified);
        rules.flat_map(|rule| self.unverified_protection_by(rule, keys)).take(Diagnostics::LIMIT).collect()
    }

    fn unverified_protection_by(&self, rule: &Rule, keys: Option<&KeySet>) -> Vec<Diagnostic> {
        let behaviour = Behaviour::of(&rule.treatment, keys);
        // A rule that verifies nothing is a security source: it protects its own network's bundles.
        if !behaviour.verifies() {
            return Vec::new();
        }
        let added = behaviour.edits.add.iter().filter(|entry| can_be_added(entry, &behaviour));
        // A reporter's pair counts only beside the source's ledger, so it vouches for no more than the ledger does.
        let ledger = behaviour.audit.as_ref().filter(|audit| audit.role == AuditRole::Source).map(|_| {
            let deed = "records the payload in an audit ledger".to_owned();
            Protection {
                deed,
                span: rule.span,
                target: Target::PAYLOAD,
                binds_primary: true,
                binds_by_key: false,
            }
        });
        let findings = added.map(Protection::by).chain(ledger).filter_map(|protection| {
            let (cause, remedy) = protection.excess(&behaviour)?;
            let message =
                format!("{} protects more than it proved: it {}{cause}", rule.title(), protection.deed);
            let diagnostic = match self.version {
                Version::One => self.source.warning(protection.span, message),
                Version::Two => self.source.error(protection.span, message),
            };
            Some(diagnostic.help(format!("{remedy}; {OPT_OUT}")))
        });
        findings.collect()
    }
}

/// Nothing is added to a block that is stripped, that stays encrypted, or that keeps its BIB.
fn can_be_added(entry: &Addition, rule: &Behaviour) -> bool {
    let target = *entry.target;
    let keeps_its_bib = entry.service == Service::Bib
        && entry.if_present != Some(IfPresent::Replace)
        && rule.keeps(Service::Bib, target)
        && !rule.strips_bib(target)
        && rule.check(Service::Bib, target).is_some_and(|check| {
            Event::ALL.into_iter().all(|event| check.action(event) != Action::StripOperation)
        });
    !(keeps_its_bib || rule.strips_block(target) || rule.keeps(Service::Bcb, target))
}

impl Protection {
    fn by(entry: &Addition) -> Self {
        Self {
            deed: format!("{} {}", entry.verb(), entry.target.noun()),
            span: entry.target.span,
            target: *entry.target,
            binds_primary: entry.vouches_for_primary(),
            binds_by_key: entry.vouches_for_primary() && !entry.scope.contains(Scope::PRIMARY),
        }
    }

    /// What it covers that was not proved, as the rest of a sentence, and what to do about it.
    fn excess(&self, behaviour: &Behaviour) -> Option<(String, String)> {
        let noun = self.target.noun();
        match behaviour.proof(self.target) {
            Proof::Bound => None,
            Proof::Unbound if self.binds_by_key => Some((
                " with a key that the primary block chooses, but nothing that it verified ties the two".to_owned(),
                format!("require `scope: primary` on {noun}"),
            )),
            Proof::Unbound => self.binds_primary.then(|| {
                let is_ours = self.target == Target::PREVIOUS_NODE && behaviour.proof_by_checks(self.target) == Proof::Bound;
                let noun = if is_ours { Target::PAYLOAD.noun() } else { noun };
                (
                    " together with the primary block, but nothing that it verified ties the two".to_owned(),
                    format!("require `scope: primary` on {noun}, or leave `primary` out of the scope that is added"),
                )
            }),
            Proof::Nothing(gap) => {
                let remedy = match gap {
                    Gap::NoEntry | Gap::OnlyPresent => format!("require a verified operation on {noun}"),
                    Gap::Anonymous => "require a BIB as well, or the sender's key for ECDH-SS".to_owned(),
                    Gap::Lenient(event, _) => format!("set `{}: reject` on that entry", event.key()),
                };
                Some((format!(", but {}", gap.explain("it")), remedy))
            }
        }
    }
}

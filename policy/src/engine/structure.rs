//! The checks that need no key: conflicts (RFC 9172 sections 3.2 to 3.9), block contents and conformance.

use bpgate_bpsec::{Conformance, Context, Service};
use bpgate_bundle::{CrcType, Lapse, Lapses, PRIMARY_NUMBER, Reason, block_type};

use super::case::{Case, Finding};
use crate::rules::{Action, Event, Target};

impl Case<'_> {
    /// Runs on arrival, and again once BCBs are accepted, since plaintext shows more.
    pub(super) fn check_structure(&mut self) {
        if !self.secured.conflicts().is_empty() {
            self.judge_conflicts();
        }
        self.check_contents();
        self.judge_lapses();
        if self.rule.conformance == Conformance::Ccsds && !self.record.is_rejected() {
            self.check_contexts_are_assigned();
        }
    }

    #[cold]
    fn judge_conflicts(&mut self) {
        let unseen =
            self.secured.conflicts().iter().filter(|conflict| !self.conflicts_seen.contains(&conflict.block));
        for conflict in unseen.cloned().collect::<Vec<_>>() {
            self.conflicts_seen.push(conflict.block);
            self.arrived.blame(conflict.block, &mut self.record.tally);
            if conflict.too_deep {
                self.record.limit = Some("nesting");
            }
            let action =
                self.conflict_action(conflict.service, conflict.targets.as_deref().unwrap_or_default());
            let done = match action {
                Action::Reject | Action::Allow => Ok(()),
                Action::StripOperation | Action::StripTarget => {
                    self.secured.strip_conflict(&conflict, action == Action::StripTarget)
                }
            };
            let (service, target) = (conflict.service, conflict.target.unwrap_or(conflict.block));
            let mut finding =
                Finding { event: Event::Conflicting, service, target, detail: conflict.cause.into() };
            let action = finding.after_attempt(action, done);
            self.record_event(finding, action);
        }
    }

    /// The strictest action of the entries on a conflicting block's targets, or the rule's.
    fn conflict_action(&self, service: Service, targets: &[u64]) -> Action {
        let action_on = |target: Target| {
            let entry =
                self.rule.require.iter().find(|entry| entry.service == service && *entry.target == target);
            entry.map_or(self.rule.events, |entry| entry.events).action(Event::Conflicting)
        };
        let strictest = targets.iter().map(|&number| action_on(self.target_of(number))).min();
        strictest.unwrap_or(self.rule.events.action(Event::Conflicting))
    }

    fn check_contents(&mut self) {
        let known = [block_type::PREVIOUS_NODE, block_type::AGE, block_type::HOP_COUNT];
        let blocks = self.secured.bundle().blocks().filter(|block| known.contains(&block.header.block_type));
        let mut plaintext = blocks.filter(|block| !self.secured.is_encrypted(block.header.number));
        let checked = plaintext.try_fold(Lapses::default(), |mut all, block| {
            all |= block.check_content(self.arrival.limits)?;
            Ok::<_, bpgate_bundle::Malformed>(all)
        });
        drop(plaintext);
        match checked {
            Ok(lapses) => self.record.lapses |= lapses,
            Err(_) if self.record.is_rejected() => {}
            Err(cause) => {
                self.record.limit = super::limit_behind(&cause);
                self.reject(Reason::BLOCK_UNINTELLIGIBLE, format!("malformed: {cause}"))
            }
        }
    }

    fn judge_lapses(&mut self) {
        let unprotected = self.secured.bundle().primary().crc == CrcType::None
            && !self.secured.is_protected(PRIMARY_NUMBER)
            && !self.secured.has_hidden_bib();
        self.record.lapses.note_if(unprotected, Lapse::UnprotectedPrimary);
        self.record.lapses |= self.secured.lapses();
        if self.rule.conformance == Conformance::Interoperable || self.record.is_rejected() {
            return;
        }
        let Some(lapse) = self.record.lapses.iter().next() else { return };
        let detail = format!("{lapse}, which conformance {} rejects", self.rule.conformance.name());
        let culprit = self.secured.operations().find(|operation| match lapse {
            Lapse::SourceNotNodeId => !operation.security_source.is_node_id(),
            _ => lapse.is_bpsec() && operation.service == Service::Bcb,
        });
        match culprit.map(|operation| (operation.service, operation.target)) {
            Some((service, target)) => self.raise(
                Finding { event: Event::Conflicting, service, target, detail: detail.into() },
                Action::Reject,
            ),
            None => self.reject(Reason::BLOCK_UNINTELLIGIBLE, detail),
        }
    }

    /// CCSDS 734.5 section 3.2.1. IANA has assigned the ids of the contexts that we know, and no others.
    #[cold]
    fn check_contexts_are_assigned(&mut self) {
        let assigned = Context::ALL.map(|context| Service::ALL.map(|service| context.id(service)));
        let assigned = assigned.as_flattened();
        let Some(found) =
            self.secured.operations().find(|operation| !assigned.contains(&operation.context_id))
        else {
            return;
        };
        let detail = format!(
            "security context {} is not assigned by IANA, which conformance ccsds demands",
            found.context_id
        );
        let finding = Finding {
            event: Event::Unknown,
            service: found.service,
            target: found.target,
            detail: detail.into(),
        };
        self.raise(finding, Action::Reject);
    }

    pub(super) fn explain_lapses(&mut self) {
        if !self.arrival.explain {
            return;
        }
        for lapse in self.record.lapses.iter() {
            self.explain(|_| format!("A harmless lapse is taken: {lapse}."));
        }
    }
}

//! Operations that no entry names (RFC 9172 section 7.1).

use bpgate_bpsec::{Operation, Service};
use bpgate_bundle::block_type;

use super::Fault;
use super::case::{Case, Finding};
use crate::rules::{Event, Strip, Target};

impl Case<'_> {
    pub(super) fn judge_unexpected(&mut self) -> Result<(), Fault> {
        let mut unexpected = Vec::new();
        self.secured.operations().for_each(|Operation { service, target, .. }| {
            let expected = self.is_named(service, self.target_of(target))
                || service == Service::Bib && self.is_audit_manifest(target);
            if !expected {
                unexpected.push((service, target));
            }
        });
        for (service, target) in unexpected {
            // Stripping one target takes the other operations on it along.
            if self.secured.operation(service, target).is_some() {
                let action =
                    self.rule.events.for_operation(service, self.target_of(target)).action(Event::Unexpected);
                let detail = "no entry of the rule names it".into();
                self.raise(Finding { event: Event::Unexpected, service, target, detail }, action);
            }
        }
        Ok(())
    }

    fn is_named(&self, service: Service, target: Target) -> bool {
        let strips = |strip: &Strip| match *strip {
            Strip::Bib(stripped) => service == Service::Bib && stripped == target,
            Strip::Block(stripped) => Target::Block(stripped) == target || stripped == service.block_type(),
        };
        // The BCB that hides a BIB shares the fate of the BCB on that BIB's target.
        target == Target::Block(block_type::BIB)
            || self.rule.require.iter().any(|entry| entry.service == service && *entry.target == target)
            || self.rule.strip.iter().any(strips)
    }
}

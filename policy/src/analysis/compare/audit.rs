//! Changes to `audit`.

use bpgate_bpsec::{Context, Service};

use super::Direction::{Looser, Stricter, Unranked};
use super::{Comparison, looser_if, or};
use crate::rules::{Audit, AuditProfile, AuditRole, Target};

const SUBJECT: &str = "audit: ";

impl Comparison<'_> {
    pub(super) fn audit(&mut self, old: Option<&Audit>, new: Option<&Audit>) {
        SUBJECT.clone_into(&mut self.subject);
        match (old, new) {
            (Some(old), Some(new)) => self.changed_audit(old, new),
            (Some(old), None) => self.note(Looser, format!("is no longer a {}", old.role.name())),
            (None, Some(new)) => self.new_audit(new),
            (None, None) => {}
        }
    }

    /// What an audit changes in a bundle that used to leave untouched.
    pub(super) fn audit_starts_editing(&mut self, new: Option<&Audit>) {
        SUBJECT.clone_into(&mut self.subject);
        match new.map(|audit| audit.role) {
            Some(AuditRole::Source) => self.note(Looser, "the gateway now signs a ledger"),
            Some(AuditRole::Reporter) => self.note(Looser, "the gateway now signs reports"),
            Some(AuditRole::Acceptor) => self.note(Unranked, "the pairs are now removed"),
            Some(AuditRole::Verifier) | None => {}
        }
    }

    fn new_audit(&mut self, audit: &Audit) {
        self.note(Stricter, format!("now takes the role of {}", audit.role.name()));
        self.audit_starts_editing(Some(audit));
        if !audit.role.verifies() {
            return;
        }
        self.starts_authenticating();
        let manifest = Target::Block(audit.block_type);
        if self.old.finds_unexpected(Service::Bib, manifest) {
            self.note(Looser, "the BIBs of the pairs are no longer unexpected");
        }
        if self.new.strips_bib(manifest) {
            self.note(Looser, "`strip` now leaves the pairs alone");
        }
        if self.old.admits.blocks.as_ref().is_some_and(|list| list.manifest_type != audit.block_type) {
            self.note(Looser, "`allow_blocks` now lets its pairs pass");
        }
        if !self.new.edits.add.is_empty() {
            self.note(Unranked, "what is added now carries the key id parameter");
        }
    }

    fn changed_audit(&mut self, old: &Audit, new: &Audit) {
        // Every field is named, so that a new one cannot be forgotten here.
        let Audit { role, keys, report_keys, profile, context, block_type } = old;
        let both_verify = role.verifies() && new.role.verifies();
        // Each of the other roles admits or signs something that the rest do not.
        self.setting("role", role.name(), new.role.name(), if both_verify { Unranked } else { Looser });
        let weaker = new.profile == AuditProfile::Sbam;
        if both_verify {
            self.trusted_keys("key", keys, &new.keys, Stricter);
            self.trusted_keys("report key", report_keys, &new.report_keys, Stricter);
            let name = |context: Option<Context>| or(context.map(Context::name), "any");
            self.setting("context", name(*context), name(new.context), looser_if(context.is_some()));
            self.setting("profile", profile.name(), new.profile.name(), looser_if(weaker));
        } else {
            let [before, after] = [*context, new.context].map(Option::unwrap_or_default);
            self.own_keys("key", keys, &new.keys, before);
            self.setting("context", before.name(), after.name(), Unranked);
            self.setting(
                "profile",
                profile.name(),
                new.profile.name(),
                if weaker { Looser } else { Unranked },
            );
        }
        self.setting("block_type", *block_type, new.block_type, Unranked);
    }
}

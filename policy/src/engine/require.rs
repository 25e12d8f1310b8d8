//! `require`: BCBs, then the BIBs that they hid, then BIBs (RFC 9172 section 5.1). Each operation is judged alone.

use bpgate_bpsec::{LocalParameters, Scope, SecurityError, Service, Verified};
use smallvec::SmallVec;

use super::case::{Case, Finding};
use super::plan::Keys;
use super::{Fault, SecurityRole};
use crate::rules::{Action, Event, Requirement, Role};

/// An entry with its keys.
pub(super) type Entry<'a> = (&'a Requirement, &'a Keys);

enum Judgement {
    Present,
    /// The cryptography was checked, and held.
    Verified,
    Event(Finding, Action),
}

impl<'a> Case<'a> {
    pub(super) fn require(&mut self) -> Result<(), Fault> {
        let (rule, plan) = (self.rule, self.plan);
        let entries = |service| {
            rule.require.iter().zip(&plan.require_keys).filter(move |(entry, _)| entry.service == service)
        };
        if entries(Service::Bcb).next().is_some() {
            self.require_bcbs(entries(Service::Bcb))?;
        }
        for entry in entries(Service::Bib) {
            for &target in &self.numbers_of(*entry.0.target) {
                // That a BIB stayed hidden after its BCB was rejected is no further finding.
                let stayed_hidden = self.record.is_rejected()
                    && self.secured.has_hidden_bib()
                    && self.secured.operation(Service::Bib, target).is_none();
                if !stayed_hidden
                    && let Judgement::Event(finding, action) = self.judge_operation(entry, target)?
                {
                    self.raise(finding, action);
                }
            }
        }
        if !self.record.is_rejected() {
            self.explain_lapses();
        }
        Ok(())
    }

    #[inline(never)]
    fn require_bcbs(&mut self, entries: impl Iterator<Item = Entry<'a>>) -> Result<(), Fault> {
        let has_hidden_bib = self.secured.has_hidden_bib();
        let (mut openers, mut verified, mut postponed) =
            (SmallVec::<[Entry<'a>; 2]>::new(), Vec::new(), Vec::new());
        for entry in entries {
            let mut opens = false;
            for target in self.numbers_of(*entry.0.target) {
                let bcb = has_hidden_bib.then(|| self.bcb_on(target)).flatten();
                match self.judge_operation(entry, target)? {
                    Judgement::Present => {}
                    Judgement::Verified => {
                        opens = true;
                        verified.extend(bcb);
                    }
                    // Which hidden BIB goes with the target is known only once they are opened.
                    Judgement::Event(finding, Action::StripTarget) if has_hidden_bib => {
                        postponed.push(finding)
                    }
                    Judgement::Event(finding, action) => self.raise(finding, action),
                }
            }
            openers.extend(opens.then_some(entry));
        }
        self.open_hidden_bibs(&openers, &verified)?;
        postponed.into_iter().for_each(|finding| self.raise(finding, Action::StripTarget));
        if !openers.is_empty() {
            self.check_structure();
        }
        Ok(())
    }

    fn judge_operation(&mut self, (entry, keys): Entry<'a>, target: u64) -> Result<Judgement, Fault> {
        let service = entry.service;
        let role = security_role(entry);
        match self.perform((entry, keys), target) {
            Ok(None) => {
                self.explain(|case| {
                    format!("{service} on {}: present, and not checked.", case.name_of(target))
                });
                Ok(Judgement::Present)
            }
            Ok(Some(verified)) => {
                self.record_success(service, role, target, verified);
                Ok(Judgement::Verified)
            }
            Err(error) => {
                let finding = Finding::of(error, service, target)?;
                if finding.event != Event::Missing {
                    self.record_operation(service, role, target, false);
                }
                let action = entry.events.action(finding.event);
                // Accepting was not done, so the ciphertext would leave unauthenticated.
                let unsafe_to_pass =
                    service == Service::Bcb && finding.event == Event::Conflicting && action == Action::Allow;
                Ok(Judgement::Event(finding, if unsafe_to_pass { Action::Reject } else { action }))
            }
        }
    }

    fn perform(
        &mut self,
        (entry, keys): Entry<'a>,
        target: u64,
    ) -> Result<Option<Verified<'a>>, SecurityError> {
        if let Some(wanted) = &entry.security_source
            && let Some(operation) = self.secured.operation(entry.service, target)
            && !wanted.matches(operation.security_source)
        {
            return Err(SecurityError::Missing(format!(
                "it is from another security source, {}",
                operation.security_source
            )));
        }
        let local = self.local_parameters((entry, keys));
        match (entry.role, entry.service) {
            (Role::Present, _) => return self.check_presence(entry, target).map(|()| None),
            (Role::Verifier, Service::Bib) => self.secured.verify_bib(target, &local),
            (Role::Verifier, Service::Bcb) => self.secured.verify_bcb(target, &local),
            (Role::Acceptor, Service::Bib) => self.secured.accept_bib(target, &local),
            (Role::Acceptor, Service::Bcb) => self.secured.accept_bcb(target, &local),
        }
        .map(Some)
    }

    fn check_presence(&self, entry: &Requirement, target: u64) -> Result<(), SecurityError> {
        let service = entry.service;
        let operation =
            self.secured.operation(service, target).ok_or_else(|| self.secured.absence(service, target))?;
        if entry.context.is_some_and(|wanted| wanted.id(service) != operation.context_id) {
            return Err(SecurityError::Missing(format!(
                "it has another security context, {}",
                operation.context_id
            )));
        }
        if entry.scope == Scope::NONE {
            return Ok(());
        }
        match self.secured.scope(service, target) {
            Ok(scope) if scope.contains(entry.scope) => Ok(()),
            Ok(scope) => {
                Err(SecurityError::Missing(format!("its scope {scope} is narrower than {}", entry.scope)))
            }
            Err(cause) => Err(SecurityError::Missing(format!("its scope cannot be read: {cause}"))),
        }
    }

    pub(super) fn local_parameters(&self, (entry, keys): Entry<'a>) -> LocalParameters<'a> {
        let mut local = LocalParameters::new(keys, self.arrival.now);
        (local.context, local.algorithm, local.scope) = (entry.context, entry.algorithm, entry.scope);
        local.key_id_parameter = self.rule.key_id_parameter;
        local
    }

    pub(super) fn record_success(
        &mut self,
        service: Service,
        role: SecurityRole,
        target: u64,
        verified: Verified<'_>,
    ) {
        self.record.authenticated |= verified.covers_primary;
        self.record_operation(service, role, target, true);
        self.explain(|case| {
            let (done, afterwards) = match (role, service) {
                (SecurityRole::Acceptor, Service::Bcb) => ("decrypted", "removed"),
                (SecurityRole::Acceptor, Service::Bib) => ("verified", "removed"),
                _ => ("verified", "kept"),
            };
            format!(
                "{service} on {}: {done} with key {}, and {afterwards}.",
                case.name_of(target),
                verified.key.id()
            )
        });
    }

    /// After an early rejection, finds out whether the primary block is authentic, where a report depends on it.
    pub(super) fn authenticate_for_report(&mut self) {
        if !self.awaits_authentication() {
            return;
        }
        let (record, arrived) = (self.record.clone(), std::mem::take(&mut self.arrived));
        let authenticated = self.require().is_ok() && self.record.authenticated;
        (*self.record, self.arrived) = (record, arrived);
        self.record.authenticated = authenticated;
    }
}

pub(super) fn security_role(entry: &Requirement) -> SecurityRole {
    if entry.role == Role::Acceptor { SecurityRole::Acceptor } else { SecurityRole::Verifier }
}

//! `require`: BCBs, then the BIBs that they hid, then BIBs (RFC 9172 section 5.1). Each operation is judged alone.

use bpgate_bpsec::{LocalParameters, Scope, SecurityError, Service, Verified};
use smallvec::SmallVec;

use super::case::{Case, Finding};
use super::plan::Keys;
use super::{Fault, SecurityRole};
use crate::rules::{Action, Event, Requirement, Role};

/// An entry with its keys.
type Entry<'a> = (&'a Requirement, &'a Keys);

impl<'a> Case<'a> {
    pub(super) fn require(&mut self) -> Result<(), Fault> {
        let (rule, plan) = (self.rule, self.plan);
        let entries = |service| {
            rule.require.iter().zip(&plan.require_keys).filter(move |(entry, _)| entry.service == service)
        };
        let mut openers = SmallVec::<[Entry<'a>; 2]>::new();
        let mut verified = SmallVec::<[u64; 2]>::new();
        for entry in entries(Service::Bcb) {
            let before = verified.len();
            for target in self.numbers_of(*entry.0.target) {
                if self.judge_operation(entry, target)? {
                    verified.push(target);
                }
            }
            openers.extend((verified.len() > before).then_some(entry));
        }
        if !openers.is_empty() {
            self.open_hidden_bibs(&openers, &verified)?;
            self.check_structure();
        }
        for entry in entries(Service::Bib) {
            for target in self.numbers_of(*entry.0.target) {
                // That a BIB stayed hidden after its BCB was rejected is no further finding.
                if !(self.record.is_rejected()
                    && self.secured.has_hidden_bib()
                    && self.secured.operation(Service::Bib, target).is_none())
                {
                    self.judge_operation(entry, target)?;
                }
            }
        }
        if !self.record.is_rejected() {
            self.explain_lapses();
        }
        Ok(())
    }

    /// Gives whether the operation's cryptography was checked and held.
    fn judge_operation(&mut self, (entry, keys): Entry<'a>, target: u64) -> Result<bool, Fault> {
        let service = entry.service;
        let role = if entry.role == Role::Acceptor { SecurityRole::Acceptor } else { SecurityRole::Verifier };
        match self.perform((entry, keys), target) {
            Ok(None) => self
                .explain(|case| format!("{service} on {}: present, and not checked.", case.name_of(target))),
            Ok(Some(verified)) => {
                self.record_success(service, role, target, verified);
                return Ok(true);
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
                self.raise(finding, if unsafe_to_pass { Action::Reject } else { action });
            }
        }
        Ok(false)
    }

    fn perform(
        &mut self,
        (entry, keys): Entry<'a>,
        target: u64,
    ) -> Result<Option<Verified<'a>>, SecurityError> {
        let operation = self.secured.operation(entry.service, target);
        if let Some((operation, wanted)) = operation.zip(entry.security_source.as_ref())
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

    fn local_parameters(&self, (entry, keys): Entry<'a>) -> LocalParameters<'a> {
        let mut local = LocalParameters::new(keys, self.arrival.now);
        (local.context, local.algorithm, local.scope) = (entry.context, entry.algorithm, entry.scope);
        local.key_id_parameter = self.rule.key_id_parameter;
        local
    }

    fn record_success(&mut self, service: Service, role: SecurityRole, target: u64, verified: Verified<'_>) {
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

    /// A hidden BIB goes with the BCB on its target, so the keys that opened a BCB are tried on it. It comes
    /// into the open once all that it covers is plaintext.
    fn open_hidden_bibs(&mut self, openers: &[Entry<'a>], verified: &[u64]) -> Result<(), Fault> {
        // While some ciphertext is not ours to check, a BIB that does not open may belong to it.
        let all_must_open = self.secured.has_hidden_bib()
            && self.secured.encrypted_content().all(|number| verified.contains(&number));
        for bib in self.secured.hidden_bibs().collect::<SmallVec<[u64; 2]>>() {
            let mut failure = None;
            for &opener in openers {
                match self.open_hidden_bib(bib, opener) {
                    Ok(()) => {
                        failure = None;
                        break;
                    }
                    Err(error) => failure = Some((Finding::of(error, Service::Bcb, bib)?, opener.0)),
                }
            }
            if let Some((finding, entry)) = failure.filter(|_| all_must_open) {
                let role = if entry.role == Role::Acceptor {
                    SecurityRole::Acceptor
                } else {
                    SecurityRole::Verifier
                };
                self.record_operation(Service::Bcb, role, bib, false);
                self.raise(finding, entry.events.action(Event::Failed));
            }
        }
        Ok(())
    }

    fn open_hidden_bib(&mut self, number: u64, opener: Entry<'a>) -> Result<(), SecurityError> {
        let (verified, bib) = self.secured.peek_hidden_bib(number, &self.local_parameters(opener))?;
        let stays_hidden = bib.targets().iter().any(|&target| self.secured.is_encrypted(target));
        if !stays_hidden {
            self.secured.reveal(bib)?;
        }
        let role = if stays_hidden { SecurityRole::Verifier } else { SecurityRole::Acceptor };
        self.record_success(Service::Bcb, role, number, verified);
        Ok(())
    }

    /// After an early rejection, finds out whether the primary block is authentic, where a report depends on it.
    pub(super) fn authenticate_for_report(&mut self) {
        if !self.awaits_authentication() {
            return;
        }
        let (record, arrived) = (self.record.clone(), std::mem::take(&mut self.arrived));
        let authenticated = self.require().is_ok() && self.record.authenticated;
        (self.record, self.arrived) = (record, arrived);
        self.record.authenticated = authenticated;
    }
}

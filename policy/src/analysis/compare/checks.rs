//! Changes to the entries of `require`.

use bpgate_bpsec::{Algorithm, Context, Service};

use super::Direction::{self, Looser, Stricter, Unranked};
use super::{Comparison, or, paired};
use crate::analysis::eid_set::EidSet;
use crate::pattern::EidPattern;
use crate::rules::behaviour::{Check, Proof, Sender};
use crate::rules::{Action, AuditRole, Event, KeyId, Requirement, Role, Target};

/// The events that the judging of an operation raises.
const OWN_EVENTS: [Event; 3] = [Event::Missing, Event::Unknown, Event::Failed];

impl Comparison<'_> {
    pub(super) fn checks(&mut self, old: &[Check], new: &[Check]) {
        for (operation, pair) in paired(old, new, Check::operation) {
            self.about("require", operation);
            match pair {
                [Some(old), Some(new)] => self.changed_check(old, new),
                [None, Some(new)] => self.new_check(new),
                [_, None] => self.note(Looser, "this entry is gone"),
            }
        }
    }

    fn new_check(&mut self, check: &Check) {
        self.note(Stricter, "this entry is new");
        let (service, target) = check.operation();
        if self.old.finds_unexpected(service, target) {
            let action = self.old.admits.events.action(Event::Unexpected).name();
            self.note(
                Looser,
                format!("this operation now passes, where `on_unexpected: {action}` applied to it"),
            );
        }
        let conflicting = self.old.admits.events.action(Event::Conflicting);
        self.action(Event::Conflicting, conflicting, check.action(Event::Conflicting));
        self.stripping_actions(check.entry.events, &OWN_EVENTS);
        if check.verifies() {
            self.starts_verifying(check);
        }
        if check.entry.role == Role::Acceptor {
            self.starts_accepting(check);
        }
    }

    pub(super) fn check_starts_editing(&mut self, check: &Check) {
        self.about("require", check.operation());
        self.stripping_actions(check.entry.events, &Event::ALL);
        if check.entry.role == Role::Acceptor {
            self.starts_accepting(check);
        }
    }

    fn changed_check(&mut self, old: &Check, new: &Check) {
        // Every field is named, so that a new one cannot be forgotten here.
        let Check { entry, sender } = old;
        let Requirement {
            service: _,
            target: _,
            role,
            keys,
            keyring,
            takes_source_node,
            security_source,
            context,
            algorithm: _,
            scope,
            events,
        } = entry;
        self.role(*role, new);
        let mut narrowed = self.security_source(security_source.as_ref(), new);
        let was_taken = *takes_source_node || security_source.is_none();
        let direction = if was_taken { narrowing(new, Event::Missing) } else { Looser };
        let word = |takes| if takes { "taken" } else { "not named" };
        narrowed |= self.setting(
            "the source's own node",
            word(*takes_source_node),
            word(new.entry.takes_source_node),
            direction,
        );
        let mismatch = if new.verifies() { Event::Unknown } else { Event::Missing };
        let direction = if context.is_some() { Looser } else { narrowing(new, mismatch) };
        let name = |context: Option<Context>| or(context.map(Context::name), "any");
        narrowed |=
            self.setting("context", name(*context), name(new.entry.context), direction) && context.is_none();
        let wider = new.entry.scope.contains(*scope);
        let direction = if wider { narrowing(new, Event::Missing) } else { Looser };
        narrowed |= self.setting("scope", *scope, new.entry.scope, direction) && wider;
        if old.verifies() && new.verifies() {
            let after = (new.entry.keys.as_slice(), new.entry.keyring.as_ref());
            narrowed |= self.entry_keys(
                (keys, keyring.as_ref()),
                after,
                narrowing(new, Event::Missing),
                |this, before, after| this.check_keys(before, after, new),
            );
            narrowed |= self.check_algorithm(&old.entry, new);
            if *sender != Sender::Anyone && new.sender == Sender::Anyone {
                self.note(
                    Looser,
                    "anonymous encryption is now taken, which anyone with the public key can make",
                );
            }
            if narrowed && new.entry.service == Service::Bcb && self.may_leave_hidden_bibs_unchecked(new) {
                self.note(Unranked, "a hidden BIB that this entry no longer opens may now pass unchecked");
            }
        }
        for event in Event::ALL {
            let arises_in_both =
                old.verifies() && new.verifies() || !matches!(event, Event::Unknown | Event::Failed);
            if arises_in_both {
                self.action(event, events.action(event), new.action(event));
            }
        }
    }

    fn role(&mut self, old: Role, new: &Check) {
        let direction = match (old, new.entry.role) {
            (_, Role::Present) => Looser,
            (Role::Present, _)
                if [Event::Unknown, Event::Failed].map(|event| new.action(event)) == [Action::Reject; 2] =>
            {
                Stricter
            }
            (Role::Present, _) => Unranked,
            (Role::Verifier | Role::Acceptor, Role::Verifier | Role::Acceptor) => Unranked,
        };
        if !self.setting("role", old.name(), new.entry.role.name(), direction) {
            return;
        }
        if old == Role::Present {
            self.starts_verifying(new);
        }
        if new.entry.role == Role::Acceptor {
            self.starts_accepting(new);
        }
    }

    /// What is proved can satisfy a later step that used to fail.
    fn starts_verifying(&mut self, check: &Check) {
        if check.can_authenticate() {
            self.starts_authenticating();
        }
        if check.entry.service == Service::Bcb {
            self.note(Unranked, "hidden BIBs are now opened, which may let a later step go ahead");
        }
        if self.new.audit.as_ref().is_some_and(|audit| audit.role == AuditRole::Reporter) {
            self.note(Unranked, "the audit's report may now vouch for more");
        }
    }

    /// `replay: reject` rejects every bundle whose primary block is not authenticated.
    pub(super) fn starts_authenticating(&mut self) {
        if !self.old.admits.reject_replay {
            return;
        }
        let text = "bundles that `replay: reject` could not authenticate may now pass";
        if self.old.proof_by_checks(Target::Primary) != Proof::Bound {
            self.note(Looser, text);
        } else if self.old.admits.checks.iter().any(|check| check.sender == Sender::Unknown) {
            self.note(Unranked, text);
        }
    }

    fn starts_accepting(&mut self, check: &Check) {
        let (service, target) = check.operation();
        match service {
            _ if self.new.adds(service, target) => {
                self.note(Looser, "the gateway's own operation now takes its place")
            }
            Service::Bcb if !self.new.strips_block(target) => {
                self.note(Looser, format!("{} now leaves decrypted", target.noun()))
            }
            Service::Bib | Service::Bcb => self.note(Unranked, "the operation is now removed"),
        }
    }

    /// Gives whether fewer sources are taken.
    fn security_source(&mut self, old: Option<&EidPattern>, check: &Check) -> bool {
        let any = EidPattern::any();
        let (old, new) = (old.unwrap_or(&any), check.entry.security_source.as_ref().unwrap_or(&any));
        if old == new {
            return false;
        }
        let [wider, narrower] =
            [(new, old), (old, new)].map(|(these, those)| EidSet::reaches_beyond(these, those, self.budget));
        let direction = match (wider, narrower) {
            (Ok(true), _) => Looser,
            (Err(_), _) => Unranked,
            (Ok(false), Ok(false)) => return false,
            (Ok(false), _) => narrowing(check, Event::Missing),
        };
        let [old, new] = [old, new].map(|pattern| {
            if *pattern == EidPattern::default() { "only `source`".to_owned() } else { pattern.to_string() }
        });
        self.note(direction, format!("security_source was {old}, is now {new}"));
        direction != Looser
    }

    /// Gives whether a key is no longer trusted.
    fn check_keys(&mut self, before: &[KeyId], after: &[KeyId], new: &Check) -> bool {
        let removed = self.trusted_keys("key", before, after, narrowing(new, Event::Failed));
        let [old_keys, new_keys] = self.keys.0;
        let may_be_cose_bcb =
            new.entry.service == Service::Bcb && new.entry.context != Some(Context::Rfc9173);
        let may_have_lost_sender = removed
            .iter()
            .any(|id| old_keys.and_then(|keys| keys.get(id)).is_none_or(|key| key.names_a_sender()));
        let has_sender = after.iter().filter_map(|id| new_keys?.get(id)).any(|key| key.names_a_sender());
        if may_be_cose_bcb && may_have_lost_sender && !has_sender {
            self.note(
                Unranked,
                "if a key that is gone named the sender, BCBs that prove no sender may now pass",
            );
        }
        !removed.is_empty()
    }

    /// Gives whether an algorithm is newly demanded.
    fn check_algorithm(&mut self, old: &Requirement, new: &Check) -> bool {
        let [before, after] = self
            .keys
            .algorithms([(old.algorithm, old.all_keys()), (new.entry.algorithm, new.entry.all_keys())]);
        let direction = match (before, after) {
            (None, Some(named)) if new.entry.context == Some(Context::Rfc9173) || is_taken_unasked(named) => {
                narrowing(new, Event::Failed)
            }
            (None, _) => Unranked,
            (Some(_), _) => Looser,
        };
        self.setting("algorithm", or(before, "any"), or(after, "any"), direction) && before.is_none()
    }

    /// A hidden BIB that does not open is taken to go with any ciphertext that the rule lets by unchecked.
    fn may_leave_hidden_bibs_unchecked(&self, check: &Check) -> bool {
        check.action(Event::Failed) != Action::Reject || self.new.admits_unchecked_ciphertext()
    }
}

/// The direction of a new demand, where an operation that does not meet it raises `event`.
fn narrowing(check: &Check, event: Event) -> Direction {
    match (check.action(event), check.action(Event::Failed)) {
        (Action::Reject, _) => Stricter,
        // The cryptography is checked last, so a forgery that was rejected now takes the lenient action.
        (_, Action::Reject) if check.verifies() => Looser,
        _ => Unranked,
    }
}

/// COSE takes weak and anonymous algorithms only where they are named, so to name one may admit more.
fn is_taken_unasked(algorithm: Algorithm) -> bool {
    use Algorithm::*;
    matches!(algorithm, Hs384 | Hs512 | A256Gcm | A192Kw | A256Kw | Hkdf512 | EcdhSsHkdf512 | EcdhSsA256Kw)
        || matches!(algorithm, Es256 | Es384 | Es512 | Ps384 | Ps512 | EdDsa | MlDsa44 | MlDsa65 | MlDsa87)
}

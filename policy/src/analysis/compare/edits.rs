//! Changes to `strip` and `add`.

use bpgate_bpsec::{Scope, Service};
use bpgate_bundle::Lapse;

use super::Direction::{Looser, Stricter, Unranked};
use super::{Comparison, or, paired};
use crate::rules::behaviour::{Edits, Proof};
use crate::rules::{Addition, Certificate, IfPresent, Strip, Target};

impl Comparison<'_> {
    pub(super) fn edits(&mut self, old: &Edits, new: &Edits) {
        // Every field is named, so that a new one cannot be forgotten here.
        let Edits { strip, add } = old;
        for &gone in strip.difference(&new.strip) {
            self.about_strip(gone);
            self.note(Looser, "this entry is gone");
        }
        new.strip.difference(strip).for_each(|&entry| self.new_strip(entry));
        self.additions("add", add, &new.add, Self::new_addition);
    }

    /// What these entries change in a bundle that used to leave untouched.
    pub(super) fn edits_start(&mut self, new: &Edits) {
        let Edits { strip, add } = new;
        for &entry in strip {
            self.about_strip(entry);
            self.note(Unranked, "this is now removed");
        }
        for entry in add {
            self.about("add", entry.operation());
            self.new_addition(entry);
        }
    }

    fn about_strip(&mut self, strip: Strip) {
        self.subject = match strip {
            Strip::Bib(target) => format!("strip {{bib: {target}}}: "),
            Strip::Block(block) => format!("strip {{block: {}}}: ", Target::Block(block)),
        };
    }

    fn new_strip(&mut self, strip: Strip) {
        self.about_strip(strip);
        self.note(Unranked, "this entry is new");
        let (target, services) = match strip {
            Strip::Bib(target) => (target, [Service::Bib].as_slice()),
            Strip::Block(block) => (Target::Block(block), Service::ALL.as_slice()),
        };
        if services.iter().any(|&service| self.old.finds_unexpected(service, target)) {
            self.note(Looser, "an operation that it removes is no longer unexpected");
        }
        if strip == Strip::Bib(target) && self.new.adds(Service::Bib, target) {
            self.note(Looser, "the gateway's own signature now takes its place");
        }
    }

    pub(super) fn additions(
        &mut self,
        list: &str,
        old: &[Addition],
        new: &[Addition],
        when_new: fn(&mut Self, &Addition),
    ) {
        for (operation, pair) in paired(old, new, Addition::operation) {
            self.about(list, operation);
            match pair {
                [Some(old), Some(new)] => self.changed_addition(old, new),
                [None, Some(new)] => when_new(self, new),
                [_, None] => self.note(Looser, "this entry is gone"),
            }
        }
        // A BIB that is hidden whole is encrypted as the first of its targets is.
        let [before, after] = [(old, new), (new, old)].map(|(these, those)| {
            let is_in_both =
                |entry: &&Addition| those.iter().any(|other| other.operation() == entry.operation());
            these.iter().filter(|entry| entry.service == Service::Bcb).filter(is_in_both).collect::<Vec<_>>()
        });
        let moved = before.iter().map(|entry| &entry.target).ne(after.iter().map(|entry| &entry.target));
        if moved && after.iter().zip(after.iter().skip(1)).any(|(one, next)| !one.is_like(next)) {
            self.subject = format!("{list}: ");
            self.note(Unranked, "the BCBs are in another order, so another key may hide a BIB");
        }
    }

    fn new_addition(&mut self, entry: &Addition) {
        let (rule, target) = (self.new, *entry.target);
        let deed = format!("the gateway now {} {}", entry.verb(), target.noun());
        if entry.service == Service::Bib {
            return self.note(Looser, deed);
        }
        self.note(Stricter, deed);
        if rule.verifies() && !rule.proves_what_it_adds(entry) {
            self.note(Looser, "its key now vouches for more than the rule proved");
        }
        if rule.audit.as_ref().is_some_and(|audit| !audit.role.verifies()) {
            self.note(Unranked, "the audit's pair now vouches for other bytes");
        }
        if self.old.edits.add.iter().any(|other| other.service == Service::Bcb) {
            self.note(Unranked, "it may now hide a BIB that encrypting the others alone would have broken");
        }
        if rule.admits.lapses.rejects(Lapse::UnprotectedPrimary, rule.admits.conformance)
            && rule.may_remove_bib(Target::Primary)
        {
            self.note(Unranked, "a BIB that is now hidden may be taken to protect the primary block");
        }
    }

    fn changed_addition(&mut self, old: &Addition, new: &Addition) {
        // Every field is named, so that a new one cannot be forgotten here.
        let Addition {
            service: _,
            target: _,
            keys,
            keyring,
            context,
            algorithm,
            scope,
            if_present,
            dialect,
            primary_form,
            sender_key,
            certificate,
        } = old;
        self.entry_keys(
            (keys, keyring.as_ref()),
            (&new.keys, new.keyring.as_ref()),
            Stricter,
            |this, before, after| {
                this.own_keys("key", before, after, *context);
                false
            },
        );
        self.own_keys("sender_key", sender_key.as_slice(), new.sender_key.as_slice(), *context);
        let algorithms =
            self.keys.algorithms([(*algorithm, old.all_keys()), (new.algorithm, new.all_keys())]);
        let [before, after] = algorithms.map(|chosen| or(chosen, "the key's"));
        self.setting("algorithm", before, after, Unranked);
        self.setting("context", context.name(), new.context.name(), Unranked);
        self.setting("dialect", dialect.name(), new.dialect.name(), Unranked);
        self.setting("primary_form", primary_form.name(), new.primary_form.name(), Unranked);
        let form = |certificate: Option<Certificate>| certificate.unwrap_or(Certificate::None).name();
        self.setting("certificate", form(*certificate), form(new.certificate), Unranked);
        // A narrower scope protects less, and a wider one vouches for more.
        let vouches_for_primary = !scope.contains(Scope::PRIMARY)
            && new.scope.contains(Scope::PRIMARY)
            && self.new.proof(*new.target) != Proof::Bound;
        let direction = if vouches_for_primary || !new.scope.contains(*scope) { Looser } else { Unranked };
        self.setting("scope", *scope, new.scope, direction);
        let name = |choice| match choice {
            None => "a conflict",
            Some(IfPresent::Replace) => "replace",
            Some(IfPresent::Keep) => "keep",
        };
        // `keep` passes an operation unchecked, and `replace` signs where `keep` did not.
        let direction = if new.if_present.is_none() { Stricter } else { Looser };
        self.setting("if_present", name(*if_present), name(new.if_present), direction);
    }
}

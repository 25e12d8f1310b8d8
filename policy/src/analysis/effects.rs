//! How two rules differ in what they do.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt::Display;

use bpgate_bpsec::{Algorithm, Context, KeySet, Scope, Service};

use super::eid_set::EidSet;
use super::essence::Essence;
use super::search::Effort;
use crate::EidPattern;
use crate::rules::{
    Addition, Audit, Certificate, Event, Events, IfPresent, KeyId, Mode, Pace, Report, Requirement, Role,
    Strip, Target, Treatment, Verdict,
};
use Direction::{Different, Looser, Stricter};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Direction {
    Looser,
    Different,
    Stricter,
}

pub(super) struct Effect {
    pub direction: Direction,
    pub text: String,
}

pub(super) struct Comparison<'a> {
    keys: Option<&'a KeySet>,
    effort: &'a mut Effort,
    /// What the next effects are about, such as `require {bib: payload}: `.
    subject: String,
    effects: Vec<Effect>,
}

impl<'a> Comparison<'a> {
    /// Empty exactly if the two do the same.
    pub fn of(old: &Essence, new: &Essence, keys: Option<&'a KeySet>, effort: &'a mut Effort) -> Vec<Effect> {
        let mut this = Self { keys, effort, subject: String::new(), effects: Vec::new() };
        let (before, after) = (&old.treatment, &new.treatment);
        match (before.action, after.action) {
            (Verdict::Reject, Verdict::Forward) => {
                this.note(Looser, format!("was rejected, is now forwarded{}", conditions(after)))
            }
            (Verdict::Forward, Verdict::Reject) => {
                this.note(Stricter, format!("was forwarded{}, is now rejected", conditions(before)))
            }
            _ => this.forwarding(before, after),
        }
        this.subject.clear();
        this.setting("report", before.report.name(), after.report.name(), after.report.cmp(&before.report));
        if before.report != Report::Never && after.report != Report::Never {
            this.additions("protect_reports", &old.protect_reports, &new.protect_reports);
        }
        this.subject.clear();
        this.setting("mode", before.mode.name(), after.mode.name(), after.mode.cmp(&before.mode));
        // Monitor mode forwards everything, so beside it other changes alter only the record.
        if before.mode == Mode::Monitor || after.mode == Mode::Monitor {
            let but_mode = this.effects.len() - usize::from(before.mode != after.mode);
            let direction = if before.mode == Mode::Monitor && after.mode == Mode::Enforce {
                Stricter
            } else {
                Different
            };
            this.effects.iter_mut().take(but_mode).for_each(|effect| effect.direction = direction);
        }
        this.effects
    }

    fn forwarding(&mut self, old: &Treatment, new: &Treatment) {
        // Every field is named, so that a new one cannot be forgotten here.
        let Treatment {
            action: _,
            report: _,
            mode: _,
            require,
            strip,
            add,
            events,
            conformance,
            dialect,
            reject_expired,
            reject_replay,
            rate,
            audit,
            key_id_parameter,
            lapses: _,
            hidden_bibs_cover: _,
        } = old;
        self.events(*events, new.events);
        let strictness = (*conformance as u8).cmp(&(new.conformance as u8));
        self.setting("conformance", conformance.name(), new.conformance.name(), strictness);
        self.setting("dialect", dialect.name(), new.dialect.name(), Ordering::Equal);
        for (key, old, new) in
            [("expired", *reject_expired, new.reject_expired), ("replay", *reject_replay, new.reject_replay)]
        {
            let word = |rejects| if rejects { "reject" } else { "allow" };
            self.setting(key, word(old), word(new), old.cmp(&new));
        }
        self.pace(
            "rate of bundles",
            rate.and_then(|rate| rate.bundles),
            new.rate.and_then(|rate| rate.bundles),
        );
        self.pace("rate of bytes", rate.and_then(|rate| rate.bytes), new.rate.and_then(|rate| rate.bytes));
        if [old, new]
            .iter()
            .all(|rule| rule.audit.is_some() || rule.require.iter().any(|entry| entry.role != Role::Present))
        {
            self.setting(
                "key_id_parameter",
                or(*key_id_parameter, "off"),
                or(new.key_id_parameter, "off"),
                Ordering::Equal,
            );
        }
        self.entries(
            "require",
            require,
            &new.require,
            |entry| (entry.service, *entry.target),
            Self::requirement,
        );
        for (these, those, direction, text) in
            [(strip, &new.strip, Looser, "is gone"), (&new.strip, strip, Different, "is new")]
        {
            for strip in these.iter().filter(|strip| !those.contains(strip)) {
                self.subject = match *strip {
                    Strip::Bib(target) => format!("strip {{bib: {target}}}: "),
                    Strip::Block(block) => format!("strip {{block: {}}}: ", Target::Block(block)),
                };
                self.note(direction, format!("this entry {text}"));
            }
        }
        self.additions("add", add, &new.add);
        self.subject = "audit: ".to_owned();
        match (audit, &new.audit) {
            (Some(old), Some(new)) => self.audit(old, new),
            (Some(old), None) => self.note(Looser, format!("is no longer a {}", old.role.name())),
            (None, Some(new)) => self.note(Stricter, format!("now takes the role of {}", new.role.name())),
            (None, None) => {}
        }
    }

    fn entries<T>(
        &mut self,
        list: &str,
        old: &[T],
        new: &[T],
        operation: fn(&T) -> (Service, Target),
        compare: fn(&mut Self, &T, &T),
    ) {
        let mut pairs: BTreeMap<_, (Option<&T>, Option<&T>)> =
            old.iter().map(|entry| (operation(entry), (Some(entry), None))).collect();
        new.iter().for_each(|entry| pairs.entry(operation(entry)).or_default().1 = Some(entry));
        for ((service, target), pair) in pairs {
            self.subject = format!("{list} {{{}: {target}}}: ", service.name());
            match pair {
                (Some(old), Some(new)) => compare(self, old, new),
                (Some(_), None) => self.note(Looser, "this entry is gone"),
                (None, _) => self.note(Stricter, "this entry is new"),
            }
        }
    }

    fn requirement(&mut self, old: &Requirement, new: &Requirement) {
        let Requirement {
            service: _,
            target: _,
            role,
            keys,
            security_source,
            context,
            algorithm,
            scope,
            events,
        } = old;
        let exposes = old.service == Service::Bcb && new.role == Role::Acceptor && *role == Role::Verifier;
        let strength = if exposes {
            Ordering::Greater
        } else {
            (*role != Role::Present).cmp(&(new.role != Role::Present))
        };
        self.setting("role", role.name(), new.role.name(), strength);
        if !keys.is_empty() && !new.keys.is_empty() {
            self.trusted_keys("key", keys, &new.keys);
            self.choice("algorithm", self.chosen(*algorithm, keys), self.chosen(new.algorithm, &new.keys));
        }
        self.sources(security_source.as_ref(), new.security_source.as_ref());
        self.choice("context", context.map(Context::name), new.context.map(Context::name));
        self.scope(*scope, new.scope);
        self.events(*events, new.events);
    }

    fn additions(&mut self, list: &str, old: &[Addition], new: &[Addition]) {
        self.entries(list, old, new, |entry| (entry.service, *entry.target), Self::addition);
    }

    fn addition(&mut self, old: &Addition, new: &Addition) {
        let Addition {
            service: _,
            target: _,
            keys,
            context,
            algorithm,
            scope,
            if_present,
            dialect,
            sender_key,
            certificate,
            primary_form: _,
        } = old;
        self.own_keys(keys, &new.keys, *context);
        let [before, after] = [self.chosen(*algorithm, keys), self.chosen(new.algorithm, &new.keys)]
            .map(|chosen| or(chosen, "the key's"));
        let form = |certificate: &Option<Certificate>| or(certificate.map(Certificate::name), "unset");
        let sender = |key: &Option<KeyId>| or(key.as_deref(), "unset");
        for (key, old, new) in [
            ("context", context.name().to_owned(), new.context.name().to_owned()),
            ("algorithm", before, after),
            ("dialect", dialect.name().to_owned(), new.dialect.name().to_owned()),
            ("sender_key", sender(sender_key), sender(&new.sender_key)),
            ("certificate", form(certificate), form(&new.certificate)),
        ] {
            self.setting(key, old, new, Ordering::Equal);
        }
        self.scope(*scope, new.scope);
        let leniency = |choice| match choice {
            None => (0, "a conflict"),
            Some(IfPresent::Replace) => (1, "replace"),
            Some(IfPresent::Keep) => (2, "keep"),
        };
        let (old, new) = (leniency(*if_present), leniency(new.if_present));
        self.setting("if_present", old.1, new.1, new.cmp(&old));
    }

    fn audit(&mut self, old: &Audit, new: &Audit) {
        let Audit { role, keys, report_keys, profile, context, block_type } = old;
        self.setting("role", role.name(), new.role.name(), role.verifies().cmp(&new.role.verifies()));
        if role.verifies() && new.role.verifies() {
            self.trusted_keys("key", keys, &new.keys);
            self.choice("context", context.map(Context::name), new.context.map(Context::name));
        } else {
            self.own_keys(keys, &new.keys, context.unwrap_or_default());
            self.setting(
                "context",
                context.unwrap_or_default().name(),
                new.context.unwrap_or_default().name(),
                Ordering::Equal,
            );
        }
        self.trusted_keys("report key", report_keys, &new.report_keys);
        self.setting("profile", profile.name(), new.profile.name(), new.profile.cmp(profile));
        self.setting("block_type", block_type, &new.block_type, Ordering::Equal);
    }

    fn events(&mut self, old: Events, new: Events) {
        for event in Event::ALL {
            let (old, new) = (old.action(event), new.action(event));
            self.setting(event.key(), old.name(), new.name(), new.cmp(&old));
        }
    }

    fn pace(&mut self, what: &str, old: Option<Pace>, new: Option<Pace>) {
        let speed = |pace: Option<Pace>| pace.map_or(f64::INFINITY, Pace::per_second);
        let text = |pace: Option<Pace>| {
            or(pace.map(|pace| format!("{} in {:?}", pace.amount, pace.period)), "unlimited")
        };
        if let Some(faster) = speed(new).partial_cmp(&speed(old)).filter(|order| order.is_ne()) {
            self.setting(what, text(old), text(new), faster);
        }
    }

    fn scope(&mut self, old: Scope, new: Scope) {
        self.setting("scope", old, new, if new.contains(old) { Ordering::Less } else { Ordering::Greater });
    }

    fn sources(&mut self, old: Option<&EidPattern>, new: Option<&EidPattern>) {
        let any = EidPattern::any();
        let (old, new) = (old.unwrap_or(&any), new.unwrap_or(&any));
        let mut beyond =
            |these, those| old != new && EidSet::reaches_beyond(these, those, self.effort).unwrap_or(true);
        match (beyond(new, old), beyond(old, new)) {
            (true, _) => self.setting("security_source", old, new, Ordering::Greater),
            (false, true) => self.setting("security_source", old, new, Ordering::Less),
            (false, false) => {}
        }
    }

    /// A verifier tries every key, so their order does not matter.
    fn trusted_keys(&mut self, what: &str, old: &[KeyId], new: &[KeyId]) {
        for (these, those, direction, now) in [(new, old, Looser, "now"), (old, new, Stricter, "no longer")] {
            for id in these {
                if !those.iter().any(|other| self.same_key(id, other)) {
                    self.note(direction, format!("the {what} `{}` is {now} trusted", id.value));
                }
            }
        }
    }

    /// COSE writes the key's id into the bundle, so there another id is another result.
    fn own_keys(&mut self, old: &[KeyId], new: &[KeyId], context: Context) {
        let alike = old.len() == new.len() && old.iter().zip(new).all(|(old, new)| self.same_key(old, new));
        if !alike || context == Context::Cose {
            let text = |ids: &[KeyId]| {
                ids.iter().map(|id| format!("`{}`", id.value)).collect::<Vec<_>>().join(" or ")
            };
            self.setting("key", text(old), text(new), Ordering::Equal);
        }
    }

    fn same_key(&self, one: &KeyId, other: &KeyId) -> bool {
        let terms =
            |key: &bpgate_bpsec::Key| (key.algorithm(), key.not_before(), key.not_after(), key.audit_id());
        let both = self.keys.and_then(|keys| keys.get(one).zip(keys.get(other)));
        one == other
            || both.is_some_and(|(one, other)| one.same_material(other) && terms(one) == terms(other))
    }

    /// The algorithm that a rule names, unless its keys serve no other anyway.
    fn chosen(&self, algorithm: Option<Algorithm>, ids: &[KeyId]) -> Option<Algorithm> {
        let own = |id: &KeyId| self.keys?.get(id)?.algorithm();
        algorithm.filter(|_| ids.iter().any(|id| own(id) != algorithm))
    }

    /// A demand that `None` does not make.
    fn choice<T: Display>(&mut self, key: &str, old: Option<T>, new: Option<T>) {
        let looseness = if old.is_some() { Ordering::Greater } else { Ordering::Less };
        self.setting(key, or(old, "any"), or(new, "any"), looseness);
    }

    /// `looseness` is `Greater` where the new value is the more permissive.
    fn setting<T: Display + PartialEq>(&mut self, key: &str, old: T, new: T, looseness: Ordering) {
        let direction = match looseness {
            Ordering::Greater => Looser,
            Ordering::Equal => Different,
            Ordering::Less => Stricter,
        };
        if old != new {
            self.note(direction, format!("{key} was {old}, is now {new}"));
        }
    }

    fn note(&mut self, direction: Direction, text: impl Display) {
        self.effects.push(Effect { direction, text: format!("{}{text}", self.subject) });
    }
}

fn or(value: Option<impl Display>, absent: &str) -> String {
    value.map_or_else(|| absent.to_owned(), |value| value.to_string())
}

fn conditions(rule: &Treatment) -> String {
    let required = rule
        .require
        .iter()
        .map(|entry| format!("{} on {} ({})", entry.service, *entry.target, entry.role.name()));
    let audit = rule.audit.iter().filter(|audit| audit.role.verifies()).map(|_| "audit".to_owned());
    match required.chain(audit).collect::<Vec<_>>().as_slice() {
        [] => " with nothing required".to_owned(),
        all => format!(" with a {}", all.join(", ")),
    }
}

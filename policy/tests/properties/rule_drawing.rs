//! Random valid rules. Most entries fit a given bundle, since a rule that rejects everything shows nothing.

use crate::contexts::SCOPE_PRIMARY;
use crate::random::Random;
use crate::receiver::View;
use crate::rule::{Audit, Entry, Rule};
use crate::source::SOURCE_NODE;
use crate::wire::*;

const KINDS: [u64; 7] = [PRIMARY, PAYLOAD, 193, 194, PREVIOUS_NODE, AGE, HOP_COUNT];
const ACTIONS: [&str; 4] = ["reject", "allow", "strip_target", "strip_operation"];
const ENTRY_EVENTS: [&str; 4] = ["on_missing", "on_unknown", "on_failed", "on_conflicting"];

impl Audit {
    pub fn draw(random: &mut Random, role: &'static str, profile: &'static str) -> Self {
        let key = if role == "reporter" { "report" } else { "ledger" };
        Self {
            role,
            key,
            report_key: "report",
            profile,
            context: random.pick(&["rfc9173", "rfc9173", "cose"]),
        }
    }
}

impl Rule {
    /// It has no `audit`, and is not in monitor mode.
    pub fn draw(random: &mut Random, bundle: &View) -> Self {
        let version = random.pick(&[1, 2]);
        let mut rule = Self { version, sign_unverified: version == 2, ..Self::default() };
        rule.forwarding = random.chance(35);
        // The chance of each event's action being set, at each level.
        let leniency = random.pick(&[0, 15, 40]);
        rule.draw_settings(random, leniency);
        rule.draw_limits(random);
        rule.draw_require(random, bundle, leniency);
        if random.chance(40) {
            let blocks = [193, 194, 195, PREVIOUS_NODE, HOP_COUNT, AGE, BIB].map(|kind| ("block", kind));
            let bibs = [PRIMARY, PAYLOAD, 193, 194].map(|kind| ("bib", kind));
            rule.strip = random.some(&[&blocks[..], &bibs].concat(), 3);
        }
        for service in [BIB, BCB] {
            if random.chance(45) {
                rule.draw_add(random, bundle, service);
            }
        }
        rule
    }

    /// Replaces the entries of `add`.
    pub fn add_over_what_is_verified(&mut self, random: &mut Random) {
        self.add.clear();
        for entry in
            self.require.iter().filter(|entry| entry.verifies() && random.chance(70)).collect::<Vec<_>>()
        {
            let (keys, members) = match entry.service {
                BIB => (vec!["gateway-hmac"], vec!["if_present: replace".into()]),
                _ => (vec!["gateway-aes"], vec!["if_present: keep".into()]),
            };
            let scope = random.chance(40).then(|| random.below(8) as u64);
            self.add.push(Entry { role: None, keys, scope, members, ..entry.clone() });
        }
    }

    /// Such a rule gives an attacker the most ways to have something removed.
    pub fn strip_on_every_event(&mut self, random: &mut Random) {
        let events = ENTRY_EVENTS.into_iter().chain(random.chance(30).then_some("on_unexpected"));
        self.members = events.map(|event| format!("{event}: {}", random.pick(&ACTIONS[2..]))).collect();
    }

    fn draw_settings(&mut self, random: &mut Random, leniency: usize) {
        for members in [&mut self.top, &mut self.members] {
            for event in ENTRY_EVENTS.into_iter().chain(["on_unexpected"]) {
                if random.chance(leniency) {
                    members.push(format!("{event}: {}", random.pick(&ACTIONS)));
                }
            }
            for (member, percent) in
                [("expired: reject", 10), ("replay: reject", 8), ("report: verified", 10)]
            {
                members.extend(random.chance(percent).then(|| member.into()));
            }
        }
        let conformance =
            random.pick(&["interoperable", "interoperable", "interoperable", "strict", "ccsds"]);
        self.conformance.push(format!("conformance: {conformance}"));
        if conformance != "ccsds" && random.chance(20) {
            let lapse = random.pick(&[
                "clear_bib: allow",
                "clear_bib: allow",
                "shared_iv: allow",
                "shared_iv: reject",
            ]);
            self.conformance.push(format!("lapses: {{{lapse}}}"));
        }
    }

    /// Honest bundles meet the `match` and the limits on times.
    fn draw_limits(&mut self, random: &mut Random) {
        self.included = random.chance(20);
        if random.chance(25) {
            let mut kinds = vec![193, 194, 195, PREVIOUS_NODE, AGE, HOP_COUNT];
            kinds.retain(|_| random.chance(70));
            self.allow_blocks = Some((kinds, random.chance(70)));
        }
        let matching = "match: {source: $honest, during: 2025-128/.., min_payload: 1, max_payload: 1MB, admin_record: [false, 13]}";
        for member in ["max_lifetime: 365d", "max_age: 1d", "max_future: 1min", matching] {
            self.members.extend(random.chance(8).then(|| member.into()));
        }
    }

    fn draw_require(&mut self, random: &mut Random, bundle: &View, leniency: usize) {
        let (decrypts_all, percent) = (random.chance(45), random.pick(&[40, 70, 100]));
        for operation in &bundle.operations {
            let (service, kind) = (operation.service, bundle.wire.kind_of(operation.target).unwrap_or(BIB));
            let must_decrypt = service == BCB && decrypts_all;
            let percent = if operation.hidden && !decrypts_all { 10 } else { percent };
            if KINDS.contains(&kind) && (must_decrypt || random.chance(percent)) {
                let any_role =
                    random.pick(&["acceptor", "acceptor", "acceptor", "verifier", "verifier", "present"]);
                let role = if must_decrypt { "acceptor" } else { any_role };
                let scope = operation.asb.scope().unwrap_or(0);
                let scope = match random.below(10) {
                    0..2 => Some(scope & random.below(8) as u64),
                    2..8 if scope & SCOPE_PRIMARY == 0 => Some(0),
                    _ => None,
                };
                let right =
                    operation.key.filter(|key| !["ledger", "report"].contains(key) && random.chance(93));
                let entry = Entry { scope, ..requirement(random, service, kind, role, right) };
                self.push_requirement(random, entry, leniency);
            }
        }
        // Such an entry holds while the bundle has no block of the type, which an attacker can change.
        while random.chance(25) {
            let (service, kind) = (random.pick(&[BIB, BIB, BCB]), random.pick(&KINDS[1..]));
            let role = random.pick(&["acceptor", "verifier", "present"]);
            let entry = requirement(random, service, kind, role, None);
            self.push_requirement(random, entry, leniency.max(30));
        }
    }

    fn push_requirement(&mut self, random: &mut Random, mut entry: Entry, leniency: usize) {
        let (service, kind) = (entry.service, entry.targets[0]);
        if self.requirement(service, kind).is_some() {
            return;
        }
        for event in ENTRY_EVENTS {
            let action = random.pick(&ACTIONS);
            let is_refused = match action {
                "strip_target" => kind <= PAYLOAD,
                "strip_operation" => service == BCB || event == "on_missing",
                "allow" => service == BCB && ["on_failed", "on_unknown"].contains(&event),
                _ => false,
            };
            if !is_refused && random.chance(leniency) {
                entry.members.push(format!("{event}: {action}"));
            }
        }
        let is_alike = |other: &&mut Entry| Entry { targets: vec![kind], ..(*other).clone() } == entry;
        match self.require.iter_mut().find(is_alike) {
            Some(other) => other.targets.push(kind),
            None => self.require.push(entry),
        }
    }

    fn draw_add(&mut self, random: &mut Random, bundle: &View, service: u64) {
        let stays = |service, kind| {
            let mut operations = bundle.operations.iter().filter(|operation| operation.service == service);
            !self.accepts(service, kind)
                && operations.any(|found| bundle.wire.kind_of(found.target) == Some(kind))
        };
        let mut kinds = KINDS[usize::from(service == BCB)..].to_vec();
        kinds.retain(|&kind| {
            let is_there = kind == PRIMARY || bundle.wire.blocks.iter().any(|block| block.kind == kind);
            let percent = if kind <= PAYLOAD || self.verifies(kind) { 100 } else { 50 };
            random.chance(if is_there && !stays(BCB, kind) { percent } else { 15 })
        });
        let kinds = random.some(&kinds, 3);
        let mut entries = Vec::new();
        for targets in kinds.chunks(random.pick(&[1, 3])) {
            let (mut members, cose) = (Vec::new(), random.chance(25));
            if random.chance(if targets.iter().any(|&kind| stays(service, kind)) { 90 } else { 20 }) {
                let replaces = service == BIB && random.chance(65);
                members.push(format!("if_present: {}", if replaces { "replace" } else { "keep" }));
            }
            if cose {
                members.push("context: cose".into());
            } else if targets.contains(&PRIMARY) && random.chance(25) {
                members.push("primary_form: bare".into());
            }
            let keys = vec![if service == BIB { "gateway-hmac" } else { "gateway-aes" }];
            let scope = random.chance(45).then(|| random.below(8) as u64);
            entries.push(Entry {
                service,
                targets: targets.to_vec(),
                role: None,
                keys,
                chosen_by: chosen_by(random, 15),
                scope,
                members,
            });
        }
        self.add.extend(entries);
    }
}

fn requirement(
    random: &mut Random,
    service: u64,
    kind: u64,
    role: &'static str,
    right_key: Option<&'static str>,
) -> Entry {
    let suited = if service == BIB { ["hmac", "hmac2"] } else { ["aes", "aes2"] };
    let mut keys = vec![right_key.unwrap_or_else(|| random.pick(&suited))];
    if random.chance(20) {
        keys.extend(suited.into_iter().filter(|key| *key != keys[0]).collect::<Vec<_>>());
        random.shuffle(&mut keys);
    }
    keys.retain(|_| role != "present");
    let mut members = Vec::new();
    let security_source = random.pick(&["source".to_owned(), format!("ipn:{SOURCE_NODE}.0")]);
    members.extend(random.chance(12).then(|| format!("security_source: {security_source}")));
    members.extend(random.chance(4).then(|| "context: rfc9173".into()));
    let chosen_by = chosen_by(random, 20).filter(|_| role != "present");
    Entry { service, targets: vec![kind], role: Some(role), keys, chosen_by, scope: None, members }
}

fn chosen_by(random: &mut Random, percent: usize) -> Option<&'static str> {
    random.chance(percent).then(|| random.pick(&["by_source", "by_destination", "by_security_source"]))
}

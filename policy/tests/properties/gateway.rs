//! The engine under test, and the usual setting of a round: two honest bundles, and a gateway that they arrive at.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use bpgate_bundle::{DtnTime, Eid};
use bpgate_policy::engine::Forwarding;
use bpgate_policy::rules::IncludeReader;
use bpgate_policy::{Arrival, Outcome, Policy, Record, RuleSet};

use crate::attacker::Attacker;
use crate::keys::{KEYS, Keys};
use crate::random::Random;
use crate::receiver::{View, describe};
use crate::rule::{Audit, Rule, SEPARATOR};
use crate::run::{CASES_PER_ROUND, Failure, Finding, Run};
use crate::source::{Sent, twins};
use crate::wire::{PRIMARY, Parts};

/// 2025-05-08.
pub const NOW: DtnTime = DtnTime(800_000_000_000);
/// The node of the gateway under test, where there is only one.
pub const GATEWAY_NODE: u32 = 2;

pub struct Gateway {
    text: String,
    policy: Policy,
    keys: &'static Keys,
    forwarding: bool,
    pub zones: [&'static str; 2],
    pub explain: bool,
}

pub struct Judged {
    pub record: Record,
    /// What leaves.
    pub sent: Option<Vec<u8>>,
}

/// The one file that any `include` finds.
struct Included<'a>(&'a str);

impl IncludeReader for Included<'_> {
    fn read(&mut self, _: &str) -> Result<Vec<u8>, String> {
        Ok(self.0.into())
    }

    fn list(&mut self, _: &str) -> Result<Vec<String>, String> {
        Ok(vec!["more.yaml".into()])
    }
}

impl Gateway {
    /// Fails with the diagnostics.
    pub fn load(text: String, node: u32, keys: &'static Keys) -> Result<Self, String> {
        let (main, included) = text.split_once(SEPARATOR).unwrap_or((&text, ""));
        let rules =
            RuleSet::parse_with_includes("rules.yaml", main.as_bytes(), None, &mut Included(included));
        let policy = rules.and_then(|rules| Policy::new(rules, &keys.set, Eid::ipn(node, 0)));
        let policy = policy.map_err(|errors| format!("{errors}\n{text}"))?;
        Ok(Self { text, policy, keys, forwarding: false, zones: ["a", "b"], explain: false })
    }

    /// `None` where the rule is refused because it signs more than it proved. Any other error is the drawing's.
    pub fn unless_refused(rule: &Rule, node: u32) -> Option<Self> {
        match Self::load(rule.to_string(), node, &KEYS) {
            Ok(gateway) => Some(Self { forwarding: rule.forwarding, ..gateway }),
            Err(errors) if !rule.sign_unverified && errors.contains("sign_unverified") => None,
            Err(errors) => panic!("{errors}"),
        }
    }

    pub fn of(rule: &Rule, node: u32) -> Self {
        Self::unless_refused(rule, node).unwrap_or_else(|| panic!("refused:\n{rule}"))
    }

    /// Fails where evaluation gives a fault or panics.
    pub fn judge(&self, bundle: &[u8]) -> Result<Judged, Failure> {
        self.evaluate(bundle, self.explain)
    }

    fn evaluate(&self, bundle: &[u8], explain: bool) -> Result<Judged, Failure> {
        let mut arrival = Arrival::new(self.zones[0], self.zones[1], NOW);
        let forwarding = Forwarding { node: self.policy.node_id(), held: Duration::from_millis(30) };
        (arrival.forwarding, arrival.explain) = (self.forwarding.then_some(forwarding), explain);
        let decision = catch_unwind(AssertUnwindSafe(|| self.policy.evaluate(&arrival, bundle.into())))
            .map_err(|_| ("evaluation does not panic", String::new()))?
            .map_err(|fault| ("evaluation gives a verdict", fault.to_string()))?;
        let sent = match &decision.outcome {
            Outcome::Forward(cleared) => Some(cleared.to_vec()),
            Outcome::Reject { .. } => None,
        };
        Ok(Judged { record: decision.record, sent })
    }

    pub fn forward(&self, bundle: &[u8]) -> Option<Vec<u8>> {
        self.judge(bundle).ok()?.sent
    }

    /// The rules, the bundle and what becomes of it, for the report of a failure.
    pub fn describe(&self, bundle: &[u8]) -> String {
        let Self { text, forwarding, zones, .. } = self;
        let mut report = format!("{text}# zones {zones:?}, forwarding node: {forwarding}\n");
        report += &describe("arrives", bundle, self.keys);
        if let Ok(Judged { record, sent }) = self.evaluate(bundle, true) {
            report += &format!("    > {}\n", record.steps[1.min(record.steps.len())..].join("\n    > "));
            report.extend(sent.map(|sent| describe("leaves", &sent, self.keys)));
        }
        report
    }
}

pub fn view(bundle: &[u8]) -> View {
    View::of(bundle, &KEYS).unwrap()
}

pub struct Round {
    pub sources: [Sent; 2],
    /// The two as they near the gateway: with a ledger and perhaps a report, where the rule's `audit` looks for one.
    pub bundles: [Parts; 2],
    pub rule: Rule,
    pub gateway: Gateway,
}

impl Round {
    /// `adjust` has the last word on the rule. Gives `None` where no rule that was drawn loads.
    pub fn draw(random: &mut Random, adjust: impl Fn(&mut Random, &mut Rule)) -> Option<Self> {
        let mut sources = twins(random, Sent::draw_or_fragment);
        let mut bundles = sources.each_ref().map(|sent| sent.parts.encode());
        let profile = random.pick(&["strong", "sbam"]);
        let role = random
            .chance(25)
            .then(|| random.pick(&["source", "reporter", "reporter", "verifier", "acceptor"]));
        if role.map_or(random.chance(5), |role| role != "source") {
            let audit = Some(Audit::draw(random, "source", profile));
            let first = Gateway::of(&Rule { version: 1, audit, ..Rule::default() }, 20);
            bundles = bundles.map(|bundle| first.forward(&bundle).unwrap_or(bundle));
            sources.iter_mut().for_each(Sent::entrust_payload);
            if random.chance(50) {
                let (audit, strip) =
                    (Some(Audit::draw(random, "reporter", profile)), vec![("bib", PRIMARY), ("block", 194)]);
                let relay = Gateway::of(&Rule { version: 1, audit, strip, ..Rule::default() }, 31);
                bundles = bundles.map(|bundle| relay.forward(&bundle).unwrap_or(bundle));
            }
        }
        let (honest, mut found) = (view(&bundles[0]), None);
        for _ in 0..3 {
            let mut rule = Rule::draw(random, &honest);
            (rule.audit, rule.monitor) =
                (role.map(|role| Audit::draw(random, role, profile)), random.chance(4));
            adjust(random, &mut rule);
            let Some(gateway) = Gateway::unless_refused(&rule, GATEWAY_NODE) else { continue };
            let will_do = random.chance(25) || gateway.forward(&bundles[0]).is_some();
            found = Some((rule, gateway));
            if will_do {
                break;
            }
        }
        let bundles = bundles.map(|bundle| Parts::read(&bundle).unwrap());
        found.map(|(rule, gateway)| Self { sources, bundles, rule, gateway })
    }

    /// Checks the honest bundle, and then what attackers make of it.
    pub fn check(
        &self,
        random: &mut Random,
        run: &mut Run,
        mut property: impl FnMut(&mut Run, &[u8], Judged) -> Finding,
    ) {
        for case in 0..CASES_PER_ROUND {
            let ([honest, other], mut attacker) = (&self.bundles, Attacker::default());
            let bundle =
                if case == 0 { honest.encode() } else { attacker.attack(random, honest, other).encode() };
            let finding = self.gateway.judge(&bundle).and_then(|judged| {
                run.count("forwarded", judged.sent.is_some());
                run.count("edited", judged.sent.as_ref().is_some_and(|sent| *sent != bundle));
                property(run, &bundle, judged)
            });
            run.case(finding, || {
                format!("the attacker: {:?}\n{}", attacker.steps, self.gateway.describe(&bundle))
            });
        }
    }
}

//! Holds what `diff` and `check` claim against what `evaluate` does, over drawn pairs of rule files and bundles.
//!
//! `BPGATE_DIFF_PAIRS` sets the number of pairs, and `BPGATE_DIFF_SEED` the seed of the first. Each pair has a seed of
//! its own, which a failure names.
#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod bundles;
mod claims;
mod contents;
mod files;
mod keys;
mod random;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bpgate_bpsec::{KeySet, Service};
use bpgate_bundle::{Bundle, Eid};
use bpgate_policy::engine::{Forwarding, OperationResult, SecurityRole};
use bpgate_policy::rules::{IncludeReader, Mode, Pace, Rate, Role};
use bpgate_policy::{Arrival, Diff, Outcome, Policy, Record, Rule, RuleSet, Traffic};
use bundles::{NOW, Sender};
use claims::{Claim, Claims, MALFORMED};
use contents::{Fact, facts};
use files::File;
use keys::Keys;
use random::Random;
use serde_json::Value;

const PAIRS: u64 = 400;
const BUNDLES_PER_PAIR: usize = 24;
const GATEWAY: Eid = Eid::Ipn { allocator: 0, node: 2, service: 0 };

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

#[test]
fn diff_never_understates() {
    let keys = Keys::new();
    let sender = Sender::new(&keys);
    let (first, pairs) = (setting("BPGATE_DIFF_SEED", 0), setting("BPGATE_DIFF_PAIRS", PAIRS));
    let (mut seen, mut failures) = (BTreeMap::new(), Vec::new());
    for seed in first..first + pairs {
        let mut random = Random::new(seed);
        let pair = Pair::draw(&keys, &mut random);
        if let Err(cause) = pair.test(&keys, &sender, &mut random, &mut seen) {
            let [old, new] = &pair.texts;
            failures.push(format!("seed {seed}: {cause}\nold: {old}\nnew: {new}\n{}\n", pair.report));
        }
    }
    println!("bundles by claim, and by whether the old and the new file forward them: {seen:?}");
    let shown = failures[..failures.len().min(8)].join("\n");
    assert!(failures.is_empty(), "{shown}\n{} of {pairs} pairs fail", failures.len());
    // A `diff` that promised nothing, or bundles that never passed, would prove nothing.
    for case in [
        (Claim::NoDifference, [true; 2]),
        (Claim::MoreRestrictive, [true; 2]),
        (Claim::MoreRestrictive, [true, false]),
    ] {
        assert!(seen.get(&case).copied().unwrap_or(0) >= pairs / 10, "too few of {case:?}");
    }
}

#[test]
fn every_key_of_rule_files_is_drawn() {
    fn keys_in<'a>(schema: &'a Value, found: &mut BTreeSet<&'a str>) {
        found.extend(schema["properties"].as_object().into_iter().flatten().map(|(key, _)| key.as_str()));
        let inner = schema.as_object().into_iter().flat_map(|map| map.values());
        inner.chain(schema.as_array().into_iter().flatten()).for_each(|inner| keys_in(inner, found));
    }
    let (schema, mut missing, keys) = (RuleSet::schema(), BTreeSet::new(), Keys::new());
    keys_in(&schema, &mut missing);
    assert!(missing.contains("sender_key"));
    let mut random = Random::new(0);
    for _ in 0..5000 {
        let text = File::draw(&mut random).text();
        let has = |key: &&str| text.contains(&format!("{{{key}:")) || text.contains(&format!(" {key}:"));
        if missing.iter().any(has) && load(&text, &keys.gateway).is_some() {
            missing.retain(|key| !has(key));
        }
    }
    assert!(missing.is_empty(), "add {missing:?} to the tables of files.rs");
}

fn load(text: &str, keys: &KeySet) -> Option<Policy> {
    let (main, included) = text.split_once(files::SEPARATOR).unwrap_or((text, ""));
    let rules = RuleSet::parse_with_includes("rules.yaml", main.as_bytes(), None, &mut Included(included));
    Policy::new(rules.ok()?, keys, GATEWAY).ok()
}

struct Included<'a>(&'a str);

impl IncludeReader for Included<'_> {
    fn read(&mut self, _: &str) -> Result<Vec<u8>, String> {
        Ok(self.0.into())
    }

    fn list(&mut self, _: &str) -> Result<Vec<String>, String> {
        Err("drawn files have no patterns".into())
    }
}

struct Pair {
    texts: [String; 2],
    policies: [Policy; 2],
    report: String,
}

/// What one file made of one bundle.
struct Evaluated<'a> {
    rule: &'a Rule,
    /// `None` after a fault of the gateway's own.
    record: Option<Record>,
    output: Option<Vec<u8>>,
}

type Checked = Result<(), String>;

impl Pair {
    fn draw(keys: &Keys, random: &mut Random) -> Self {
        let rotates = random.chance(5);
        let new_keys = if rotates { &keys.rotated } else { &keys.gateway };
        let mut valid = |keys, draw: &dyn Fn(&mut Random) -> File| loop {
            let file = draw(random);
            if let Some(policy) = load(&file.text(), keys) {
                break (file, policy);
            }
        };
        let (file, old) = valid(&keys.gateway, &File::draw);
        let (edited, new) = valid(new_keys, &|random| {
            if random.chance(5) { File::draw(random) } else { file.edited(random) }
        });
        let (mut texts, mut policies, mut sets) =
            ([file.text(), edited.text()], [old, new], [&keys.gateway, new_keys]);
        if random.chance(50) {
            texts.reverse();
            policies.reverse();
            sets.reverse();
        }
        let [old, new] = policies.each_ref().map(Policy::rules);
        let diff = if rotates {
            Diff::with_keys(old, sets[0], new, sets[1])
        } else {
            Diff::new(old, new, random.chance(50).then_some(&keys.gateway))
        };
        Self { report: diff.to_string(), texts, policies }
    }

    fn test(
        &self,
        keys: &Keys,
        sender: &Sender,
        random: &mut Random,
        seen: &mut BTreeMap<(Claim, [bool; 2]), u64>,
    ) -> Checked {
        let claims = Claims::read(&self.report);
        let rules: Vec<_> = self.policies.iter().flat_map(|policy| policy.rules().rules()).collect();
        let (peer, mut allowances) = (Eid::ipn(20, 0), Allowances::default());
        for _ in 0..BUNDLES_PER_PAIR {
            let bundle = sender.bundle_for(&random.pick(&rules).treatment, random);
            let mut arrival = Arrival::new(random.pick(&["a", "a", "b"]), "c", NOW);
            arrival.peer = random.chance(50).then_some(&peer);
            // Monitor mode leaves out a forwarding node's upkeep, which is the link's doing and not a rule's.
            let forwarding = Forwarding { node: &GATEWAY, held: Duration::from_millis(5) };
            let monitors = self.texts.iter().any(|text| text.contains("monitor"));
            arrival.forwarding = (random.chance(25) && !monitors).then_some(forwarding);
            let [old, new] = self.policies.each_ref().map(|policy| evaluate(policy, &arrival, &bundle));
            let parses = Bundle::parse(bundle.as_slice().into()).is_ok();
            let names =
                [&old, &new].map(|result| if parses { name(result.rule) } else { MALFORMED }.to_owned());
            let claim = claims.on(&names);
            *seen.entry((claim, [old.output.is_some(), new.output.is_some()])).or_default() += 1;
            let checked = check_claim(claim, &old, &new, keys).and_then(|()| self.check_proof(&old, &bundle));
            checked.map_err(|cause| {
                let details = [&old, &new].map(|result| result.record.as_ref().map(|record| &record.detail));
                format!("{claim:?} for {names:?}, but {cause}\n{details:?}\nbundle: {}", hex::encode(&bundle))
            })?;
            if claim != Claim::Nothing && old.output.is_some() && new.output.is_some() && parses {
                allowances.note(old.rule, new.rule);
            }
        }
        allowances.check()
    }

    /// A rule that loads in version 2 without `sign_unverified` protects no block that it has not verified.
    fn check_proof(&self, result: &Evaluated, bundle: &[u8]) -> Checked {
        let (text, rule) = (&self.texts[0], &result.rule.treatment);
        let line = text.lines().find(|line| line.contains(&format!("name: {},", name(result.rule))));
        let is_held_to_it =
            text.contains("version: 2") && line.is_some_and(|line| !line.contains("sign_unverified"));
        let verifies_audit = rule.audit.as_ref().is_some_and(|audit| audit.role.verifies());
        let verifies = verifies_audit || rule.require.iter().any(|entry| entry.role != Role::Present);
        let record = result.record.as_ref().filter(|record| record.reason.is_none());
        let Some(record) = record.filter(|_| is_held_to_it && verifies) else { return Ok(()) };
        let arrived = Bundle::parse(bundle.into()).unwrap();
        let done = || record.operations.iter().filter(|operation| operation.result == OperationResult::Ok);
        for added in done().filter(|operation| operation.role == SecurityRole::Source) {
            let code = arrived.block(added.target).map(|block| block.header.block_type);
            let proved = match (added.target, code) {
                (0, _) => record.authenticated,
                (1, _) if verifies_audit => true,
                // The gateway's own block, or a BIB that it hides.
                (_, None | Some(11)) => true,
                _ => done().any(|operation| {
                    operation.role != SecurityRole::Source && operation.target == added.target
                }),
            };
            if !proved {
                return Err(format!("the old file protects block {} unverified", added.target));
            }
        }
        Ok(())
    }
}

fn name(rule: &Rule) -> &str {
    rule.name.as_deref().unwrap_or("default")
}

fn evaluate<'a>(policy: &'a Policy, arrival: &Arrival, bundle: &[u8]) -> Evaluated<'a> {
    let rules = policy.rules();
    let matched = Bundle::parse(bundle.into()).ok().and_then(|parsed| {
        rules.first_match(
            &Traffic::new(&parsed, bundle.len(), arrival.from, arrival.to, arrival.peer).at(arrival.now),
        )
    });
    let rule = matched.map_or(rules.default_rule(), |at| &rules.rules()[at]);
    let Ok(decision) = policy.evaluate(arrival, bundle.into()) else {
        return Evaluated { rule, record: None, output: None };
    };
    let output = if let Outcome::Forward(cleared) = decision.outcome { Some(cleared.to_vec()) } else { None };
    Evaluated { rule, record: Some(decision.record), output }
}

fn check_claim(claim: Claim, old: &Evaluated, new: &Evaluated, keys: &Keys) -> Checked {
    let (before, after) = match (claim, &old.output, &new.output) {
        (Claim::Nothing, ..) | (_, None, None) | (Claim::MoreRestrictive, _, None) => return Ok(()),
        (_, None, Some(_)) => return Err("only the new file forwards it".into()),
        (_, Some(_), None) => return Err("only the old file forwards it".into()),
        (_, Some(before), Some(after)) => (before, after),
    };
    let [was_remembered, is_remembered] = [old, new].map(|result| {
        result.record.as_ref().is_some_and(|record| record.replay.is_some() && record.mode == Mode::Enforce)
    });
    if was_remembered != is_remembered && (was_remembered || claim == Claim::NoDifference) {
        return Err("only one file rejects its replay".into());
    }
    if before == after {
        return Ok(());
    }
    let [before, after] = [before, after].map(|bytes| facts(bytes, &GATEWAY, &keys.all()));
    // All that a more restrictive rule may change is to encrypt more.
    let may_go = |fact: &&Fact| claim == Claim::MoreRestrictive && matches!(fact, Fact::Plaintext(_));
    let may_come = |fact: &&Fact| {
        claim == Claim::MoreRestrictive && matches!(fact, Fact::Operation(Service::Bcb, _, true, _))
    };
    let gone: Vec<_> = before.difference(&after).filter(|fact| !may_go(fact)).collect();
    let come: Vec<_> = after.difference(&before).filter(|fact| !may_come(fact)).collect();
    if gone.is_empty() && come.is_empty() {
        Ok(())
    } else {
        Err(format!("it leaves without {gone:?} and with {come:?}"))
    }
}

/// For each old rule that slows traffic, the rates of the new rules that are said to let no more of it pass.
#[derive(Default)]
struct Allowances<'a>(BTreeMap<&'a str, (Rate, BTreeMap<&'a str, Option<Rate>>)>);

impl<'a> Allowances<'a> {
    fn note(&mut self, old: &'a Rule, new: &'a Rule) {
        let rate = |rule: &Rule| rule.treatment.rate.filter(|_| rule.treatment.mode == Mode::Enforce);
        if let Some(before) = rate(old) {
            self.0.entry(name(old)).or_insert((before, BTreeMap::new())).1.insert(name(new), rate(new));
        }
    }

    /// After a pause, one period's amount passes at once, and then more at the steady speed.
    fn check(&self) -> Checked {
        for (rule, (before, after)) in &self.0 {
            for (limit, seconds) in [0, 1].into_iter().flat_map(|limit| [(limit, 0.0), (limit, 1e6)]) {
                let passes = |rate: Option<Rate>| {
                    let pace: Option<Pace> = rate.and_then(|rate| [rate.bundles, rate.bytes][limit]);
                    pace.map_or(f64::INFINITY, |pace| pace.amount as f64 + pace.per_second() * seconds)
                };
                if after.values().map(|&rate| passes(rate)).sum::<f64>() > passes(Some(*before)) * 1.000_001 {
                    return Err(format!("more of the traffic of {rule} passes in {seconds} s"));
                }
            }
        }
        Ok(())
    }
}

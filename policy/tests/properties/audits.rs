//! `accounted` and `intact` mean that nothing was lost: all that the same path delivers without an attacker arrives.
//!
//! More may arrive. An attacker who is on both sides of a reporter can always carry a bundle around it.

use std::collections::BTreeSet;

use bpgate_bpsec::audit::Fate;
use bpgate_policy::Record;
use bpgate_policy::engine::AuditOutcome;

use crate::attacker::Attacker;
use crate::gateway::{Gateway, Judged, view};
use crate::keys::KEYS;
use crate::random::Random;
use crate::receiver::{Operation, View, describe};
use crate::rule::{Audit, Rule};
use crate::run::{CASES_PER_ROUND, Failure, Finding, Run, demand};
use crate::source::{Sent, twins};
use crate::wire::*;

struct Path {
    strong: bool,
    reporter_encrypts: bool,
    /// The reporters, and then the verifier.
    gateways: Vec<Gateway>,
    /// The two honest bundles as they near each of those.
    honest: Vec<[Vec<u8>; 2]>,
}

/// One honest bundle at both ends of the path.
struct Baseline {
    sourced: View,
    delivered: View,
    record: Record,
}

fn vouches(record: &Record) -> bool {
    record
        .audit
        .as_ref()
        .is_some_and(|audit| matches!(audit.outcome, AuditOutcome::Intact | AuditOutcome::Accounted))
}

/// A gateway in this role that forwards both bundles, its rule, and what it makes of them.
fn draw_hop(
    random: &mut Random,
    audit: &Audit,
    node: u32,
    bundles: &[Vec<u8>; 2],
) -> Option<(Gateway, Rule, [Vec<u8>; 2])> {
    let arriving = view(&bundles[0]);
    (0..5).find_map(|_| {
        let mut rule = Rule { audit: Some(audit.clone()), ..Rule::draw(random, &arriving) };
        if audit.role == "source" && random.chance(70) {
            // So that most of what the source protected comes into the ledger.
            rule = Rule { version: 1, audit: rule.audit, ..Rule::default() };
        }
        if audit.role == "reporter" && random.chance(50) {
            rule.strip_on_every_event(random);
        }
        let gateway = Gateway::of(&rule, node);
        let sent = [gateway.forward(&bundles[0])?, gateway.forward(&bundles[1])?];
        Some((gateway, rule, sent))
    })
}

impl Path {
    fn draw(random: &mut Random) -> Option<Self> {
        let profile = random.pick(&["strong", "strong", "sbam"]);
        let bundles = twins(random, Sent::draw).map(|sent| sent.parts.encode());
        let source = Audit::draw(random, "source", profile);
        let honest = vec![draw_hop(random, &source, 20, &bundles)?.2];
        let mut path =
            Self { strong: profile == "strong", reporter_encrypts: false, gateways: Vec::new(), honest };
        for node in 31..random.pick(&[32, 32, 33]) {
            let reporter = Audit::draw(random, "reporter", profile);
            let (gateway, rule, sent) = draw_hop(random, &reporter, node, path.honest.last()?)?;
            path.reporter_encrypts |= rule.add.iter().any(|entry| entry.service == BCB);
            path.gateways.push(gateway);
            path.honest.push(sent);
        }
        // It requires nothing and allows what it can, so that whatever is caught, the audit caught.
        let members = vec!["on_conflicting: allow".into(), "lapses: {clear_bib: allow}".into()];
        let audit = Some(Audit::draw(random, "verifier", profile));
        path.gateways.push(Gateway::of(&Rule { version: 2, members, audit, ..Rule::default() }, 10));
        Some(path)
    }

    fn baseline(&self, which: usize) -> Result<Baseline, Failure> {
        let delivered = &self.honest.last().unwrap()[which];
        let Judged { record, sent } = self.gateways.last().unwrap().judge(delivered)?;
        let claim = "an honest path raises no alarm at the verifier";
        demand(vouches(&record) && sent.is_some(), claim, || format!("{:?}", record.detail))?;
        Ok(Baseline { sourced: view(&self.honest[0][which]), delivered: view(delivered), record })
    }

    /// Sends the first bundle along with an attacker before some of the gateways. Gives the bundle as it neared
    /// each gateway that it reached, and the verifier's record if it came that far.
    fn attack(
        &self,
        random: &mut Random,
        attacker: &mut Attacker,
        arrivals: &mut Vec<Vec<u8>>,
    ) -> Result<Option<Record>, Failure> {
        // Most attacks start before a reporter, since only one that misleads a reporter can get past the verifier.
        let reporters = self.gateways.len() - 1;
        let first = if random.chance(85) { random.below(reporters) } else { reporters };
        let mut bundle = self.honest[first][0].clone();
        arrivals.extend(self.honest[..first].iter().map(|[honest, _]| honest.clone()));
        for (place, gateway) in self.gateways.iter().enumerate().skip(first) {
            let mut parts = Parts::read(&bundle).unwrap();
            if place > first && random.chance(50) {
                attacker.withdraw(&mut parts);
            }
            if place == first || random.chance(20) {
                parts = attacker.attack(random, &parts, &Parts::read(&self.honest[place][1]).unwrap());
            }
            // `sbam` does not bind a report to its ledger: see the profiles in docs/audit.md.
            if place == first && place < reporters && self.strong && random.chance(15) {
                parts = attacker.forge_ledger(&parts).unwrap_or(parts);
            }
            attacker.steps.push("|");
            arrivals.push(parts.encode());
            match gateway.judge(&arrivals[place])? {
                Judged { record, .. } if place == reporters => return Ok(Some(record)),
                Judged { sent: Some(sent), .. } => bundle = sent,
                Judged { sent: None, .. } => break,
            }
        }
        Ok(None)
    }

    fn check(&self, baselines: &[Baseline], arrived: &View, record: &Record) -> Finding {
        let primary = arrived.wire.primary_fields();
        let baseline = baselines.iter().find(|baseline| baseline.sourced.wire.primary_fields() == primary);
        let baseline = baseline.ok_or(("the primary block is the source's", String::new()))?;
        let (usual, reported) = (baseline.removals(&baseline.record), baseline.removals(record));
        let claim = "no removal is reported that the attacker brought about";
        demand(reported.is_subset(&usual), claim, || {
            format!("{reported:?}, and without the attacker {usual:?}")
        })?;
        // `sbam` does not cover a reporter's BCB, and so not what is under it: see the profiles in docs/audit.md.
        if !self.strong && self.reporter_encrypts {
            return Ok(());
        }
        let Baseline { sourced, delivered, .. } = baseline;
        let is_as_delivered = |number| arrived.wire.block(number) == delivered.wire.block(number);
        let is_in_sight = |number| !self.strong || !arrived.is_masked(number);
        // The ledger's own BIB is not in the ledger.
        let covered = sourced.operations.iter().filter(|ours| ours.key != Some("ledger"));
        for operation in covered.filter(|ours| delivered.operations.iter().any(|found| found.is(ours))) {
            let is_it = |found: &Operation| {
                found.is(operation) && (is_in_sight(found.holder) || is_as_delivered(found.holder))
            };
            let is_there =
                arrived.operations.iter().any(is_it) || operation.hidden && is_as_delivered(operation.holder);
            demand(is_there, "every covered operation arrives", || operation.to_string())?;
        }
        for block in delivered.plain.blocks.iter().filter(|block| self.covers(sourced, block.number)) {
            let is_there = arrived.plain.block(block.number) == Some(block) || is_as_delivered(block.number);
            demand(is_there, "every covered block arrives", || format!("block {}", block.number))?;
        }
        Ok(())
    }

    /// Whether the ledger has an entry for this block, which is not a security block.
    fn covers(&self, sourced: &View, number: u64) -> bool {
        let is_protected = || sourced.operations.iter().any(|found| found.target == number && !found.hidden);
        number == PAYLOAD
            || self.strong && matches!(sourced.wire.kind_of(number), Some(193 | 194)) && is_protected()
    }

    fn describe(&self, arrivals: &[Vec<u8>]) -> String {
        let hops = self.gateways.iter().zip(arrivals).zip(&self.honest);
        hops.map(|((gateway, bundle), [honest, _])| {
            format!("---\n{}{}", describe("honest", honest, &KEYS), gateway.describe(bundle))
        })
        .collect()
    }
}

impl Baseline {
    /// The removed blocks and operations of a trail, by service and content block. Security blocks are left out of
    /// the names, since the numbers that reporters give them depend on which are free.
    fn removals(&self, record: &Record) -> BTreeSet<(Option<u64>, u64)> {
        let trail = record.audit.iter().flat_map(|audit| &audit.trail);
        let removed = trail.filter(|line| line.fate == Fate::Removed);
        let is_content = |number| self.sourced.wire.kind_of(number).is_some_and(|kind| kind != BIB);
        let mut found = BTreeSet::new();
        for line in removed {
            let service = line.service.map(|service| service.block_type());
            // A BIB that the trail knows only as ciphertext stands for the operations in it.
            let hidden = self
                .sourced
                .operations
                .iter()
                .filter(|found| line.target.is_none() && found.holder == line.block);
            let targets = line.target.into_iter().chain(hidden.map(|found| found.target));
            let named = targets.chain(service.is_none().then_some(line.block));
            found.extend(named.filter(|&number| is_content(number)).map(|number| (service, number)));
        }
        found
    }
}

fn round(random: &mut Random, run: &mut Run) {
    let Some(path) = Path::draw(random) else { return };
    let baselines = match (0..2).map(|which| path.baseline(which)).collect::<Result<Vec<_>, _>>() {
        Ok(baselines) => baselines,
        Err(failure) => {
            let arrivals: Vec<_> = path.honest.iter().map(|[honest, _]| honest.clone()).collect();
            return run.case(Err(failure), || path.describe(&arrivals));
        }
    };
    run.count("honest paths", true);
    for _ in 0..CASES_PER_ROUND {
        let (mut attacker, mut arrivals) = (Attacker::default(), Vec::new());
        let finding = path.attack(random, &mut attacker, &mut arrivals).and_then(|record| {
            run.count("reaches the verifier", record.is_some());
            let Some(record) = record.filter(vouches) else { return Ok(()) };
            run.count("vouched for", true);
            run.count("accounted", record.audit.as_ref().unwrap().outcome == AuditOutcome::Accounted);
            path.check(&baselines, &view(arrivals.last().unwrap()), &record)
        });
        run.case(finding, || format!("the attacker: {:?}\n{}", attacker.steps, path.describe(&arrivals)));
    }
}

#[test]
fn accounted_means_that_nothing_was_lost_and_an_honest_path_raises_no_alarm() {
    Run::of(round).conclude(&[
        ("honest paths", 5),
        ("reaches the verifier", 20),
        ("vouched for", 6),
        ("accounted", 4),
    ]);
}

//! What the gateway vouches for, in its record or with its own keys, is what the source wrote.

use bpgate_bpsec::Service;
use bpgate_policy::engine::{OperationResult, SecurityRole};

use crate::contexts::SCOPE_PRIMARY;
use crate::gateway::{Judged, Round, view};
use crate::keys::KEYS;
use crate::random::Random;
use crate::receiver::View;
use crate::rule::{Audit, Entry};
use crate::run::{Finding, Run, demand};
use crate::source::Sent;
use crate::wire::*;

const SIGNED: &str = "a block that a verifying rule protects is the source's";

/// The one of `sources` that has this bundle's primary block.
pub fn origin<'a>(sources: &'a [Sent], bundle: &View) -> Option<&'a Sent> {
    let primary = bundle.wire.primary_fields();
    sources.iter().find(|sent| sent.primary == primary)
}

/// Whether the source wrote the block `number`; with `bound`, for the bundle that has this primary block.
pub fn is_genuine(sources: &[Sent], bundle: &View, number: u64, bound: bool) -> bool {
    match bundle.plain.block(number) {
        None => origin(sources, bundle).is_some(),
        Some(block) if bound => origin(sources, bundle).is_some_and(|sent| sent.wrote(block)),
        Some(block) => sources.iter().any(|sent| sent.wrote(block)),
    }
}

fn check_record(round: &Round, run: &mut Run, arrived: &View, judged: &Judged) -> Finding {
    let (record, is_authentic) = (&judged.record, origin(&round.sources, arrived).is_some());
    run.count("authenticated", record.authenticated);
    run.count("replay ids", record.replay.is_some());
    demand(
        is_authentic || !record.authenticated,
        "an authenticated primary block is the source's",
        String::new,
    )?;
    demand(is_authentic || record.replay.is_none(), "a replay id is the source's", String::new)?;
    let checks = record.operations.iter().filter(|done| done.role != SecurityRole::Source);
    for done in checks.filter(|done| done.result == OperationResult::Ok) {
        let service = if done.service == Service::Bib { BIB } else { BCB };
        let entry = arrived.wire.kind_of(done.target).and_then(|kind| round.rule.requirement(service, kind));
        // The others are hidden BIBs and manifests.
        let Some(entry) = entry else { continue };
        let bound = entry.scope.is_none_or(|scope| scope & SCOPE_PRIMARY != 0);
        let claim = "a block that is recorded as verified is the source's";
        demand(is_genuine(&round.sources, arrived, done.target, bound), claim, || format!("{done:?}"))?;
    }
    Ok(())
}

fn check_additions(round: &Round, run: &mut Run, sent: &View) -> Finding {
    let Round { rule, sources, .. } = round;
    // A rule that verifies nothing is a security source.
    if !rule.require.iter().any(Entry::verifies) && !rule.audit.as_ref().is_some_and(Audit::verifies) {
        return Ok(());
    }
    for added in
        sent.operations.iter().filter(|found| found.key.is_some_and(|key| key.starts_with("gateway")))
    {
        let kind = sent.wire.kind_of(added.target).unwrap();
        // A BIB is encrypted with its target, and a forwarding node writes the hop-by-hop blocks itself.
        let holds = if kind == BIB || rule.forwarding && HOP_BY_HOP.contains(&kind) {
            kind == BIB || !added.covers_primary() || origin(sources, sent).is_some()
        } else {
            run.count("verified, then protected", true);
            is_genuine(sources, sent, added.target, added.covers_primary())
        };
        demand(holds, SIGNED, || added.to_string())?;
    }
    // A ledger ties the payload to the primary block, as a BIB with that block in scope does.
    if rule.audit.as_ref().is_some_and(|audit| audit.role == "source") {
        let claim = "the payload that a verifying rule enters in a ledger is the source's";
        demand(is_genuine(sources, sent, PAYLOAD, true), claim, String::new)?;
    }
    Ok(())
}

fn round(version: u8, random: &mut Random, run: &mut Run) {
    let drawn = Round::draw(random, |random, rule| {
        (rule.version, rule.sign_unverified, rule.monitor) = (version, false, false);
        // Most other additions would be refused.
        if random.chance(70) {
            rule.add_over_what_is_verified(random);
        }
    });
    let Some(round) = drawn else { return };
    round.check(random, run, |run, bundle, judged| {
        let Some(arrived) = View::of(bundle, &KEYS) else { return Ok(()) };
        judged.sent.as_ref().map_or(Ok(()), |sent| check_additions(&round, run, &view(sent)))?;
        check_record(&round, run, &arrived, &judged)
    });
}

#[test]
fn under_version_2_the_gateway_vouches_only_for_what_the_source_wrote() {
    Run::of(|random, run| round(2, random, run)).conclude(&[
        ("forwarded", 18),
        ("edited", 12),
        ("authenticated", 12),
        ("verified, then protected", 4),
    ]);
}

/// This is why there is a version 2, and it shows that the attacker and the oracle can find such a case.
#[test]
fn under_version_1_a_rule_can_be_made_to_sign_what_the_source_did_not_write() {
    assert!(Run::fixed(|random, run| round(1, random, run)).failures.contains_key(SIGNED));
}

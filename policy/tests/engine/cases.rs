//! The inputs in `../shared/cases`. Each has a test of its kind elsewhere, which makes its own bundles.

use std::path::Path;

use bpgate_bpsec::KeySet;
use bpgate_bundle::DtnTime;
use bpgate_policy::{Arrival, Decision};

use crate::support::*;

/// 2027-01-01.
const THEN: DtnTime = DtnTime(852_076_800_000);

fn evaluate(folder: &Path, rules: &str, bundle: &[u8]) -> Decision {
    let keys =
        std::fs::read_to_string(folder.join("keys.json")).map(|text| KeySet::from_jwks(&text).unwrap());
    let policy = file_with(&std::fs::read_to_string(folder.join(rules)).unwrap(), &keys.unwrap_or_default());
    let mut arrival = Arrival::new("a", "b", THEN);
    arrival.explain = true;
    policy.evaluate(&arrival, bundle.into()).unwrap()
}

fn case(name: &str, rules: &str) -> Option<Decision> {
    let folder = bpgate_skip::shared(&format!("cases/{name}"))?;
    Some(evaluate(&folder, rules, &std::fs::read(folder.join("bundle.cbor")).unwrap()))
}

#[test]
fn each_case_is_rejected_for_its_cause() {
    for (name, rules, reason, cause) in [
        ("audit-made-up-bcb", "rules.yaml", 15, "a BCB that no manifest names"),
        ("strip-takes-a-signature", "rules.yaml", 16, "may cover it and others"),
        ("cose-scope-broken", "rules.yaml", 16, "would break BIB 3"),
        ("order-of-entries", "rules.yaml", 15, "BCB on block 3"),
        ("order-of-entries", "swapped.yaml", 15, "BCB on block 3"),
        ("age-removed", "rules.yaml", 1, "no readable age"),
        ("bare-primary-out", "rules.yaml", 16, "neither a CRC nor a BIB"),
        ("bcb-with-hmac-context", "rules.yaml", 13, "not assigned by IANA"),
    ] {
        let Some(decision) = case(name, rules) else { return };
        assert_rejected(&decision, reason, cause);
    }
}

#[test]
fn the_shared_iv_is_said_to_expose_plaintext() {
    let Some(decision) = case("shared-iv", "rules.yaml") else { return };
    assert!(decision.record.steps.iter().any(|step| step.contains("exposes plaintext")));
}

/// Its pairs were written by version 0.1.0.
#[test]
fn an_audited_bundle_of_the_released_format_passes_a_reporter_and_the_acceptor() {
    let Some(folder) = bpgate_skip::shared("cases/audit-made-up-bcb") else { return };
    let reported =
        output(&evaluate(&folder, "rules.yaml", &std::fs::read(folder.join("honest.cbor")).unwrap()));
    let accepted = evaluate(&folder, "last.yaml", &reported);
    assert_eq!(block_types(&output(&accepted)), [11, 1]);
    let trail = accepted.record.audit.unwrap().trail;
    assert!(trail.iter().any(|line| line.node.is_some()) && trail.iter().all(|line| line.verified.is_none()));
}

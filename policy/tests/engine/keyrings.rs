//! Keys that an EID chooses, and the record of which key did what.

use bpgate_bundle::{Eid, bundle_flags};
use bpgate_policy::{Decision, Policy, RuleSet, Surroundings};

use crate::audit_support::{SIGN, STRONG, at};
use crate::support::*;

const RINGS: &str = "version: 2\ndefault: reject\nkeyrings:
  sign: {ipn:20.*: [expired, hmac], ipn:21.*: hmac2, ipn:22.*: expired}
  hide: {ipn:10.*: aes, ipn:20.*: aes, ipn:21.*: aes2}\n";

fn fleet(rule: &str) -> Policy {
    file_with(&format!("{RINGS}rules: {{name: r, {rule}}}"), &keys())
}

fn under(rule: &str, bundle: &[u8]) -> Decision {
    fleet(rule).evaluate(&arrival(), bundle.into()).unwrap()
}

fn from(source: u32) -> Vec<u8> {
    bpgate_bundle::BundleBuilder::new(Eid::ipn(source, 1), Eid::ipn(10, 1))
        .created(NOW, 0)
        .payload(PAYLOAD)
        .build()
}

fn signed(source: u32, signer: u32, key: &str) -> Vec<u8> {
    output(&at(signer, &format!("add: {{bib: payload, key: {key}}}"), &from(source)))
}

fn keys_used(decision: &Decision) -> Vec<Option<&str>> {
    decision.record.operations.iter().map(|operation| operation.key.as_deref()).collect()
}

#[test]
fn a_key_passes_only_for_its_own_row() {
    for key in ["by_source: sign", "by_security_source: sign"] {
        let rule =
            format!("require: {{bib: payload, role: verifier, key: {{{key}}}, security_source: source}}");
        assert_eq!(keys_used(&under(&rule, &signed(20, 20, "hmac"))), [Some("hmac")]);
        assert_eq!(keys_used(&under(&rule, &signed(21, 21, "hmac2"))), [Some("hmac2")]);
        assert_eq!(keys_used(&under(&rule, &signed(21, 21, "hmac"))), [None]);
        assert_rejected(&under(&rule, &signed(21, 21, "hmac")), 15, "does not match");
        assert_rejected(&under(&rule, &signed(21, 20, "hmac")), 12, "another security source");
        assert_rejected(&under(&rule, &signed(23, 23, "hmac")), 12, "no row for");
        assert_rejected(&under(&rule, &from(20)), 12, "there is no BIB");
        let expired = under(&format!("on_failed: allow, {rule}"), &signed(22, 22, "hmac"));
        assert_rejected(&expired, 15, "key expired expired");
        assert!(expired.record.no_valid_key);
    }
}

#[test]
fn an_addition_takes_its_row_or_rejects() {
    let rule = "add: [{bib: payload, key: {by_source: sign}}, {bcb: payload, key: {by_destination: hide}}]";
    let decision = under(rule, &from(20));
    assert_eq!(keys_used(&decision), [Some("hmac"), Some("aes"), Some("aes")]);
    assert!((output(&decision).len() - from(20).len()) as u64 <= fleet(rule).headroom());
    assert_rejected(&under(rule, &from(23)), 10, "no row for the source, ipn:23.1");
    assert!(fleet(rule).evaluate(&arrival(), from(22).as_slice().into()).is_err());
    let record = serde_json::to_value(&decision.record).unwrap();
    assert_eq!(record["operations"][0]["key"], "hmac");
}

#[test]
fn a_hidden_bib_opens_with_its_row_and_is_not_spared_by_a_made_up_source() {
    let hidden = output(&at(21, "add: {bcb: payload, key: aes2}", &signed(21, 21, "hmac2")));
    let bcb = "{bcb: payload, role: acceptor, key: {by_security_source: hide}}";
    let both = format!("require: [{bcb}, {{bib: payload, role: acceptor, key: {{by_source: sign}}}}]");
    assert_eq!(output(&under(&both, &hidden)), from(21));
    let hiding = parse(&hidden).blocks_of_type(12).map(|block| block.header.number).max().unwrap();
    let renamed = edit(&hidden, |bundle| {
        let data = bundle.data_mut(hiding).unwrap();
        assert_eq!(std::mem::replace(&mut data[7], 23), 21);
    });
    assert_rejected(&under(&format!("require: {bcb}"), &renamed), 15, "no row");
    let by_own_node = format!("require: {}", bcb.replace("role:", "security_source: source, role:"));
    assert_rejected(&under(&by_own_node, &renamed), 15, "another security source");
}

#[test]
fn a_report_without_a_row_is_not_sent() {
    let text =
        format!("{RINGS}report: always\nprotect_reports: {{bib: payload, key: {{by_destination: sign}}}}");
    let policy = file_with(&text, &keys());
    let request = |node| {
        let bundle = builder().flags(bundle_flags::REPORT_DELETION).report_to(Eid::ipn(node, 1)).build();
        policy.evaluate(&arrival(), bundle.as_slice().into()).unwrap().report
    };
    assert!(request(23).is_none());
    let report = policy.status_report(&request(21).unwrap(), NOW, 0).unwrap().to_vec();
    forward("require: {bib: payload, role: verifier, key: hmac2}", &report);
}

#[test]
fn the_pairs_of_an_audit_name_their_keys() {
    let sourced = at(20, &STRONG.rule("source", "ledger", SIGN), &plain());
    assert_eq!(keys_used(&sourced), [Some("hmac"), Some("ledger")]);
    let reported = STRONG.reporter(2, "strip: {bib: payload}", &output(&sourced));
    assert_eq!(keys_used(&reported), [Some("report-2")]);
    assert_eq!(keys_used(&STRONG.verify(&output(&reported))), [Some("ledger"), Some("report-2")]);
}

#[test]
fn a_public_key_in_any_row_makes_the_rule_slow() {
    let text = "default: reject\nkeyrings: {k: {ipn:20.*: bytes32, ipn:21.*: p256}}
rules: {name: r, require: {bib: payload, role: verifier, key: {by_source: k}}}";
    let policy = file_with(text, &crate::cose_support::keys_holding(&[]));
    assert!(policy.is_slow_for(&arrival(), &mut from(21).as_slice().into()));
}

#[test]
fn every_row_is_checked_as_a_list_of_keys_is() {
    for (rule, cause) in [
        (
            "require: {bib: payload, role: verifier, key: {by_source: hide}}",
            "the key `aes2` cannot check this BIB",
        ),
        (
            "add: {bib: payload, key: {by_source: sign}}, audit: {role: source, key: hmac2}",
            "is an audit key and is also",
        ),
        (
            "require: {bib: payload, role: acceptor, key: hmac, scope: []}, add: {bcb: payload, key: {by_destination: hide}, scope: []}",
            "with a key that the primary block chooses",
        ),
        ("add: {bib: payload, key: {by_source: sing}}", "did you mean `sign`"),
        ("add: {bib: payload, key: {by_source: sign, by_destination: sign}}", "or one of `by_source`"),
    ] {
        let text = format!("{RINGS}rules: {{name: r, {rule}}}");
        let errors =
            RuleSet::parse_with_keys("rules.yaml", text.as_bytes(), &keys()).unwrap_err().to_string();
        assert!(errors.contains(cause), "{errors}");
    }
}

#[test]
fn check_warns_where_one_source_can_speak_for_another() {
    for (matching, entry, warns) in [
        ("source: [ipn:20.*, ipn:21.*]", "key: [hmac, hmac2]", true),
        ("", "key: [hmac, hmac2], security_source: [ipn:20.0, ipn:21.0]", true),
        ("", "key: [hmac, hmac2], security_source: source", true),
        ("source: [ipn:20.*, ipn:21.*]", "key: hmac, security_source: source", true),
        ("source: ipn:20.*", "key: hmac, security_source: source", false),
        ("", "key: [hmac, hmac2, hmac384]", true),
        ("", "key: {by_security_source: sign}", true),
        ("", "key: {by_security_source: sign}, security_source: source", false),
        ("", "key: {by_source: sign}", false),
        ("", "key: [hmac, hmac2]", false),
        ("source: ipn:20.*", "key: [hmac, hmac2, hmac384]", false),
        ("source: [ipn:20.*, ipn:21.*]", "key: [hmac, hmac2], security_source: ipn:9.0", false),
    ] {
        let policy =
            fleet(&format!("match: {{{matching}}}, require: {{bib: payload, role: verifier, {entry}}}"));
        let warnings = policy.rules().lint(Surroundings::default()).to_string();
        assert_eq!(warnings.contains("lets the key of one source speak"), warns, "{matching} {entry}");
        assert_eq!(warnings.contains("`expired` is also in the row"), entry.contains("sign"));
    }
}

#[test]
fn check_warns_of_rows_that_share_their_keys() {
    for (service, ring, warning) in [
        ("bcb", "{ipn:20.*: [aes, aes2], ipn:21.*: [aes, aes2]}", "`aes2` is also in the row"),
        ("bib", "{'ipn:[20-29].*': [hmac, hmac2, hmac384]}", "give each source a row of its own"),
        ("bib", "{'ipn:[20-29].*': [hmac, hmac2], ipn:30.*: hmac384}", ""),
    ] {
        let rule =
            format!("{{name: r, require: {{{service}: payload, role: verifier, key: {{by_source: r}}}}}}");
        let policy = file_with(
            &format!("version: 2\ndefault: reject\nkeyrings: {{r: {ring}}}\nrules: {rule}"),
            &keys(),
        );
        let found = policy.rules().lint(Surroundings { keys: Some(&keys()), links: None }).to_string();
        assert!(found.contains(warning) && found.is_empty() == warning.is_empty(), "{found}");
    }
}

//! When a status report is sent, and what it says.

use bpgate_bundle::bundle_flags::{ADMIN_RECORD, REPORT_DELETION, REPORT_RECEPTION};
use bpgate_bundle::{Eid, Status, StatusReport};

use crate::support::*;

fn report(rule: &str, bundle: &[u8]) -> Option<(Status, u64)> {
    judge(rule, bundle).report.map(|request| (request.content.asserted[0].0, request.content.reason.0))
}

#[test]
fn a_report_needs_the_rules_leave_and_the_bundles_request() {
    let asking = |flags| builder().flags(flags);
    let deny = "action: reject, report: always";
    assert_eq!(
        report(deny, &asking(REPORT_DELETION | REPORT_RECEPTION).build()),
        Some((Status::Deleted, 10))
    );
    assert_eq!(report(deny, &asking(REPORT_RECEPTION).build()), Some((Status::Received, 10)));
    assert_eq!(report("action: reject", &asking(REPORT_DELETION).build()), None);
    assert_eq!(report(deny, &plain()), None);
    assert_eq!(report(deny, &asking(REPORT_DELETION | ADMIN_RECORD).build()), None);
    assert_eq!(report(deny, &asking(REPORT_DELETION).report_to(Eid::Null).build()), None);
    assert_eq!(
        report(&format!("{deny}, mode: monitor"), &asking(REPORT_DELETION | REPORT_RECEPTION).build()),
        None
    );
}

#[test]
fn an_event_on_a_forwarded_bundle_is_reported_as_a_reception() {
    let signed = |flags| forward("add: {bib: payload, key: hmac}", &builder().flags(flags).build());
    assert_eq!(report("report: always", &signed(REPORT_RECEPTION)), Some((Status::Received, 14)));
    assert_eq!(report("report: always", &signed(REPORT_DELETION)), None);
    assert_eq!(report("report: always", &builder().flags(REPORT_RECEPTION).build()), None);
}

#[test]
fn verified_reports_need_an_authentic_primary_block_whatever_else_went_wrong() {
    let signed = forward("add: {bib: primary, key: hmac}", &builder().flags(REPORT_DELETION).build());
    let conflicting = with_block(&signed, 11, 0, "8109 01 00 8202820900 81 80");
    let rule = |key| {
        format!(
            "report: verified, require: [{{bib: primary, role: verifier, key: {key}}}, {{bcb: payload, role: present}}]"
        )
    };
    assert_eq!(report(&rule("hmac"), &signed), Some((Status::Deleted, 12)));
    assert_eq!(report(&rule("hmac"), &conflicting), Some((Status::Deleted, 16)));
    assert_eq!(events(&judge(&rule("hmac"), &conflicting)), ["conflicting:9:reject"]);
    assert_eq!(report(&rule("hmac2"), &signed), None);
    assert_eq!(report(&rule("hmac2"), &conflicting), None);
}

#[test]
fn a_report_goes_to_the_report_to_endpoint_with_its_protection() {
    let text = "default: reject\nreport: always\nprotect_reports: [{bib: payload, key: hmac}, {bcb: payload, key: aes}]";
    let policy = file_with(text, &keys());
    let mut damaged = builder().flags(REPORT_DELETION).report_to(Eid::ipn(20, 7)).created(NOW, 5).build();
    damaged.push(0);
    let request = policy.evaluate(&arrival(), damaged.as_slice().into()).unwrap().report.unwrap();
    let sent = policy.status_report(&request, NOW, 0).unwrap().to_vec();

    let open = "conformance: strict, require: [{bib: payload, role: acceptor, key: hmac}, {bcb: payload, role: acceptor, key: aes}]";
    let bundle = parse(&forward(open, &sent));
    let primary = bundle.primary();
    assert_eq!(
        (primary.flags, &primary.source, &primary.destination),
        (ADMIN_RECORD, &Eid::ipn(2, 0), &Eid::ipn(20, 7))
    );
    let content = StatusReport::from_payload(bundle.payload()).unwrap();
    assert_eq!((content.reason.0, content.source, content.created.sequence), (8, Eid::ipn(20, 1), 5));
}

#[test]
fn a_failed_operation_is_reported_with_reason_15() {
    let asking = builder().flags(REPORT_DELETION | REPORT_RECEPTION).block(193, 0, [1]).build();
    for (service, key) in [("bib", "hmac"), ("bcb", "aes")] {
        let secured = forward(&format!("add: {{{service}: [payload, 193], key: {key}}}"), &asking);
        let rule = format!(
            "report: always, on_failed: strip_target, require: {{{service}: [payload, 193], role: acceptor, key: {key}}}"
        );
        assert_eq!(report(&rule, &tamper(&secured, 1)), Some((Status::Deleted, 15)));
        assert_eq!(report(&rule, &tamper(&secured, 2)), Some((Status::Received, 15)));
    }
}

#[test]
fn the_primary_block_is_authenticated_for_a_report_by_entries_after_the_one_that_rejects() {
    let asking = builder().flags(REPORT_DELETION).block(193, 0, [1]).build();
    let sent = forward("add: [{bib: 193, key: hmac}, {bcb: 193, key: aes, scope: none}]", &asking);
    let rule = |key| {
        format!(
            "report: verified, require: [{{bcb: payload, role: present}}, {{bcb: 193, role: acceptor, key: aes}}, \
             {{bib: 193, role: verifier, key: {key}}}]"
        )
    };
    assert_eq!(report(&rule("hmac"), &sent), Some((Status::Deleted, 12)));
    assert_eq!(report(&rule("hmac2"), &sent), None);
    assert_eq!(judge(&rule("hmac"), &sent).record.operations.len(), 0);
}

#[test]
fn a_bundle_that_would_leave_too_large_is_rejected_and_reported_as_it_arrived() {
    let (bundle, rule) =
        (builder().flags(REPORT_DELETION).build(), "report: always, add: {bcb: payload, key: aes}");
    let len = forward(rule, &bundle).len() as u64;
    let within = |rule: &str, max_len| {
        let mut arrival = arrival();
        (arrival.max_len, arrival.keep_original) = (Some(max_len), true);
        policy_with(rule, &keys()).evaluate(&arrival, bundle.as_slice().into()).unwrap()
    };
    assert_eq!(output(&within(rule, len)).len() as u64, len);
    assert_eq!(output(&within(&format!("mode: monitor, {rule}"), 1)), bundle);
    let decision = within(rule, len - 1);
    assert_rejected(&decision, 10, "too large");
    assert_eq!((decision.oversize, decision.record.tally[1].good_sent.blocks), (Some(len), 0));
    assert_eq!(decision.report.unwrap().content.asserted[0].0, Status::Deleted);
    assert!(matches!(decision.outcome, bpgate_policy::Outcome::Reject { received } if received == bundle));
}

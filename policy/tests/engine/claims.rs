//! What a bundle says of its times, its size and its record, and the gateway's own clock.

use bpgate_bundle::{DtnTime, Reason, Status, StatusReport, bundle_flags};
use bpgate_policy::Surroundings;
use bpgate_policy::rules::Schedule;

use crate::audit_support::masked;
use crate::support::*;

fn matches(matching: &str, bundle: &[u8]) -> bool {
    judge(&format!("match: {{{matching}}}"), bundle).record.rule.is_some()
}

fn time(text: &str) -> DtnTime {
    *DtnTime::parse_period(text).unwrap().start()
}

#[test]
fn each_limit_on_times_takes_its_bound_and_nothing_past_it() {
    let created = |offset: i64| builder().created(DtnTime(NOW.0.saturating_add_signed(offset)), 0).build();
    let clockless = || builder().created(DtnTime(0), 0);
    for (key, within, past) in [
        ("max_lifetime", builder().lifetime(5000).build(), builder().lifetime(5001).build()),
        ("max_age", created(-5000), created(-5001)),
        ("max_age", clockless().age(5000).build(), clockless().age(5001).build()),
        ("max_age", created(9000), forward("add: {bcb: age, key: aes}", &clockless().age(1).build())),
        ("max_future", created(5000), created(5001)),
        ("max_future", clockless().age(1).build(), clockless().build()),
    ] {
        assert_eq!(forward(&format!("{key}: 5s"), &within), within);
        assert_rejected(&judge(&format!("{key}: 5s"), &past), 10, key);
        assert_eq!(forward(&format!("{key}: off"), &past), past);
    }
}

#[test]
fn a_window_includes_its_start_and_a_bare_last_day() {
    assert_eq!(time("2025-05-08T06:13:20Z"), NOW);
    for (during, holds) in [
        ("2025-05-08/2025-05-08", true),
        ("../2025-05-07", false),
        ("2025-128T06:13:20Z/..", true),
        ("2025-128T06:13:20.001Z/..", false),
        ("../2025-05-08T06:13:20Z", false),
        ("2025-05-08 08:13+02:00 / 2025-05-08 08:14+02:00", true),
        ("[2020-01-01/2020-12-31, 2025-001/2025-365]", true),
    ] {
        assert_eq!(matches(&format!("during: {during}"), &plain()), holds, "{during}");
    }
}

#[test]
fn a_rule_tells_when_it_next_starts_or_ends() {
    let policy = policy_with(
        "match: {during: [2027-01-01/2027-01-31, 2027-02-01/2027-02-02, 2028-001/2028-001]}",
        &keys(),
    );
    for (now, expected) in [
        ("2026-12-31", Schedule::Starts(time("2027-01-01"))),
        ("2027-01-01", Schedule::Ends(time("2027-02-03"))),
        ("2027-02-03", Schedule::Starts(time("2028-01-01"))),
        ("2028-01-02", Schedule::Ended),
    ] {
        assert_eq!(policy.rules().schedule(0, time(now)), Some(expected));
        let warnings = policy.rules().lint_at(Surroundings::default(), time(now)).to_string();
        assert_eq!(warnings.contains("its last window ended at 2028-01-02"), expected == Schedule::Ended);
    }
}

#[test]
fn a_fragment_counts_as_its_total_and_must_not_overrun_it() {
    assert!(matches("min_payload: 14, max_payload: 14", &plain()));
    assert!(!matches("max_payload: 13", &plain()) && !matches("min_payload: 15", &plain()));
    let last = builder().fragment(86, 100).build();
    assert!(matches("min_payload: 100", &last) && !matches("max_payload: 99", &last));
    for (offset, total) in [(87, 100), (0, 13), (u64::MAX, u64::MAX)] {
        assert_rejected(&judge("action: forward", &builder().fragment(offset, total).build()), 8, "overrun");
    }
}

#[test]
fn a_record_matches_its_type_only_if_it_can_be_read_and_cannot_dodge_a_rejection() {
    let record = |payload: &[u8]| builder().flags(bundle_flags::ADMIN_RECORD).payload(payload);
    let report =
        StatusReport::about(parse(&plain()).primary(), 0, Status::Deleted, Reason(1), NOW).to_payload();
    let (readable, signal) = (record(&report).build(), record(b"\x82\x0d\xa0").build());
    assert!(matches("admin_record: status_report", &readable) && matches("admin_record: [1, 13]", &signal));
    assert!(!matches("admin_record: status_report", &signal));
    assert!(!matches("admin_record: status_report", &builder().payload(report.clone()).build()));

    let denying =
        file_with("default: forward\nrules: {name: r, match: {admin_record: 13}, action: reject}", &keys());
    let is_denied =
        |bundle: &[u8]| denying.evaluate(&arrival(), bundle.into()).unwrap().record.rule.is_some();
    assert!(is_denied(&signal) && !is_denied(&readable) && !is_denied(&plain()));
    for unreadable in [
        record(b"\x82\x01\x43any").build(),
        record(&[report.as_slice(), b"more"].concat()).build(),
        record(b"\x82\x0d\xa0\x00").build(),
        record(&report).fragment(0, 1000).build(),
        masked(&readable, 1),
        forward("add: {bcb: payload, key: aes}", &signal),
    ] {
        assert!(matches("admin_record: true", &unreadable) && !matches("admin_record: [1, 13]", &unreadable));
        assert!(is_denied(&unreadable));
    }
}

//! The order of entries never changes a verdict, and where several could apply, the strictest does.

use bpgate_bundle::block_type::BIB;

use crate::support::*;

/// The decisions under both orders of two entries, which must agree.
fn under_both_orders(key: &str, entries: [&str; 2], bundle: &[u8]) -> bpgate_policy::Decision {
    let [first, second] =
        [[0, 1], [1, 0]].map(|[a, b]| judge(&format!("{key}: [{}, {}]", entries[a], entries[b]), bundle));
    assert_eq!((events(&first), &first.record.detail), (events(&second), &second.record.detail));
    first
}

#[test]
fn a_damaged_hidden_bib_gets_the_strictest_action_of_the_entries_that_it_may_go_with() {
    let sent = forward("add: [{bib: payload, key: hmac}, {bcb: [payload, 193], key: aes}]", &extended());
    let damaged = tamper(&sent, parse(&sent).blocks_of_type(BIB).next().unwrap().header.number);
    let entries = [
        "{bcb: payload, role: acceptor, key: aes}",
        "{bcb: 193, role: acceptor, key: aes, on_failed: strip_target}",
    ];
    assert_rejected(&under_both_orders("require", entries, &damaged), 15, "BCB on block 3");
}

#[test]
fn an_unreadable_block_gets_the_strictest_action_of_its_service() {
    let unreadable = with_block(&extended(), BIB, 0, "ff");
    let rule = |entry| {
        format!(
            "on_conflicting: strip_operation, on_missing: allow, require: {{{entry}, role: present, on_conflicting: reject}}"
        )
    };
    assert_rejected(&judge(&rule("bib: 193"), &unreadable), 16, "cannot be read");
    assert_eq!(forward(&rule("bcb: 193"), &unreadable), extended());
}

#[test]
fn two_faults_give_one_reason() {
    let bundle = tamper(&forward("add: {bib: 193, key: hmac}", &extended()), 2);
    let entries = ["{bib: payload, role: present}", "{bib: 193, role: verifier, key: hmac}"];
    assert_rejected(&under_both_orders("require", entries, &bundle), 12, "the payload");
    let entries = ["{bib: 193, key: hmac2}", "{bib: payload, key: hmac384}"];
    assert_rejected(&under_both_orders("add", entries, &bundle), 16, "another BIB");
}

#[test]
fn no_action_changes_what_another_entry_finds() {
    let two = builder().block(193, 0, b"a").build();
    let signed = crate::exit::with_cose_scope(&two, 2, true);
    let entries =
        ["{bib: payload, role: acceptor, key: hmac}", "{bib: 193, role: present, on_missing: strip_target}"];
    assert_eq!(output(&under_both_orders("require", entries, &signed)), plain());
}

#[test]
fn the_event_whose_removal_cannot_be_done_is_the_one_that_rejects() {
    let signed = forward("add: {bib: [payload, 193], key: hmac}", &extended());
    let decision = judge("on_unexpected: strip_target", &signed);
    let rejecting =
        decision.record.events.iter().filter(|event| event.action == bpgate_policy::rules::Action::Reject);
    assert_eq!(Vec::from_iter(rejecting.map(|event| event.target)), [1]);
}

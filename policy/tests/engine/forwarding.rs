//! The blocks that a forwarding node keeps (RFC 9171 section 5.4).

use bpgate_bundle::Eid;
use bpgate_policy::Decision;

use crate::support::*;

const GATEWAY: Eid = Eid::Ipn { allocator: 0, node: 2, service: 0 };

fn as_node(rule: &str, bundle: &[u8]) -> Decision {
    crate::support::as_node(&policy_with(rule, &keys()), bundle)
}

fn travelled(previous: &Eid, age: u64, hops: u64) -> Vec<u8> {
    builder().previous_node(previous).age(age).hop_count(3, hops).build()
}

#[test]
fn all_three_blocks_are_brought_up_to_date() {
    assert_eq!(output(&as_node("", &travelled(&Eid::ipn(7, 0), 100, 2))), travelled(&GATEWAY, 140, 3));
    assert_eq!(output(&as_node("", &plain())), builder().previous_node(&GATEWAY).build());
    assert_eq!(
        output(&as_node("strip: {block: previous_node}", &builder().previous_node(&GATEWAY).build())),
        plain()
    );
}

#[test]
fn a_bundle_at_its_hop_limit_goes_no_further() {
    assert_rejected(&as_node("", &travelled(&GATEWAY, 0, 3)), 9, "limit of 3");
}

#[test]
fn no_protected_block_is_broken_and_the_record_says_what_was_left() {
    let protect = "add: [{bib: [previous_node, age], key: hmac}, {bcb: hop_count, key: aes}]";
    let decision = as_node("", &forward(protect, &travelled(&Eid::ipn(7, 0), 100, 1)));
    assert_eq!(decision.record.notes.len(), 3, "{:?}", decision.record.notes);
    let accept = "on_unexpected: reject, require: [{bib: age, role: acceptor, key: hmac}, {bcb: hop_count, role: acceptor, key: aes}]";
    let bundle = parse(&forward(accept, &output(&decision)));
    assert_eq!(
        (bundle.block(3).unwrap().as_age(), bundle.block(4).unwrap().as_hop_count().unwrap().count),
        (Ok(100), 1)
    );
    assert_eq!(bundle.blocks_of_type(6).next().unwrap().as_previous_node(), Ok(GATEWAY));
}

#[test]
fn what_the_rule_adds_covers_the_updated_blocks() {
    let out = output(&as_node(
        "add: {bib: [previous_node, age, hop_count], key: hmac}",
        &travelled(&Eid::ipn(7, 0), 100, 1),
    ));
    assert_eq!(
        forward("require: {bib: [previous_node, age, hop_count], role: acceptor, key: hmac}", &out),
        travelled(&GATEWAY, 140, 2)
    );
}

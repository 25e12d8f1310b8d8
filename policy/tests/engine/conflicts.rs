//! Security blocks that break RFC 9172 sections 3.2 to 3.9, and the dialect draft-21.

use crate::support::*;

/// A security block in context 99 with one empty result set for each target.
fn asb(targets: &[u8]) -> String {
    let count = 0x80 + targets.len();
    format!(
        "{count:02x}{} 1863 00 8202820900 {count:02x}{}",
        hex::encode(targets),
        "80".repeat(targets.len())
    )
}

/// The blocks are numbered from 3; block 2 has type 193.
fn with(blocks: &[(u64, u64, &str)]) -> Vec<u8> {
    blocks
        .iter()
        .fold(extended(), |bytes, (block_type, flags, data)| with_block(&bytes, *block_type, *flags, data))
}

#[test]
fn each_broken_rule_is_a_conflict_with_its_cause() {
    let cases = [
        (with(&[(11, 0, &asb(&[1])), (11, 0, &asb(&[1]))]), "another BIB already covers"),
        (with(&[(12, 1, &asb(&[1])), (12, 1, &asb(&[1]))]), "another BCB already encrypts"),
        (with(&[(11, 0, &asb(&[1, 1]))]), "twice"),
        (with(&[(11, 0, &asb(&[]))]), "is empty"),
        (with(&[(11, 0, &asb(&[9]))]), "does not exist"),
        (with(&[(11, 0, &asb(&[3]))]), "which is a BIB"),
        (with(&[(12, 0, &asb(&[2])), (11, 0, &asb(&[3]))]), "which is a BCB"),
        (with(&[(12, 0, &asb(&[2])), (12, 0, &asb(&[3]))]), "which is a BCB"),
        (with(&[(12, 0, &asb(&[0]))]), "the primary block"),
        (with(&[(12, 0x11, &asb(&[1]))]), "discard flag"),
        (with(&[(12, 1, &asb(&[1])), (11, 0, &asb(&[1]))]), "is not encrypted with it"),
        (with(&[(11, 0, "00"), (12, 0, &asb(&[3]))]), "shares no target"),
        (
            with(&[(11, 0, "00"), (11, 0, "00"), (12, 1, &asb(&[1, 3])), (12, 0, &asb(&[4]))]),
            "shares no target",
        ),
        (with(&[(11, 0, "820102 01 00 8202820900 81 80")]), "one for each target"),
        (with(&[(11, 0, "8101 01 01 8202820900 81 80")]), "cannot be read"),
        (with(&[(11, 0, &(asb(&[1]) + "00"))]), "extra bytes"),
        (
            with(&[(11, 0, &format!("8101 1863 00 8202820900 81 81 8201 {}00", "81".repeat(50_000)))]),
            "nested deeper",
        ),
    ];
    for (bundle, cause) in cases {
        assert_rejected(&judge("", &bundle), 16, cause);
        assert_eq!(forward("on_conflicting: allow", &bundle), bundle);
    }
}

#[test]
fn reserved_context_flags_are_ignored() {
    let bundle = with(&[(11, 0, "8101 1863 18f0 8202820900 81 80")]);
    assert_eq!(forward("conformance: strict, require: {bib: payload, role: present}", &bundle), bundle);
}

#[test]
fn a_conflicting_block_satisfies_nothing_and_blocks_work_on_its_targets() {
    let dangling = with(&[(11, 0, &asb(&[1, 9]))]);
    assert_rejected(
        &judge("on_conflicting: allow, require: {bib: payload, role: present}", &dangling),
        12,
        "conflicting block",
    );
    assert_rejected(
        &judge("on_conflicting: allow, add: {bcb: payload, key: aes}", &dangling),
        16,
        "conflicting security block",
    );
    let doubled = with_block(&forward("add: {bcb: payload, key: aes}", &plain()), 12, 1, &asb(&[1]));
    assert_rejected(
        &judge("on_conflicting: allow, require: {bcb: payload, role: acceptor, key: aes}", &doubled),
        16,
        "another BCB",
    );
}

#[test]
fn a_conflict_is_stripped_only_where_no_ciphertext_is_left_behind() {
    assert_eq!(forward("on_conflicting: strip_operation", &with(&[(11, 0, "ff")])), extended());
    assert_eq!(forward("on_conflicting: strip_operation", &with(&[(12, 0, &asb(&[9]))])), extended());
    assert_eq!(forward("on_conflicting: strip_target", &with(&[(12, 0x10, &asb(&[2]))])), plain());
    for action in ["strip_operation", "strip_target"] {
        for bundle in [with(&[(12, 0x10, &asb(&[1]))]), with(&[(12, 0, "ff")])] {
            assert_rejected(&judge(&format!("on_conflicting: {action}"), &bundle), 16, "cannot apply");
        }
    }
}

#[test]
fn a_bib_is_checked_again_once_it_is_decrypted() {
    let hidden =
        forward("add: [{bib: [payload, 193], key: hmac}, {bcb: [payload, 193], key: aes}]", &extended());
    let without_target = edit(&hidden, |bundle| [2, 5].into_iter().for_each(|number| bundle.remove(number)));
    assert_rejected(
        &judge("require: {bcb: payload, role: acceptor, key: aes}", &without_target),
        16,
        "block 2, which does not exist",
    );
}

#[test]
fn a_payload_bcb_without_the_replicate_flag_is_a_lapse() {
    let bundle = with(&[(12, 0, &asb(&[1]))]);
    assert_eq!(forward("", &bundle), bundle);
    assert_rejected(&judge("conformance: strict, on_conflicting: allow", &bundle), 16, "replicate flag");
}

#[test]
fn a_replicated_bcb_may_name_a_block_of_another_fragment() {
    let fragment = with_block(&builder().fragment(50, 100).build(), 12, 1, &asb(&[1, 9]));
    assert_eq!(forward("", &fragment), fragment);
}

#[test]
fn a_draft_21_block_takes_the_bundles_source_and_leaves_in_rfc_9172_form() {
    let signed = forward("add: {bib: payload, key: hmac}", &plain());
    let with_head = |head: &str| {
        edit(&signed, |bundle| {
            let rest = bundle.block(2).unwrap().data[9..].to_vec();
            bundle.set_data(2, [hex::decode(head).unwrap(), rest].concat());
        })
    };
    let rule = |source| {
        format!(
            "dialect: draft-21, require: {{bib: payload, role: verifier, key: hmac, security_source: {source}}}"
        )
    };
    assert_eq!(forward(&rule("ipn:20.1"), &with_head("81010101")), with_head("810101018202821401"));
    assert_eq!(forward(&rule("ipn:2.0"), &with_head("810101038202820200")), signed);
    assert_rejected(&judge("", &with_head("81010101")), 16, "draft-21");
}

#[test]
fn a_new_block_does_not_take_the_number_of_a_target_in_another_fragment() {
    let bcb = hex::decode("8103186300820282140081 80".replace(' ', "")).unwrap();
    let fragment = builder().fragment(5, 100).block(12, 1, bcb).build();
    let (policy, mut arrival) = (policy_with("", &keys()), arrival());
    let held = std::time::Duration::ZERO;
    arrival.forwarding = Some(bpgate_policy::engine::Forwarding { node: policy.node_id(), held });
    let left = parse(&output(&policy.evaluate(&arrival, fragment.as_slice().into()).unwrap()));
    assert_eq!(left.blocks_of_type(6).next().unwrap().header.number, 4);
}

#[test]
fn huge_parameters_are_refused_by_their_length_alone() {
    let bib = format!("8101 01 01 8202821400 818209 991388 {} 8180", "00".repeat(5000));
    let decision =
        judge("require: {bib: payload, role: verifier, key: hmac}", &with_block(&plain(), 11, 0, &bib));
    assert_rejected(&decision, 13, "parameters of 5006 bytes");
}

#[test]
fn a_conflict_that_stays_gains_no_target_and_loses_none() {
    let dangling = with(&[(12, 0, &asb(&[2, 4]))]);
    assert_eq!(
        holder_of_payloads_bib(&forward("on_conflicting: allow, add: {bib: payload, key: hmac}", &dangling)),
        5
    );
    assert_rejected(
        &judge("on_conflicting: allow, strip: {block: 193}", &dangling),
        16,
        "the conflicting BCB 3",
    );

    let named =
        with_block(&builder().previous_node(&bpgate_bundle::Eid::ipn(7, 0)).build(), 11, 0, &asb(&[2, 9]));
    let decision = as_node(&policy_with("on_conflicting: allow", &keys()), &named);
    assert_eq!((output(&decision), decision.record.notes.len()), (named, 1));
}

fn holder_of_payloads_bib(bundle: &[u8]) -> u64 {
    parse(bundle).blocks_of_type(11).next().unwrap().header.number
}

#[test]
fn a_bib_under_a_conflicting_bcb_may_cover_any_block() {
    let two_blocks = builder().block(193, 0, [1]).block(194, 0, [2]).build();
    let signed = forward("add: {bib: [payload, 193, 194], key: hmac}", &two_blocks);
    let hidden = forward("add: {bcb: 193, key: aes}", &signed);
    let orphaned = edit(&hidden, |bundle| [2, 5].into_iter().for_each(|number| bundle.remove(number)));
    assert_eq!(forward("on_conflicting: allow", &orphaned), orphaned);
    for (change, cause) in
        [("add: {bib: payload, key: hmac2}", "may cover"), ("strip: {block: 194}", "may break")]
    {
        assert_rejected(&judge(&format!("on_conflicting: allow, {change}"), &orphaned), 16, cause);
    }
}

#[test]
fn a_bib_that_a_conflicting_block_targets_is_not_encrypted() {
    let bundle = with(&[(11, 0, &asb(&[2])), (11, 0, &asb(&[3]))]);
    let decision = judge("on_conflicting: allow, add: {bcb: 193, key: aes}", &bundle);
    assert_rejected(&decision, 16, "whose BIB is the target");
}

#[test]
fn a_bib_that_opens_is_checked_although_no_other_bcb_held() {
    let hidden = forward("add: [{bib: 193, key: hmac}, {bcb: 193, key: aes}]", &extended());
    // The BIB's target is gone, and another block has ciphertext that fails.
    let orphaned = edit(&hidden, |bundle| {
        bundle.remove(2);
        let other = bundle.add(193, 0, vec![0]).unwrap().number;
        bundle.data_mut(4).unwrap()[1] = other as u8;
    });
    let rule = "on_failed: strip_target, require: {bcb: 193, role: acceptor, key: aes}";
    assert_rejected(&judge(rule, &orphaned), 16, "none of its targets was");
}

#[test]
fn stripping_one_conflicts_target_does_not_change_the_action_on_another() {
    let rule = "require: {bib: 193, role: present, on_missing: allow, on_conflicting: strip_target}";
    let bundle = with(&[(11, 0, &asb(&[2, 2])), (11, 0, &asb(&[2, 2]))]);
    assert_eq!(forward(rule, &bundle), plain());
}

#[test]
fn read_as_takes_the_dialect_and_the_key_id_parameter() {
    use bpgate_bpsec::{Dialect, SecuredBundle};

    let unflagged = with(&[(11, 0, "8101 01 00 8180")]);
    let conflicts = |dialect| SecuredBundle::read_as(parse(&unflagged), dialect, None).conflicts().len();
    assert_eq!((conflicts(Dialect::Rfc9172), conflicts(Dialect::Draft21)), (1, 0));

    // A ledger repeats the key id only if it was read.
    let keyed = with(&[(11, 0, "8101 01 01 8202820900 81 82 18f1 1a0badcafe 8180")]);
    let states_key_id = |parameter| {
        let mut secured = SecuredBundle::read_as(parse(&keyed), Dialect::Rfc9172, parameter);
        let (node, keys) = (bpgate_bundle::Eid::ipn(2, 0), [keys().get("hmac").unwrap().clone()]);
        let source = bpgate_bpsec::SourceParameters::new(&node, &keys, NOW);
        let (ledger, _) =
            bpgate_bpsec::audit::Auditor::new(240, true).add_ledger(&mut secured, &source).unwrap();
        hex::encode(secured.bundle().block(ledger).unwrap().data).contains("0badcafe")
    };
    assert_eq!((states_key_id(Some(241)), states_key_id(None)), (true, false));
}

#[test]
fn a_bib_that_is_stripped_takes_its_operations_and_its_own_conflict_along() {
    use bpgate_bpsec::{SecuredBundle, Service};

    let bundle = with(&[(11, 0, &asb(&[1])), (11, 0, &asb(&[2, 2])), (11, 0, &asb(&[9]))]);
    let mut secured = SecuredBundle::new(parse(&bundle));
    secured.strip_blocks(&[3, 4]).unwrap();
    assert!(secured.operation(Service::Bib, 1).is_none() && !secured.is_protected(1));
    assert_eq!(Vec::from_iter(secured.conflicts().iter().map(|conflict| conflict.block)), [5]);
}

//! Items 30 to 60 of docs/conformance.md: what a node does with security blocks (RFC 9172 section 5).

use bpgate_bundle::bundle_flags::{REPORT_DELETION, REPORT_RECEPTION};
use bpgate_bundle::{Lapse, Status};

use crate::ccsds_support::*;

const SERVICES: [(&str, &str); 2] = [("bib", "hmac"), ("bcb", "aes")];

/// One COSE BCB, block 3, on the payload and on block 2. The gateway writes no such block, so two are joined.
fn with_one_bcb_on_both(gateway: &Gateway) -> Vec<u8> {
    let add = "add: {bcb: [payload, 193], key: aes, context: cose, scope: [primary, target_header]}";
    let separate = gateway.forward(add, &extended());
    let shared = "03 01 8202820200 81 8205a200012001".replace(' ', "");
    let [first, second] = [(3, 1), (4, 2)].map(|(number, target)| {
        hex::encode(data(&separate, number))
            .strip_prefix(&format!("810{target}{shared}81"))
            .unwrap()
            .to_owned()
    });
    edit(&separate, |bundle| {
        bundle.remove(4);
        bundle.set_data(3, hex::decode(format!("820102{shared}82{first}{second}")).unwrap());
    })
}

#[test]
fn an_acceptor_removes_just_its_operations_and_the_block_goes_with_the_last() {
    under_ccsds(|gateway| {
        let signed = gateway.forward("add: {bib: [payload, 193], key: hmac}", &extended());
        for ((service, key), both) in SERVICES.into_iter().zip([signed, with_one_bcb_on_both(gateway)]) {
            assert_eq!(operations(&both), [format!("{service}3:1"), format!("{service}3:2")]);
            gateway.assert_passes_unchanged("", &both);
            let accept = |target| format!("require: {{{service}: {target}, role: acceptor, key: {key}}}");
            let half = gateway.forward(&accept("payload"), &both);
            assert_eq!((operations(&half), data(&half, 1)), (vec![format!("{service}3:2")], PAYLOAD.into()));
            assert_eq!(gateway.forward(&accept("193"), &half), extended());
        }
    });
}

#[test]
fn a_verifier_checks_an_operation_and_leaves_the_bundle_as_it_is() {
    under_ccsds(|gateway| {
        for (service, key) in SERVICES {
            let secured = gateway.forward(&format!("add: {{{service}: payload, key: {key}}}"), &plain());
            let verify = format!("require: {{{service}: payload, role: verifier, key: {key}}}");
            gateway.assert_passes_unchanged(&verify, &secured);
            assert_rejected(&gateway.judge(&verify, &tamper(&secured, 1)), 15, "the payload");
        }
    });
}

#[test]
fn plaintext_replaces_the_ciphertext_whether_the_tag_is_a_result_or_ends_it() {
    under_ccsds(|gateway| {
        let [as_result, cose] = CONTEXTS.map(|context| {
            gateway.forward(&format!("add: {{bcb: payload, key: aes, context: {context}}}"), &plain())
        });
        let appended = edit(&as_result, |bundle| {
            let bcb = data(&as_result, 2);
            let (head, result) = bcb.split_at(bcb.len() - 20);
            assert_eq!(result[..4], [0x81, 0x82, 0x01, 0x50]);
            bundle.set_data(2, [head, &[0x80]].concat());
            bundle.append_data(1, &result[4..]);
        });
        // The longer byte strings have a head of two bytes, and the plaintext one of one byte.
        for (encrypted, len) in [(as_result, 14), (appended, 30), (cose, 30)] {
            assert_eq!(data(&encrypted, 1).len(), len);
            assert_eq!(
                gateway.forward("require: {bcb: payload, role: acceptor, key: aes}", &encrypted),
                plain()
            );
        }
    });
}

#[test]
fn what_does_not_decrypt_never_leaves() {
    under_ccsds(|gateway| {
        let under = |action, target, bundle: &[u8]| {
            gateway.judge(
                &format!("on_failed: {action}, require: {{bcb: {target}, role: acceptor, key: aes}}"),
                bundle,
            )
        };
        let payload = tamper(&gateway.forward("add: {bcb: payload, key: aes}", &plain()), 1);
        let block =
            tamper(&gateway.forward("add: [{bib: 193, key: hmac}, {bcb: 193, key: aes}]", &extended()), 2);
        for action in ["reject", "allow", "strip_operation"] {
            assert_rejected(&under(action, "payload", &payload), 15, "tag");
            assert_rejected(&under(action, "193", &block), 15, "tag");
        }
        assert_rejected(&under("strip_target", "payload", &payload), 15, "tag");
        assert_eq!(output(&under("strip_target", "193", &block)), plain());
    });
}

#[test]
fn the_rule_decides_what_follows_a_bib_that_fails() {
    under_ccsds(|gateway| {
        let broken = tamper(&gateway.forward("add: {bib: [payload, 193], key: hmac}", &extended()), 2);
        for (role, payloads_bib) in [("verifier", &["bib3:1"][..]), ("acceptor", &[])] {
            let under = |action| {
                let rule =
                    format!("on_failed: {action}, require: {{bib: [payload, 193], role: {role}, key: hmac}}");
                gateway.judge(&rule, &broken)
            };
            assert_rejected(&under("reject"), 15, "block 2");
            assert!(operations(&output(&under("allow"))).contains(&"bib3:2".into()));
            for (action, block_stays) in [("strip_operation", true), ("strip_target", false)] {
                let sent = output(&under(action));
                assert_eq!(operations(&sent), payloads_bib);
                assert_eq!(block_types(&sent).contains(&193), block_stays);
            }
        }
    });
}

#[test]
fn the_rule_decides_what_follows_a_missing_operation() {
    under_ccsds(|gateway| {
        for (service, key) in SERVICES {
            let on_payload =
                gateway.forward(&format!("add: {{{service}: payload, key: {key}}}"), &extended());
            let under = |action, bundle: &[u8]| {
                let entry = format!("{{{service}: [payload, 193], role: acceptor, key: {key}}}");
                gateway.judge(&format!("on_missing: {action}, require: {entry}"), bundle)
            };
            assert_rejected(&under("reject", &on_payload), 12, "block 2");
            assert_eq!(output(&under("allow", &on_payload)), extended());
            assert_eq!(output(&under("strip_target", &on_payload)), plain());
            assert_rejected(&under("strip_target", &plain()), 12, "the payload");
        }
        let primary = "on_missing: strip_target, require: {bib: primary, role: verifier, key: hmac}";
        assert_rejected(&gateway.judge(primary, &plain()), 12, "the primary block");
    });
}

#[test]
fn a_failure_is_reported_with_the_deletion_of_the_bundle_or_of_a_block() {
    under_ccsds(|gateway| {
        let asking = builder().flags(REPORT_DELETION | REPORT_RECEPTION).block(193, 0, [1]).build();
        for (service, key) in SERVICES {
            let secured =
                gateway.forward(&format!("add: {{{service}: [payload, 193], key: {key}}}"), &asking);
            let entry = format!("{{{service}: [payload, 193], role: acceptor, key: {key}}}");
            let report = |bundle: &[u8]| {
                let decision = gateway
                    .judge(&format!("report: always, on_failed: strip_target, require: {entry}"), bundle);
                decision.report.map(|report| (report.content.asserted[0].0, report.content.reason.0))
            };
            assert_eq!(report(&secured), None);
            assert_eq!(report(&tamper(&secured, 1)), Some((Status::Deleted, 15)));
            assert_eq!(report(&tamper(&secured, 2)), Some((Status::Received, 15)));
        }
    });
}

#[test]
fn each_operation_of_a_block_has_its_own_result_and_action() {
    under_ccsds(|gateway| {
        let signed = gateway.forward("add: {bib: [payload, 193], key: hmac}", &extended());
        for ((service, key), both) in SERVICES.into_iter().zip([signed, with_one_bcb_on_both(gateway)]) {
            let entry = |target| format!("{service}: {target}, role: acceptor, key: {key}");
            let rule =
                format!("require: [{{{}}}, {{{}, on_failed: strip_target}}]", entry("payload"), entry("193"));
            let decision = gateway.judge(&rule, &tamper(&both, 2));
            assert_eq!(
                (events(&decision), output(&decision)),
                (vec!["failed:2:strip_target".into()], plain())
            );
            let mut results: Vec<_> =
                decision.record.operations.iter().map(|done| (done.target, done.result.name())).collect();
            results.sort_unstable();
            assert_eq!(results, [(1, "ok"), (2, "failed")]);
            // Once one operation has the bundle rejected, no other is processed.
            assert_eq!(events(&gateway.judge(&rule, &tamper(&tamper(&both, 1), 2))), ["failed:1:reject"]);
        }
    });
}

#[test]
fn an_rfc_9173_bcb_on_several_targets_is_rejected() {
    under_ccsds(|gateway| {
        gateway.assert_passes_unchanged("", &with_security(&[(12, &[1]), (12, &[2])]));
        gateway.assert_lapse(&with_security(&[(12, &[1, 2])]), Lapse::SharedIv);
    });
}

#[test]
fn nothing_is_added_to_a_fragment() {
    under_ccsds(|gateway| {
        let fragment = builder().fragment(0, 100).block(193, 0, [1]).build();
        gateway.assert_passes_unchanged("", &with_block(&fragment, 11, 0, &asb(1, &[2])));
        for rule in [
            "add: {bib: primary, key: hmac}",
            "add: {bib: 193, key: hmac}",
            "add: {bcb: payload, key: aes}",
            "audit: {role: source, key: hmac}",
        ] {
            assert_rejected(&gateway.judge(rule, &fragment), 15, "fragment");
        }
    });
}

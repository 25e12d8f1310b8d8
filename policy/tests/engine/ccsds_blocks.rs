//! Items 1 to 29 of docs/conformance.md: the form of security blocks (RFC 9172 sections 3 and 4).

use bpgate_bundle::{CrcType, Lapse};

use crate::ccsds_support::*;

#[test]
fn a_target_has_each_service_once() {
    under_ccsds(|gateway| {
        for (block_type, service, key) in [(11, "bib", "hmac"), (12, "bcb", "aes")] {
            gateway.assert_passes_unchanged("", &with_security(&[(block_type, &[1]), (block_type, &[2])]));
            gateway.assert_conflict(&with_security(&[(block_type, &[1]), (block_type, &[1])]), "already");
            gateway.assert_conflict(&with_security(&[(block_type, &[1, 1])]), "twice");
            let add = format!("add: {{{service}: payload, key: {key}}}");
            assert_rejected(&gateway.judge(&add, &gateway.forward(&add, &plain())), 16, "already");
        }
        let hidden = gateway.forward("add: {bib: [payload, 193], key: hmac}", &extended());
        let hidden = gateway.forward("add: {bcb: payload, key: aes}", &hidden);
        assert_rejected(&gateway.judge("add: {bib: 193, key: hmac2}", &hidden), 16, "BIB");
    });
}

#[test]
fn a_bib_is_an_abstract_security_block_of_type_11() {
    under_ccsds(|gateway| {
        let signed = gateway.forward("add: {bib: [primary, payload, 193], key: hmac}", &extended());
        assert_eq!(block_types(&signed), [193, 11, 1]);
        // Targets, context, flags, source, parameters, and the start of three lists of results.
        let head = "83000102 01 01 8202820200 82820105820307 83 8182015820".replace(' ', "");
        assert!(hex::encode(data(&signed, 3)).starts_with(&head));
        assert!((0..3).all(|target| hardy_verifies(&signed, target)));
        assert!(!hardy_verifies(&tamper(&signed, 2), 2));
    });
}

#[test]
fn a_bcb_is_an_abstract_security_block_of_type_12_and_encrypts_in_place() {
    under_ccsds(|gateway| {
        let encrypted = gateway.forward("add: {bcb: [payload, 193], key: aes}", &extended());
        assert_eq!(block_types(&encrypted), [193, 12, 12, 1]);
        assert!(hex::encode(data(&encrypted, 3)).starts_with("8101020182028202008382014c"));
        for (number, plaintext) in [(1, PAYLOAD), (2, b"extension")] {
            let [before, after] =
                [&extended(), &encrypted].map(|bytes| parse(bytes).block(number).unwrap().header);
            assert_eq!((after, data(&encrypted, number).len()), (before, plaintext.len()));
            assert_ne!(data(&encrypted, number), plaintext);
            assert_eq!(hardy_decrypts(&encrypted, number), plaintext);
        }
    });
}

#[test]
fn a_security_block_of_another_form_is_rejected() {
    under_ccsds(|gateway| {
        for (block_type, context) in [(11, 1), (12, 2)] {
            let with = |data: &str| with_block(&plain(), block_type, 1, data);
            gateway.assert_passes_unchanged("", &with(&asb(context, &[1])));
            gateway.assert_conflict(&with(&asb(context, &[])), "is empty");
            gateway.assert_conflict(&with(&asb(context, &[9])), "does not exist");
            gateway.assert_conflict(&with(&(asb(context, &[1]) + "00")), "extra bytes");
            // Parameters that are announced and absent; no source; a target with no results.
            for rest in ["01 8202820900 81 80", "00 81 80", "00 8202820900 80"] {
                gateway.assert_conflict(&with(&format!("8101 0{context} {rest}")), "cannot be read");
            }
            gateway
                .assert_lapse(&with(&format!("8101 0{context} 00 8202820901 81 80")), Lapse::SourceNotNodeId);
        }
    });
}

#[test]
fn a_security_block_has_only_the_targets_that_its_service_allows() {
    under_ccsds(|gateway| {
        gateway.assert_passes_unchanged("", &with_security(&[(11, &[0, 1]), (12, &[2])]));
        gateway.assert_conflict(&with_security(&[(11, &[2]), (11, &[3])]), "which is a BIB");
        gateway.assert_conflict(&with_security(&[(12, &[2]), (11, &[3])]), "which is a BCB");
        gateway.assert_conflict(&with_security(&[(12, &[2]), (12, &[3])]), "which is a BCB");
        gateway.assert_conflict(&with_security(&[(12, &[0])]), "the primary block");
        gateway.assert_conflict(&with_security(&[(11, &[2]), (12, &[3])]), "shares no target");
    });
}

#[test]
fn a_block_must_name_an_assigned_context_of_its_own_service() {
    under_ccsds(|gateway| {
        for (block_type, taken, refused) in [(11, [1, 3], [2, 4]), (12, [2, 3], [1, 4])] {
            let naming = |context| with_block(&plain(), block_type, 1, &asb(context, &[1]));
            taken.into_iter().for_each(|context| gateway.assert_passes_unchanged("", &naming(context)));
            for context in refused {
                assert_rejected(&gateway.judge("on_unknown: allow", &naming(context)), 13, "context");
            }
        }
    });
}

#[test]
fn each_context_notices_a_change_to_the_data_or_to_a_header_in_scope() {
    under_ccsds(|gateway| {
        for (service, key) in [("bib", "hmac"), ("bcb", "aes")] {
            for context in CONTEXTS {
                let add = format!("add: {{{service}: 193, key: {key}, context: {context}}}");
                let check = format!("require: {{{service}: 193, role: verifier, key: {key}}}");
                let secured = gateway.forward(&add, &extended());
                gateway.assert_passes_unchanged(&check, &secured);
                for place in 0..data(&secured, 2).len() {
                    let changed = edit(&secured, |bundle| bundle.data_mut(2).unwrap()[place] ^= 0x40);
                    assert_rejected(&gateway.judge(&check, &changed), 15, "does not match");
                }
                let reflagged = respelled(&secured, "8518c10200", "8518c10204");
                assert_rejected(&gateway.judge(&check, &reflagged), 15, "does not match");
            }
        }
    });
}

#[test]
fn a_bcb_has_the_flags_that_keep_it_with_its_ciphertext() {
    under_ccsds(|gateway| {
        for context in CONTEXTS {
            let discardable = builder().block(193, 0x10, b"extension").build();
            let add = format!("add: {{bcb: [payload, 193], key: aes, context: {context}}}");
            let encrypted = gateway.forward(&add, &discardable);
            assert_eq!(operations(&encrypted), ["bcb3:1", "bcb4:2"]);
            assert_eq!([3, 4].map(|number| parse(&encrypted).block(number).unwrap().header.flags), [1, 0]);
        }
        gateway.assert_lapse(&with_block(&plain(), 12, 0, &asb(2, &[1])), Lapse::PayloadBcbNotReplicated);
        gateway.assert_conflict(&with_block(&plain(), 12, 0x11, &asb(2, &[1])), "discard flag");
    });
}

#[test]
fn a_bib_is_encrypted_with_its_targets_under_a_bcb_of_its_own() {
    under_ccsds(|gateway| {
        let signed = gateway.forward("add: {bib: [payload, 193], key: hmac}", &extended());
        let encrypted = gateway.forward("add: {bcb: [payload, 193], key: aes}", &signed);
        assert_eq!(operations(&encrypted), ["bcb4:1", "bcb5:2", "bcb6:3"]);
        assert_eq!(hardy_decrypts(&encrypted, 3), data(&signed, 3));
        gateway.assert_passes_unchanged("", &encrypted);
        // One node may do both.
        let both = gateway.forward("add: [{bib: payload, key: hmac}, {bcb: payload, key: aes}]", &plain());
        assert_eq!(operations(&both), ["bcb3:1", "bcb4:2"]);
    });
}

#[test]
fn a_bib_is_split_unless_that_would_break_it() {
    under_ccsds(|gateway| {
        let cases: [(_, &[&str]); 2] = [
            ("[primary, target_header]", &["bib3:2", "bcb5:1", "bcb6:4"]),
            ("[primary, security_header]", &["bcb4:1", "bcb5:3"]),
        ];
        for (scope, expected) in cases {
            let sign = format!("add: {{bib: [payload, 193], key: hmac, scope: {scope}}}");
            let encrypted =
                gateway.forward("add: {bcb: payload, key: aes}", &gateway.forward(&sign, &extended()));
            assert_eq!(operations(&encrypted), expected);
            assert!(hardy_verifies(&encrypted, 1) && hardy_verifies(&encrypted, 2));
            gateway.assert_passes_unchanged("", &encrypted);
        }
    });
}

#[test]
fn no_bib_is_added_to_ciphertext_or_checked_against_it() {
    under_ccsds(|gateway| {
        let encrypted = gateway.forward("add: {bcb: payload, key: aes}", &plain());
        assert_rejected(&gateway.judge("add: {bib: payload, key: hmac}", &encrypted), 16, "is encrypted");

        let verify = "{bib: payload, role: verifier, key: hmac}";
        let signed = gateway.forward("add: {bib: [payload, 193], key: hmac}", &extended());
        let hidden = gateway.forward("add: {bcb: [payload, 193], key: aes}", &signed);
        // The BIB is ciphertext; then it could be opened, but one of its targets is still ciphertext.
        for decrypt in ["", "{bcb: payload, role: acceptor, key: aes},"] {
            let decision = gateway.judge(&format!("require: [{decrypt} {verify}]"), &hidden);
            assert_rejected(&decision, 12, "hidden");
            assert!(decision.record.operations.iter().all(|done| done.service.name() == "bcb"));
        }
        let left_readable = edit(&hidden, |bundle| {
            bundle.remove(6);
            bundle.set_data(3, data(&signed, 3));
        });
        gateway.assert_lapse(&left_readable, Lapse::ClearBib);
    });
}

fn respelled(bundle: &[u8], from: &str, to: &str) -> Vec<u8> {
    let text = hex::encode(bundle);
    assert_eq!(text.matches(from).count(), 1, "{from} in {text}");
    hex::decode(text.replace(from, to)).unwrap()
}

#[test]
fn operations_cover_canonical_forms_and_long_forms_are_rejected() {
    under_ccsds(|gateway| {
        let signed = gateway.forward("add: {bib: [primary, payload], key: hmac}", &plain());
        let verify = "require: {bib: [primary, payload], role: verifier, key: hmac}";
        let primary = hex::encode(parse(&signed).canonical_primary());
        let payload = format!("85010100004e{}", hex::encode(PAYLOAD));
        for block in [primary, payload] {
            let indefinite = respelled(&signed, &block, &format!("9f{}ff", &block[2..]));
            gateway.assert_passes_unchanged(verify, &indefinite);
            let long = respelled(&signed, &block, &format!("{}18{}", &block[..2], &block[2..]));
            gateway.assert_lapse(&long, Lapse::LongForm);
        }
        gateway.assert_passes_unchanged(verify, &respelled(&signed, "8501010000", "850101188000"));
        assert_rejected(
            &gateway.judge(verify, &respelled(&signed, "8501010000", "8501010400")),
            15,
            "payload",
        );
    });
}

#[test]
fn the_primary_blocks_crc_goes_and_comes_back_with_its_bib() {
    under_ccsds(|gateway| {
        let crc = |bundle: &[u8]| parse(bundle).primary().crc;
        let (sign, accept) =
            ("add: {bib: primary, key: hmac}", "require: {bib: primary, role: acceptor, key: hmac}");
        let signed = gateway.forward(sign, &plain());
        assert_eq!(crc(&signed), CrcType::None);
        assert_eq!(gateway.forward(accept, &signed), plain());

        // While another operation has the block in scope, its CRC can neither go nor come.
        let encrypt = "add: {bcb: payload, key: aes}";
        assert_eq!(crc(&gateway.forward(sign, &gateway.forward(encrypt, &plain()))), CrcType::Crc32);
        let pinned = gateway.forward(encrypt, &signed);
        assert_rejected(&gateway.judge(accept, &pinned), 16, "neither a CRC nor a BIB");
    });
}

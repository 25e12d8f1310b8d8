//! Audited paths with one dishonest node.

use bpgate_bpsec::{Service, sha256};
use bpgate_bundle::BlockHeader;
use bpgate_policy::engine::AuditOutcome;

use crate::audit_support::*;
use crate::support::*;

const SIGN_193: &str = "add: {bib: 193, key: hmac}";

/// Rewrites a manifest's hash of `old` as that of `new`, of the same length. Its BIB no longer holds.
fn restate(bytes: &[u8], manifest: u64, old: &[u8], new: &[u8]) -> Vec<u8> {
    edit(bytes, |bundle| {
        let data = bundle.data_mut(manifest).unwrap();
        let start = data.windows(32).position(|window| window == sha256(old)).unwrap();
        data[start..start + 32].copy_from_slice(&sha256(new));
    })
}

/// Section 1.3 of the StrongBPSec paper. The last gateway cannot demand the block, since a relay may remove it.
#[test]
fn the_dropping_attack_succeeds_without_audit_and_fails_with_it() {
    let check = "on_unexpected: reject, require: {bib: 193, role: acceptor, key: hmac}";
    let (strip, attack) = ("strip: {block: 193}", |sent: &[u8]| without(sent, &[2, 3]));

    let sent = forward(SIGN_193, &extended());
    assert_eq!(attack(&sent), forward(strip, &sent), "the attack looks just like an honest relay");
    let fooled = judge(check, &attack(&sent));
    assert_eq!((output(&fooled), events(&fooled)), (plain(), vec![]));

    for profile in PROFILES {
        let sent = profile.source(SIGN_193, &extended());
        assert_caught(&profile.last("acceptor", check, &attack(&sent)), "unaccounted for: it is gone");
        assert_eq!(output(&profile.last("acceptor", check, &profile.report(1, strip, &sent))), plain());
    }
}

#[test]
fn dropping_a_bib() {
    for profile in PROFILES {
        let dropped = without(&profile.source(SIGN, &plain()), &[2]);
        let decision = profile.verify(&dropped);
        assert_caught(&decision, "BIB 2 on block 1 is unaccounted for: it is gone");
        assert_eq!(trail(&decision), ["BIB 2 on block 1 is unaccounted for", "the payload is intact"]);
        assert_eq!(events(&decision), ["failed:0:reject"]);
        assert_caught(&profile.reporter(1, PASS, &dropped), "it is gone");
    }
}

#[test]
fn the_trail_is_recorded_when_require_rejects_first() {
    let decision = STRONG.last("verifier", ACCEPT_BIB, &without(&STRONG.source(SIGN, &plain()), &[2]));
    assert_rejected(&decision, 12, "there is no BIB");
    assert_eq!(trail(&decision)[0], "BIB 2 on block 1 is unaccounted for");
}

#[test]
fn dropping_a_bib_with_its_target_or_the_target_alone() {
    for profile in PROFILES {
        let sent = profile.source(SIGN_193, &extended());
        let decision = profile.verify(&without(&sent, &[2, 3]));
        assert_caught(&decision, "it is gone");
        assert_eq!(trail(&decision)[0], "BIB 3 on block 2 is unaccounted for");
        let lenient = profile.last("verifier", "on_conflicting: allow", &without(&sent, &[2]));
        assert_caught(&lenient, "is gone");
    }
}

#[test]
fn dropping_a_bcb() {
    for profile in PROFILES {
        let dropped = without(&profile.source(ENCRYPT, &plain()), &[2]);
        assert_caught(&profile.verify(&dropped), "BCB 2 on block 1 is unaccounted for");
    }
}

#[test]
fn dropping_a_hidden_bib_with_its_bcb() {
    for profile in PROFILES {
        let sent = profile.source("add: [{bib: payload, key: hmac}, {bcb: payload, key: aes}]", &plain());
        let dropped = without(&sent, &[2, holder(&sent, Service::Bcb, 2)]);
        assert_caught(&profile.verify(&dropped), "BIB 2 is unaccounted for");
    }
}

#[test]
fn replacing_a_bib_or_changing_its_flags() {
    for profile in PROFILES {
        let sent = profile.source(SIGN, &plain());
        let replaced = transplant(&sent, &forward("add: {bib: payload, key: hmac2}", &plain()), &[2]);
        let flagged = put(&sent, BlockHeader { block_type: 11, number: 2, flags: 0x10 }, &data(&sent, 2));
        for bundle in [replaced, flagged] {
            assert_caught(&profile.verify(&bundle), "BIB 2 on block 1 is unaccounted for: it has changed");
        }
    }
}

#[test]
fn putting_a_bib_out_of_sight_with_a_bcb_that_encrypts_nothing() {
    const CAUSE: &str = "a BCB that no manifest names claims to encrypt it";
    let mask = |bundle: &[u8]| masked(&masked(bundle, 2), 1);
    for profile in PROFILES {
        let sent = profile.source("add: {bib: [primary, payload], key: hmac}", &plain());
        assert_caught(&profile.verify(&mask(&sent)), CAUSE);
        assert_caught(&profile.reporter(1, PASS, &mask(&sent)), CAUSE);
        assert_caught(&profile.last("verifier", "on_conflicting: allow", &masked(&sent, 2)), CAUSE);
    }
    let sent = STRONG.source("add: {bib: [primary, payload], key: hmac}", &plain());
    let decision = STRONG.verify(&mask(&STRONG.report(1, "strip: {bib: primary}", &sent)));
    assert_caught(&decision, CAUSE);
    assert_eq!(trail(&decision)[1], "BIB 2 on block 1 is unaccounted for");
}

#[test]
fn accepting_without_a_receipt() {
    let two_targets = "add: {bib: [primary, payload], key: hmac}";
    for profile in PROFILES {
        for (protect, accept) in [(SIGN, ACCEPT_BIB), (two_targets, ACCEPT_BIB), (ENCRYPT, DECRYPT)] {
            let silent = output(&at(66, accept, &profile.source(protect, &plain())));
            assert_caught(&profile.verify(&silent), "unaccounted for");
        }
    }
}

#[test]
fn dropping_the_ledger() {
    for profile in PROFILES {
        let reported = profile.report(1, ACCEPT_BIB, &profile.source(SIGN, &plain()));
        let all = pairs(&reported);
        for dropped in [all[0].to_vec(), all.concat()] {
            let decision = profile.verify(&without(&reported, &dropped));
            assert_rejected(&decision, 12, "the bundle has no ledger");
            assert_eq!(outcome(&decision), AuditOutcome::Missing);
        }
        let unsigned = without(&reported, &[all[0][1]]);
        assert_caught(&profile.verify(&unsigned), "the ledger in block 3 is not authentic");
        assert_caught(&profile.reporter(2, PASS, &unsigned), "the ledger in block 3 has no BIB");
    }
}

#[test]
fn dropping_a_receipt() {
    for profile in PROFILES {
        let sent = profile.source("add: [{bib: payload, key: hmac}, {bib: 193, key: hmac2}]", &extended());
        let reported = profile.report(2, "strip: {bib: 193}", &profile.report(1, ACCEPT_BIB, &sent));
        assert_eq!(outcome(&profile.verify(&reported)), AuditOutcome::Accounted);
        let [_, first, second] = pairs(&reported)[..] else { panic!() };
        for dropped in [&first[..], &second, &first[1..], &second[1..]] {
            assert_caught(&profile.verify(&without(&reported, dropped)), "audit: ");
        }
    }
}

#[test]
fn a_receipt_under_an_untrusted_key() {
    for profile in PROFILES {
        let sent = profile.source(SIGN, &plain());
        // Nor do the keys of the ledger and of the removed BIB make a report.
        for key in ["rogue", "ledger", "hmac"] {
            let forged = output(&at(31, &profile.rule("reporter", key, "strip: {bib: payload}"), &sent));
            let decision = profile.verify(&forged);
            assert_caught(&decision, "the report in block 5 is not authentic");
            assert_eq!(trail(&decision)[0], "BIB 2 on block 1 is unaccounted for");
        }
        let trusting_nobody = profile.rule("verifier", "ledger", PASS);
        assert_caught(&at(10, &trusting_nobody, &profile.report(1, ACCEPT_BIB, &sent)), "no key is trusted");
    }
}

#[test]
fn a_ledger_under_a_report_key_or_beside_the_true_one() {
    let forged = output(&at(20, &STRONG.rule("source", "report-1", PASS), &plain()));
    let decision = STRONG.verify(&forged);
    assert_caught(&decision, "the ledger in block 2 is not authentic");
    assert!(trail(&decision).is_empty() && !decision.record.authenticated);

    let sent = STRONG.source("add: [{bib: payload, key: hmac}, {bib: primary, key: hmac2}]", &plain());
    assert_caught(&STRONG.verify(&transplant(&sent, &forged, &[2, 3])), "two ledgers");
}

/// The BIBs here leave the primary block out, so the two bundles' manifests are the same bytes.
#[test]
fn a_ledger_or_receipt_moved_from_another_bundle() {
    for profile in PROFILES {
        let [ours, other] = [0, 1].map(|sequence| {
            let bundle = builder().created(NOW, sequence).build();
            profile.report(
                1,
                ACCEPT_BIB,
                &profile.source("add: {bib: payload, key: hmac, scope: []}", &bundle),
            )
        });
        for (pair, noun) in pairs(&other).into_iter().zip(["ledger", "report"]) {
            assert_eq!(data(&ours, pair[0]), data(&other, pair[0]));
            let cause = format!("the {noun} in block {} is not authentic", pair[0]);
            assert_caught(&profile.verify(&transplant(&ours, &other, &pair)), &cause);
        }
    }
}

#[test]
fn only_strong_binds_a_receipt_to_one_of_two_bundles_with_the_same_primary_block() {
    let moved = |profile: Profile| {
        let other = profile.report(1, ACCEPT_BIB, &profile.source(SIGN, &builder().payload("shut").build()));
        let dropped = without(&profile.source(SIGN, &plain()), &[2]);
        profile.verify(&transplant(&dropped, &other, &pairs(&other)[1]))
    };
    assert_caught(&moved(STRONG), "was written for other contents of the ledger");
    assert_eq!(outcome(&moved(SBAM)), AuditOutcome::Accounted);
}

#[test]
fn changing_the_payload_before_or_after_a_reporter_decrypts_or_encrypts_it() {
    for profile in PROFILES {
        for (protect, relay) in [(ENCRYPT, DECRYPT), (PASS, ENCRYPT)] {
            let sent = profile.source(protect, &plain());
            let before = profile.reporter(1, relay, &tamper(&sent, 1));
            assert_rejected(
                &before,
                15,
                if relay == DECRYPT { "tag does not match" } else { "it has changed" },
            );
            let after = profile.verify(&tamper(&profile.report(1, relay, &sent), 1));
            assert_caught(&after, "the payload is unaccounted for: it has changed");
        }
    }
}

/// A reporter cannot authenticate the ledger. One dishonest node shows it a forgery that fits another payload,
/// and a second puts the true ledger back.
#[test]
fn a_reporter_cannot_be_used_to_launder_a_changed_payload() {
    for profile in PROFILES {
        let sent = profile.source(PASS, &plain());
        let changed = tamper(&sent, 1);
        let forged = restate(&changed, 2, PAYLOAD, &data(&changed, 1));
        let encrypted = profile.report(1, ENCRYPT, &forged);
        assert_caught(&profile.verify(&encrypted), "the ledger in block 2 is not authentic");
        assert_caught(&profile.verify(&transplant(&encrypted, &sent, &[2])), "other contents of the ledger");

        // To get past decryption, the forger needs the BCB's key.
        let sent = profile.source(ENCRYPT, &plain());
        let other = profile.source(ENCRYPT, &tamper(&plain(), 1));
        let decrypted = transplant(&profile.report(1, DECRYPT, &other), &sent, &pairs(&sent)[0]);
        let cause =
            if profile == STRONG { "other contents of the ledger" } else { "breaks the chain of hashes" };
        assert_caught(&profile.verify(&decrypted), cause);
    }
}

#[test]
fn encrypting_a_covered_block_without_a_receipt() {
    for profile in PROFILES {
        let encrypted = output(&at(40, ENCRYPT, &profile.source(PASS, &plain())));
        assert_caught(&profile.verify(&encrypted), "the payload is unaccounted for");
    }
}

#[test]
fn only_strong_covers_extension_blocks_and_a_reporters_bcb() {
    let changed = |profile: Profile| {
        let accepted = profile.report(1, "strip: {bib: 193}", &profile.source(SIGN_193, &extended()));
        profile.verify(&tamper(&accepted, 2))
    };
    assert_caught(&changed(STRONG), "block 2 is unaccounted for: it has changed");
    assert_eq!(outcome(&changed(SBAM)), AuditOutcome::Accounted);

    let bare = |profile: Profile| {
        let encrypted = profile.report(1, ENCRYPT, &profile.source(PASS, &plain()));
        profile.verify(&without(&encrypted, &[holder(&encrypted, Service::Bcb, 1)]))
    };
    assert_caught(&bare(STRONG), "BCB 4 on block 1 is unaccounted for");
    assert_eq!(outcome(&bare(SBAM)), AuditOutcome::Accounted);
}

/// A reporter reads manifests that nobody has authenticated, so it too must stand any bytes.
#[test]
fn no_changed_or_cut_manifest_passes() {
    for profile in PROFILES {
        let reported = profile.report(1, DECRYPT, &profile.source(ENCRYPT, &plain()));
        let reporter = gateway_with(32, &profile.rule("reporter", "report-2", ENCRYPT), &KEYS);
        let keys = "ledger, report_keys: [report-1, report-2]";
        let verifier = gateway_with(10, &profile.rule("verifier", keys, PASS), &KEYS);
        for [manifest, _] in pairs(&reported) {
            let whole = data(&reported, manifest);
            let flipped = (0..whole.len()).map(|at| {
                let mut data = whole.clone();
                data[at] ^= 1 << (at % 8);
                data
            });
            for spoilt in flipped.chain((0..whole.len()).map(|len| whole[..len].to_vec())) {
                let mut bundle = edit(&reported, |bundle| bundle.set_data(manifest, spoilt));
                let relayed = reporter.evaluate(&arrival(), bundle.as_slice().into()).unwrap();
                if !is_rejected(&relayed) {
                    bundle = output(&relayed);
                }
                let decision = verifier.evaluate(&arrival(), bundle.as_slice().into()).unwrap();
                assert!(is_rejected(&decision), "{}", hex::encode(bundle));
            }
        }
    }
}

#[test]
fn only_strong_notices_the_loss_of_a_report_that_a_later_one_made_moot() {
    let dropped = |profile: Profile| {
        let hidden = profile.report(1, "add: {bcb: 193, key: aes}", &profile.source(SIGN_193, &extended()));
        let stripped = profile.report(
            2,
            "require: [{bcb: 193, role: acceptor, key: aes}, {bib: 193, role: acceptor, key: hmac}]",
            &hidden,
        );
        profile.verify(&without(&stripped, &pairs(&stripped)[1]))
    };
    assert_caught(&dropped(STRONG), "is bound to a manifest in block 8, which is gone");
    assert_eq!(outcome(&dropped(SBAM)), AuditOutcome::Accounted);
}

#[test]
fn a_bib_that_is_pushed_aside_by_a_made_up_one_is_caught() {
    let sent = STRONG.source("add: {bib: payload, key: hmac}", &plain());
    let real = parse(&sent).block(holder(&sent, Service::Bib, 1)).unwrap().header;
    let made_up = without(&sent, &[real.number]);
    let first = BlockHeader { number: 60, ..real };
    let made_up = put(&made_up, first, &hex::decode("81011863008202821400 8180".replace(' ', "")).unwrap());
    let both = put(&made_up, real, &data(&sent, real.number));
    assert_caught(&STRONG.last("acceptor", "on_conflicting: strip_operation", &both), "not in force");
    assert!(is_rejected(&STRONG.reporter(1, "on_conflicting: strip_operation", &both)));
}

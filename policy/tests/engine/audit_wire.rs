//! The bytes of the pairs. The expected manifests are spelt out from the CDDL of draft-tian-dtn-sbam, appendix A.
//! The keys -4 and -5 are ours.

use bpgate_bpsec::{Scope, SecuredBundle, SourceParameters, sha256};
use bpgate_bundle::Eid;
use bpgate_policy::engine::AuditOutcome;

use crate::audit_support::*;
use crate::support::*;

const OFF: Profile = Profile("key_id_parameter: off");

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.split_whitespace().collect::<String>()).unwrap()
}

/// Keys 5 and 6, for data of less than 256 bytes.
fn digest(data: &[u8]) -> String {
    let head = if data.len() < 24 { "" } else { "18" };
    format!("05 {head}{:02x}  06 82 2f 5820 {}", data.len(), hex::encode(sha256(data)))
}

/// Reason, source `ipn:NODE.0` in a byte string, and time.
fn metadata(reason: u8, node: u8) -> String {
    let source =
        if node < 24 { format!("45 8202 82 {node:02x} 00") } else { format!("46 8202 82 18{node:02x} 00") };
    format!("a3  00 {reason:02x}  02 {source}  03 1b {:016x}", NOW.0)
}

#[test]
fn the_ledger_has_the_drafts_layout() {
    for profile in PROFILES {
        let sent = profile.source(SIGN, &plain());
        let bib = format!("a7  01 82 0b 02  02 00  {}  20 81 01  21 01  22 01", digest(&data(&sent, 2)));
        let payload = format!("a4  01 82 01 01  02 00  {}", digest(PAYLOAD));
        assert_eq!(data(&sent, 3), bytes(&format!("82 {} 82 {bib} {payload}", metadata(3, 20))));
    }
}

#[test]
fn a_report_has_the_drafts_layout_and_strong_adds_the_ledgers_hash() {
    let sent = SBAM.source(SIGN, &plain());
    let (head, removal) = (metadata(4, 31), "a6  01 82 0b 02  02 00  20 81 01  21 01  22 01  24 81 01");
    assert_eq!(data(&SBAM.report(1, ACCEPT_BIB, &sent), 5), bytes(&format!("82 {head} 81 {removal}")));
    let binding = format!("a4  01 82 18f0 03  02 00  {}", digest(&data(&sent, 3)));
    let strong = data(&STRONG.report(1, ACCEPT_BIB, &sent), 5);
    assert_eq!(strong, bytes(&format!("82 {head} 82 {binding} {removal}")));
}

#[test]
fn the_type_of_a_target_without_an_entry_is_stated() {
    let sent = SBAM.source("add: {bib: 193, key: hmac}", &extended());
    let stated = bytes("20 81 02  21 01  22 01  23 81 82 18c1 02");
    assert!(contains(&data(&sent, 4), &stated));
    assert!(!contains(&data(&STRONG.source("add: {bib: 193, key: hmac}", &extended()), 4), &stated));
}

#[test]
fn a_report_of_decryption_holds_the_hashes_received_and_sent() {
    let sent = SBAM.source(ENCRYPT, &plain());
    let removal = "a6  01 82 0c 02  02 01  20 81 01  21 02  22 05  24 81 01";
    let [received, passed_on] =
        [&data(&sent, 1), PAYLOAD].map(|data| format!("a4 01 820101 02 00 {}", digest(data)));
    let expected = format!("82 {} 83 {removal} {received} {passed_on}", metadata(4, 31));
    assert_eq!(data(&SBAM.report(1, DECRYPT, &sent), 5), bytes(&expected));
}

/// Signs `manifest` as another implementation's ledger.
fn with_ledger(manifest: &str, scope: Scope) -> Vec<u8> {
    let (node, keys) = (Eid::ipn(20, 0), [KEYS.get("ledger").unwrap().clone()]);
    let mut source = SourceParameters::new(&node, &keys, NOW);
    source.scope = scope;
    let mut secured = SecuredBundle::new(parse(&with_block(&plain(), MANIFEST, 0, manifest)));
    secured.apply_bib(&[2], &source).unwrap();
    secured.finish().unwrap().encode().to_vec()
}

#[test]
fn a_ledger_of_another_writer_is_read() {
    // Indefinite lengths, another order of keys, an unknown key, and SHA-256/64 before SHA-256.
    let hash = hex::encode(sha256(PAYLOAD));
    let payload = format!("bf 06 84 2e 48 {} 2f 5820 {hash} 05 0e 1863 f6 02 00 01 820101 ff", &hash[..16]);
    let sent = with_ledger(&format!("82 {} 9f {payload} ff", metadata(3, 20)), Scope::PRIMARY);
    assert_eq!(outcome(&STRONG.verify(&sent)), AuditOutcome::Intact);
}

#[test]
fn an_authentic_ledger_that_proves_too_little_is_refused() {
    let (head, payload) = (metadata(3, 20), format!("a4 01 820101 02 00 {}", digest(PAYLOAD)));
    for (manifest, scope, cause) in [
        (format!("82 {head} 80"), Scope::PRIMARY, "does not cover the payload"),
        (format!("82 {head} 81 a2 01 820101 02 00"), Scope::PRIMARY, "has no hash of block 1"),
        (format!("82 {head} 82 {payload} {payload}"), Scope::PRIMARY, "names block 1 twice"),
        (
            format!("82 {head} 81 a4 01 820101 02 00 05 0e 06 82 2e 48 0000000000000000"),
            Scope::PRIMARY,
            "no SHA-256",
        ),
        (format!("82 {head} 81 a3 01 820101 02 00 02 00"), Scope::PRIMARY, "repeated"),
        (format!("82 {} 81 {payload}", metadata(3, 21)), Scope::PRIMARY, "name different nodes"),
        (format!("82 {head} 81 {payload}"), Scope::NONE, "is narrower than"),
    ] {
        assert_caught(&STRONG.verify(&with_ledger(&manifest, scope)), cause);
    }
}

#[test]
fn a_manifest_with_another_reason_is_left_alone() {
    let bundle = with_block(&plain(), MANIFEST, 0, "82 a1 00 02 80");
    assert_eq!(output(&STRONG.last("acceptor", ACCEPT_BIB, &STRONG.source(SIGN, &bundle))), bundle);
}

#[test]
fn the_key_id_parameter_is_written_under_audit_unless_it_is_off() {
    // [240, ID] ends the parameters, before the list of results.
    let has_id =
        |bundle: &[u8], bib, id: &str| contains(&data(bundle, bib), &bytes(&format!("82 18f0 {id} 81 81")));
    let on = STRONG.source(SIGN, &plain());
    assert!(
        has_id(&on, 2, "01") && has_id(&on, 4, "0b") && has_id(&STRONG.report(1, ACCEPT_BIB, &on), 6, "0c")
    );

    let off = OFF.source(SIGN, &plain());
    let reported = OFF.report(1, ACCEPT_BIB, &off);
    assert!(!has_id(&off, 2, "01") && !has_id(&off, 4, "0b") && !has_id(&reported, 6, "0c"));
    assert_eq!(data(&off, 2), data(&output(&at(20, SIGN, &plain())), 2), "as a rule without audit writes it");
    assert!(contains(&data(&off, 3), &bytes("20 81 01  21 01  a4")), "no map key -3");
    for profile in [OFF, STRONG] {
        assert_eq!(output(&profile.last("acceptor", PASS, &reported)), plain());
    }

    assert!(!is_rejected(&at(40, ACCEPT_BIB, &on)), "understood without audit");
    assert_caught(&OFF.verify(&on), "parameter 240 is not one of RFC 9173");
}

#[test]
fn the_key_id_parameter_has_a_settable_number_and_needs_a_key_id() {
    let other = Profile("key_id_parameter: 99");
    let sent = other.source(SIGN, &plain());
    assert!(contains(&data(&sent, 2), &bytes("82 1863 01")));
    assert_eq!(outcome(&other.verify(&other.report(1, ACCEPT_BIB, &sent))), AuditOutcome::Accounted);

    let without_ids = keys();
    let source = |profile: Profile| {
        output(&at_with(20, &profile.rule("source", "hmac2", SIGN), &without_ids, &plain()))
    };
    assert_eq!(source(STRONG), source(OFF));
}

/// The table in docs/audit.md.
#[test]
fn bytes_added() {
    let size = |bundle: &[u8], pair: usize| bundle.len() - without(bundle, &pairs(bundle)[pair]).len();
    let both = "add: [{bib: payload, key: hmac}, {bcb: payload, key: aes}]";
    let measured = PROFILES.map(|profile| {
        let [bare, signed, encrypted, hidden] =
            [PASS, SIGN, ENCRYPT, both].map(|rule| profile.source(rule, &plain()));
        [
            size(&bare, 0),
            size(&signed, 0),
            size(&hidden, 0),
            size(&output(&at(20, &profile.rule("source", "ledger-kek", SIGN), &plain())), 0),
            size(&profile.report(1, ACCEPT_BIB, &signed), 1),
            size(&profile.report(1, DECRYPT, &encrypted), 1),
            size(&profile.report(1, ENCRYPT, &bare), 1),
        ]
    });
    assert_eq!(measured, [[141, 195, 296, 271, 162, 254, 245], [141, 195, 296, 271, 114, 206, 191]]);
}

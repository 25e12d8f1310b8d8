//! `lapses`, and the lapses that have more to them than a note.

use bpgate_bundle::{CrcType, Lapse, block_type};
use bpgate_policy::RuleSet;

use crate::support::*;

const ACCEPT: &str =
    "require: [{bcb: payload, role: acceptor, key: aes}, {bib: payload, role: acceptor, key: hmac}]";

/// As BSL signs and encrypts one target: the BIB stays readable, and its MAC is over the plaintext.
fn with_clear_bib(bundle: &[u8]) -> Vec<u8> {
    let signed = parse(&forward("add: {bib: payload, key: hmac, scope: primary}", bundle));
    let bib = hex::encode(signed.blocks_of_type(block_type::BIB).next().unwrap().data);
    with_block(&forward("add: {bcb: payload, key: aes}", bundle), block_type::BIB, 0, &bib)
}

fn shared_iv() -> Vec<u8> {
    with_block(&extended(), block_type::BCB, 1, "820102 02 00 8202820900 828080")
}

#[test]
fn a_clear_bib_is_rejected_unless_it_is_allowed() {
    let bundle = with_clear_bib(&plain());
    assert_rejected(&judge(ACCEPT, &bundle), 16, "clear_bib");
    for strict in ["lapses: {clear_bib: reject}", "conformance: strict"] {
        for action in ["allow", "strip_operation"] {
            assert_rejected(
                &judge(&format!("{strict}, on_conflicting: {action}"), &bundle),
                16,
                "a BIB is readable",
            );
        }
    }
    for conformance in ["interoperable", "strict"] {
        let allow = format!("conformance: {conformance}, lapses: {{clear_bib: allow}}");
        let accepted = judge(&format!("{allow}, {ACCEPT}"), &bundle);
        assert_eq!(output(&accepted), plain());
        assert!(accepted.record.lapses.contains(Lapse::ClearBib));
        assert_eq!(forward(&allow, &bundle), bundle);
    }
}

#[test]
fn a_clear_bib_is_checked_against_plaintext_only() {
    let allow = "lapses: {clear_bib: allow}";
    let claimed = with_block(
        &forward("add: {bib: payload, key: hmac}", &plain()),
        block_type::BCB,
        1,
        "8101 02 00 8202820900 8180",
    );
    for bundle in [with_clear_bib(&plain()), claimed] {
        let decision =
            judge(&format!("{allow}, require: {{bib: payload, role: verifier, key: hmac}}"), &bundle);
        assert_rejected(&decision, 12, "while its target is encrypted");
    }
    let wrong_key = format!("{allow}, {}", ACCEPT.replace("hmac", "hmac2"));
    assert_rejected(&judge(&wrong_key, &with_clear_bib(&plain())), 15, "does not match");
}

#[test]
fn the_gateway_hides_a_clear_bib_when_it_encrypts_anew() {
    let rekey = "lapses: {clear_bib: allow}, require: {bcb: payload, role: acceptor, key: aes}, add: {bcb: payload, key: aes}";
    assert_eq!(forward(ACCEPT, &forward(rekey, &with_clear_bib(&plain()))), plain());
}

#[test]
fn a_shared_iv_is_said_to_expose_plaintext_and_can_be_refused_alone() {
    let steps = judge("", &shared_iv()).record.steps.join("\n");
    assert!(steps.contains("exposes plaintext") && !steps.contains("harmless"), "{steps}");
    let refuse = "lapses: {shared_iv: reject}, on_conflicting: allow";
    assert_rejected(&judge(refuse, &shared_iv()), 16, "`lapses: {shared_iv: reject}` rejects");
    forward(refuse, &builder().crc(CrcType::None, CrcType::None).build());
}

#[test]
fn each_lapse_takes_the_nearest_setting() {
    let no_crc = builder().crc(CrcType::None, CrcType::None).build();
    let top = "default: reject\nconformance: strict\nlapses: {shared_iv: allow, unprotected_primary: allow}\nrules:\n";
    for (own, passes) in [("action: forward", [true, true]), ("lapses: {shared_iv: reject}", [false, true])] {
        let policy = file_with(&format!("{top}  - {{name: r, {own}}}"), &keys());
        let passed = [shared_iv(), no_crc.clone()].map(|bundle| {
            policy.evaluate(&arrival(), bundle.as_slice().into()).unwrap().record.reason.is_none()
        });
        assert_eq!(passed, passes, "{own}");
    }
}

#[test]
fn ccsds_allows_no_lapse_and_a_misspelt_one_is_named() {
    for (top, rule, cause) in [
        ("conformance: ccsds\nlapses: {long_form: allow}", "action: forward", "`lapses` allows `long_form`"),
        ("conformance: ccsds", "lapses: {clear_bib: allow}", "`lapses` allows `clear_bib`"),
        ("lapses: {shared_iv: allow}", "conformance: ccsds", "`lapses` allows `shared_iv`"),
        ("", "lapses: {shared_vi: reject}", "did you mean `shared_iv`"),
    ] {
        let text = format!("default: reject\n{top}\nrules:\n  - {{name: r, {rule}}}");
        let errors = RuleSet::parse("rules.yaml", text.as_bytes()).unwrap_err().to_string();
        assert!(errors.contains(cause) && errors.matches("error:").count() == 1, "{errors}");
    }
}

#[test]
fn ccsds_takes_a_context_only_for_the_service_that_it_is_assigned_to() {
    for (block_type, context) in [(block_type::BCB, 1), (block_type::BIB, 2)] {
        let bundle = with_block(&plain(), block_type, 1, &format!("8101 0{context} 00 8202820900 8180"));
        assert_rejected(&judge("conformance: ccsds", &bundle), 13, "not assigned by IANA for a");
    }
}

#[test]
fn a_hidden_bib_too_short_for_two_operations_does_not_protect_the_primary_block() {
    let bare = edit(&plain(), |bundle| bundle.set_primary_crc(CrcType::None).unwrap());
    let hidden = |targets: &str| {
        let signed = forward(&format!("add: {{bib: [{targets}], key: hmac}}"), &bare);
        forward("add: {bcb: payload, key: aes}", &signed)
    };
    assert_rejected(&judge("conformance: strict", &hidden("payload")), 8, "primary block");
    let whole = hidden("primary, payload");
    assert_eq!(forward("conformance: strict", &whole), whole);
}

#[test]
fn a_security_source_that_is_no_node_id_is_blamed_on_its_own_operation() {
    let bundle = with_block(&extended(), block_type::BIB, 0, "8102 01 00 8202820901 8180");
    let decision = judge("conformance: strict", &bundle);
    let blamed = decision.record.events.iter().map(|event| (event.service, event.target));
    assert_eq!(Vec::from_iter(blamed), [(bpgate_bpsec::Service::Bib, 2)]);
}

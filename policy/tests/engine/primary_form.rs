//! The two forms of an RFC 9173 BIB on the primary block.

use bpgate_bpsec::KeySet;
use bpgate_policy::RuleSet;

use crate::support::*;

const VERIFY: &str = "require: {bib: [primary, payload], role: verifier, key: hmac}";

#[test]
fn both_forms_verify_in_every_scope_and_differ() {
    for scope in ["none", "primary", "[primary, target_header, security_header]"] {
        let sign = |form| {
            forward(&format!("add: {{bib: [primary, payload], key: hmac, scope: {scope}{form}}}"), &plain())
        };
        let [default, wrapped, bare] = ["", ", primary_form: wrapped", ", primary_form: bare"].map(sign);
        assert!(default == wrapped && wrapped != bare);
        for signed in [wrapped, bare] {
            assert_eq!(forward(VERIFY, &signed), signed);
            let redirected = hex::encode(&signed).replacen("8202820a01", "8202820b01", 1);
            assert_rejected(
                &judge(VERIFY, &hex::decode(redirected).unwrap()),
                15,
                "BIB on the primary block",
            );
        }
    }
}

#[test]
fn example_a3_has_the_macs_of_the_rfc_and_of_erratum_9192() {
    let Some(folder) = bpgate_skip::vectors("rfc9173") else { return };
    let keys = KeySet::from_jwks(&std::fs::read_to_string(folder.join("keys.json")).unwrap()).unwrap();
    let unsigned = edit(&std::fs::read(folder.join("a3.cbor")).unwrap(), |bundle| bundle.remove(3));
    for (form, start, end) in
        [("wrapped", "cac6ce8e4c5dae57", "098265bc817241b"), ("bare", "8e059b8e71f72182", "6464ed0dcf0f")]
    {
        let rule = format!(
            "add: {{bib: primary, key: a3-hmac, algorithm: HS256, scope: none, primary_form: {form}}}"
        );
        let signed = parse(&output(&judge_with(&rule, &keys, &unsigned)));
        let bib = signed.blocks_of_type(11).next().unwrap().data;
        let mac = hex::encode(&bib[bib.len() - 32..]);
        assert!(mac.starts_with(start) && mac.ends_with(end), "{form}: {mac}");
    }
}

#[test]
fn the_key_is_refused_where_it_would_have_no_effect() {
    for entry in
        ["bib: payload", "bcb: payload", "bib: primary, context: cose", "bib: primary, dialect: ion-4.1"]
    {
        let text =
            format!("default: reject\nrules:\n  - {{name: r, add: {{{entry}, key: k, primary_form: bare}}}}");
        let errors = RuleSet::parse("rules.yaml", text.as_bytes()).unwrap_err().to_string();
        assert!(errors.contains("`primary_form`"), "{errors}");
    }
}

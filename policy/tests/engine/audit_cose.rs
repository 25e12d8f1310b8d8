//! Pairs that are signed, so that a node that can check them cannot make them (draft-tian-dtn-sbam section 2.5).

use bpgate_bpsec::{Algorithm, Key, KeySet, SecuredBundle};
use bpgate_bundle::Eid;
use bpgate_policy::engine::AuditOutcome;
use bpgate_policy::{Decision, Policy, RuleSet};

use crate::audit_support::*;
use crate::support::*;

const COSE: Profile = Profile("context: cose");
const TRUST: &str = "source, report_keys: relay";

/// The keys `source` and `relay`. Each node has its own private half alone.
struct Signers([Key; 2]);

impl Signers {
    fn new(algorithm: Algorithm) -> Self {
        Self(["source", "relay"].map(|id| Key::generate(id, algorithm).unwrap()))
    }

    fn keys_of(&self, owner: &str) -> KeySet {
        let mut keys = KeySet::from_jwks(&audit_jwks().to_string()).unwrap();
        for key in &self.0 {
            let jwk = if key.id() == owner {
                key.to_jwk().unwrap().to_string()
            } else {
                key.to_public_jwk().unwrap()
            };
            keys.add_jwks(&format!(r#"{{"keys": [{jwk}]}}"#)).unwrap();
        }
        keys
    }

    fn source(&self, rule: &str, bundle: &[u8]) -> Vec<u8> {
        output(&at_with(20, &COSE.rule("source", "source", rule), &self.keys_of("source"), bundle))
    }

    fn report(&self, rule: &str, bundle: &[u8]) -> Vec<u8> {
        output(&at_with(31, &COSE.rule("reporter", "relay", rule), &self.keys_of("relay"), bundle))
    }

    fn accept(&self, profile: Profile, trust: &str, bundle: &[u8]) -> Decision {
        at_with(10, &profile.rule("acceptor", trust, PASS), &self.keys_of("nobody"), bundle)
    }
}

/// The sizes are those in docs/audit.md.
#[test]
fn signed_pairs_are_checked_with_public_keys_alone() {
    let sizes = [Algorithm::EdDsa, Algorithm::Es384, Algorithm::MlDsa87].map(|algorithm| {
        let signers = Signers::new(algorithm);
        let sent = signers.source(SIGN, &plain());
        let reported = signers.report(ACCEPT_BIB, &sent);
        assert!(SecuredBundle::new(parse(&reported)).operations().all(|operation| operation.context_id == 3));
        let accepted = signers.accept(COSE, TRUST, &reported);
        assert_eq!((outcome(&accepted), output(&accepted)), (AuditOutcome::Accounted, plain()));
        assert_caught(&signers.accept(COSE, TRUST, &without(&sent, &[2])), "unaccounted for");

        let policy = gateway_with(20, &COSE.rule("source", "source", SIGN), &signers.keys_of("source"));
        assert!((sent.len() - plain().len()) as u64 <= policy.headroom());
        assert!(policy.is_slow_for(&arrival(), &mut plain().as_slice().into()));
        sent.len() - without(&sent, &pairs(&sent)[0]).len()
    });
    assert_eq!(sizes, [243, 276, 4810]);
}

#[test]
fn an_insider_forges_under_shared_keys_and_not_under_signatures() {
    let other_payload = builder().payload("shut the valve").build();
    // Whoever can verify holds the ledger's key.
    assert_eq!(outcome(&STRONG.verify(&STRONG.source(PASS, &other_payload))), AuditOutcome::Intact);

    let signers = Signers::new(Algorithm::EdDsa);
    let text = format!("default: reject\nrules:\n  - {{name: r, {}}}", COSE.rule("source", "source", PASS));
    let rules = RuleSet::parse("rules.yaml", text.as_bytes()).unwrap();
    let errors = Policy::new(rules, &signers.keys_of("nobody"), Eid::ipn(20, 0)).unwrap_err();
    assert!(errors.to_string().contains("the key `source` cannot add this BIB"), "{errors}");

    let by_relay =
        at_with(20, &COSE.rule("source", "relay", PASS), &signers.keys_of("relay"), &other_payload);
    let by_namesake = Signers::new(Algorithm::EdDsa).source(PASS, &other_payload);
    for forged in [output(&by_relay), by_namesake] {
        assert_caught(&signers.accept(COSE, TRUST, &forged), "the ledger in block 2 is not authentic");
    }
    let forged = Signers::new(Algorithm::EdDsa).report(ACCEPT_BIB, &signers.source(SIGN, &plain()));
    assert_caught(&signers.accept(COSE, TRUST, &forged), "the report in block 5 is not authentic");
}

#[test]
fn a_signed_pair_cannot_move_or_change() {
    let signers = Signers::new(Algorithm::EdDsa);
    let [ours, other] = [0, 1].map(|sequence| {
        let bundle = builder().created(NOW, sequence).build();
        signers.report(ACCEPT_BIB, &signers.source("add: {bib: payload, key: hmac, scope: []}", &bundle))
    });
    for pair in pairs(&other) {
        let cause = format!("in block {} is not authentic", pair[0]);
        let changed = edit(&ours, |bundle| *bundle.data_mut(pair[0]).unwrap().last_mut().unwrap() ^= 1);
        for spoilt in [transplant(&ours, &other, &pair), changed] {
            assert_caught(&signers.accept(COSE, TRUST, &spoilt), &cause);
        }
    }
}

#[test]
fn contexts_mix_on_one_path_unless_the_verifier_names_one() {
    let signers = Signers::new(Algorithm::Es256);
    let protect = "add: [{bib: payload, key: hmac, context: cose}, {bcb: payload, key: aes, context: cose}]";
    let decrypted = STRONG.report(1, DECRYPT, &signers.source(protect, &plain()));
    let reported = signers.report(ACCEPT_BIB, &decrypted);
    for trust in
        ["[ledger, source], report_keys: [report-1, relay]", "source, report_keys: [relay, report-1]"]
    {
        assert_eq!(output(&signers.accept(STRONG, trust, &reported)), plain());
        assert_caught(&signers.accept(COSE, trust, &reported), "only cose is accepted");
    }
}

//! A bundle through a path of gateways. The first bytes choose their rules, so that the fuzzer reaches bundles
//! whose cryptography holds and whose structure is odd.
#![no_main]

use std::time::Duration;

use bpgate_bpsec::{SecuredBundle, Service};
use bpgate_bundle::{Bundle, PAYLOAD_NUMBER};
use bpgate_fuzz::{NOW, PATH_LEN, POLICIES};
use bpgate_policy::engine::Forwarding;
use bpgate_policy::{Arrival, Outcome};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((path, bundle)) = input.split_first_chunk::<PATH_LEN>() else { return };
    let mut bytes = bundle.to_vec();
    for &choice in path {
        let (rule, policy) = &POLICIES[usize::from(choice & 0x3f) % POLICIES.len()];
        let mut arrival = Arrival::new("a", "b", NOW);
        (arrival.explain, arrival.keep_original) = (true, choice & 0x40 != 0);
        arrival.forwarding = (choice & 0x80 != 0)
            .then_some(Forwarding { node: policy.node_id(), held: Duration::from_millis(1) });

        let decision =
            policy.evaluate(&arrival, bytes.as_slice().into()).expect("no bundle is a fault of ours");
        assert!(!decision.record.steps.iter().any(|step| step.contains(char::is_control)));
        if let Some(request) = &decision.report {
            policy.status_report(request, NOW, 0).unwrap();
        }
        let sent = match decision.outcome {
            Outcome::Reject { received } => return assert!(!arrival.keep_original || received == bytes),
            Outcome::Forward(cleared) => cleared.to_vec(),
        };
        if rule.is_empty() && arrival.forwarding.is_none() {
            assert_eq!(sent, bytes);
        }
        let secured =
            SecuredBundle::new(Bundle::parse(sent.as_slice().into()).expect("what leaves is a bundle"));
        if !rule.contains("on_conflicting") {
            assert_eq!(secured.conflicts(), [], "{:#?}", decision.record.steps);
        }
        if rule.contains("{bcb: payload, key") {
            assert!(secured.operation(Service::Bcb, PAYLOAD_NUMBER).is_some());
        }
        bytes = sent;
    }
});

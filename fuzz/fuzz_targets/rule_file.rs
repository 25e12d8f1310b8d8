//! Any bytes as a rule file and as a key file. Errors must print, too.
#![no_main]

use bpgate_bpsec::KeySet;
use bpgate_policy::RuleSet;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = KeySet::default().add_file("keys.json", input);
    if let Err(errors) = RuleSet::parse_with_keys("rules.yaml", input, &bpgate_fuzz::KEYS) {
        assert!(!errors.to_string().is_empty());
    }
});

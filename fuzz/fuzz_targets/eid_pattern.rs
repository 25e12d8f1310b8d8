//! A pattern, a space and an EID. A pattern's printed form matches what the pattern does.
#![no_main]

use bpgate_bundle::Eid;
use bpgate_policy::EidPattern;

libfuzzer_sys::fuzz_target!(|input: &str| {
    let (pattern, eid) = input.split_once(' ').unwrap_or((input, "ipn:20.1"));
    let (Ok(pattern), Ok(eid)) = (pattern.parse::<EidPattern>(), eid.parse::<Eid>()) else { return };
    let printed: EidPattern = pattern.to_string().parse().unwrap();
    assert_eq!(printed.matches(&eid), pattern.matches(&eid));
});

//! Any bytes as a security block of the COSE context, tried with keys of each family, and as a COSE key set.
#![no_main]

use bpgate_bpsec::{Dialect, KeySet, Service};
use bpgate_fuzz::{COSE_KEYS, exercise_security_block};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = KeySet::default().add_file("keys.cose", input);
    for service in Service::ALL {
        exercise_security_block(service, Dialect::Rfc9172, input, &COSE_KEYS);
    }
});

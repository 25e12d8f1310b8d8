//! Any bytes as the data of a BIB or a BCB, in each dialect.
#![no_main]

use bpgate_bpsec::{Dialect, Service};
use bpgate_fuzz::{KEYS, exercise_security_block};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for service in Service::ALL {
        for dialect in Dialect::ALL {
            exercise_security_block(service, dialect, input, &KEYS);
        }
    }
});

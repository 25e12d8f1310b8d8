//! Any bytes from a TCPCLv3 peer.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| bpgate_fuzz::exercise_session(bpgate_tcpcl::Version::V3, input));

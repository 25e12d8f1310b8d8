//! Any bytes from a TCPCLv4 peer.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| bpgate_fuzz::exercise_session(bpgate_tcpcl::Version::V4, input));

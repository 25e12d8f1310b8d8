//! Tests of the bpgate binary on real sockets.

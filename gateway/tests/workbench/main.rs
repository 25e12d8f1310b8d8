//! The offline commands, run as an officer runs them.
#![allow(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

mod captures;
mod check_and_diff;
mod eval;
mod inspect;
mod keys;
mod manual;
mod packets;
mod rule_tests;
mod sandbox;
mod suggest;

//! Seeded properties of evaluation, over random rule files, honest bundles and what someone without keys can do.
//!
//! The bundles are protected by `source` and opened by `receiver`, which share no code with `bpgate-bpsec`.
//! `BPGATE_CASES` sets how many cases each property runs, and `BPGATE_SEED` which ones.
#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

// What is drawn, and the oracle.
mod attacker;
mod contexts;
mod gateway;
mod keys;
mod random;
mod receiver;
mod rule;
mod rule_drawing;
mod run;
mod source;
mod wire;

// The properties.
mod audits;
mod faults;
mod leaving;
mod limits;
mod order;
mod ready_rules;
mod vouching;

//! The real binary on loopback sockets, as a user runs it. One test program, so that it is linked once.

#![allow(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

mod acks;
mod audit;
mod faults;
mod floods;
mod freshness;
mod includes;
mod key_uses;
mod limits;
mod link_changes;
mod memory;
mod observing;
mod oversize;
mod quarantine;
mod reconnect;
mod reload;
mod replay_redis;
mod replay_replicas;
mod replay_soak;
mod replay_state;
mod replay_support;
mod sessions;
mod shutdown;
mod sides;
mod slow_work;
mod startup;
mod support;
mod tls;
mod tools;
mod unread_output;
mod verdicts;
mod version3;

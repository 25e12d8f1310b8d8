//! Sessions over a simulated link and clock, against scripted bytes, and against captures of other stacks.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

mod captures;
mod end;
mod handshake;
mod peers;
mod transfers;

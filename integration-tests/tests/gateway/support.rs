//! What several files of tests share.

use std::net::SocketAddr;

use anyhow::{Result, ensure};
use bpgate_bundle::{BundleBuilder, Eid};
use bpgate_integration_tests::bundles::{addressed, numbered};
pub use bpgate_integration_tests::connect_from;
use bpgate_integration_tests::peer::{Hello, Peer};
use bpgate_integration_tests::{Folder, Gateway, Port, Process, wait_for};
use serde_json::Value;

pub const BUNDLES: &str = "bpgate_bundles_total";
pub const LIMITS: &str = "bpgate_limits_reached_total";
pub const SESSIONS: &str = "bpgate_sessions";
pub const MEMORY: &str = "bpgate_memory_bytes";
pub const MIB: usize = 1 << 20;

pub const FORWARD_ALL: &str = "default: forward";
/// Rejects [`forbidden`] bundles alone.
pub const ONE_CLOSED_SERVICE: &str = "
    default: forward
    rules:
      - {name: closed, match: {destination: ipn:10.99}, action: reject}";
pub const SIGNED_ONLY: &str = "
    default: reject
    rules:
      - name: signed
        require: [{bib: [primary, payload], role: verifier, key: partner-hmac}]";

pub fn plain(number: u64) -> Vec<u8> {
    numbered(number).build()
}

pub fn forbidden(number: u64) -> Vec<u8> {
    to_service(99, number).build()
}

pub fn to_service(service: u64, number: u64) -> BundleBuilder {
    addressed(Eid::ipn(20, 1), Eid::ipn(10, service), number)
}

/// With a payload of `size` bytes, whose period is prime so that a misplaced segment shows.
pub fn sized(number: u64, size: usize) -> Vec<u8> {
    let mut payload = Vec::from_iter(0..251).repeat(size / 251 + 1);
    payload.truncate(size);
    numbered(number).payload(payload).build()
}

/// A bundle crosses unchanged, and is the next thing that `to` hears.
pub fn crosses(bundle: &[u8], from: &mut Peer, to: &mut Peer) -> Result<()> {
    ensure!(from.deliver(bundle, to)? == bundle, "another bundle arrived than the one that was sent");
    Ok(())
}

pub fn serves((partner, mission): &mut (Peer, Peer)) -> Result<()> {
    crosses(&plain(0), partner, mission)
}

/// TCPCLv3 has no way to refuse before its contact header, so there the session ends at once instead.
pub fn gets_no_session(address: SocketAddr, hello: &Hello) -> Result<()> {
    Peer::connect(address, hello).map_or(Ok(()), |mut peer| peer.expect_end().map(drop))
}

pub fn wait_for_limit(gateway: &Gateway, limit: &str, count: u64) -> Result<()> {
    gateway.wait_for_metric(LIMITS, &[("limit", limit)], count)
}

/// Waits until a file has `count` whole lines of JSON.
pub fn json_lines(folder: &Folder, name: &str, count: usize) -> Result<Vec<Value>> {
    let text = wait_for(&format!("{count} lines in {name}"), || {
        Ok(folder.read(name).ok().filter(|text| text.matches('\n').count() >= count))
    })?;
    ensure!(text.lines().count() == count, "expected {count} lines in {name}:\n{text}");
    text.lines().map(|line| Ok(serde_json::from_str(line)?)).collect()
}

#[track_caller]
pub fn assert_mentions(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "{word:?} is not in:\n{text}");
    }
}

/// Whether a read found the connection closed or reset.
pub fn is_closed(read: std::io::Result<usize>) -> bool {
    read.map_or_else(|error| error.kind() == std::io::ErrorKind::ConnectionReset, |length| length == 0)
}

/// The arguments of `bpgate send`.
pub fn send_to(address: SocketAddr, rest: &str) -> Vec<String> {
    format!("send --connect {address} {rest}").split_whitespace().map(String::from).collect()
}

/// Starts `bpgate receive`, and waits until it listens.
pub fn receive_at(folder: &Folder, port: &Port, rest: &str) -> Result<Process> {
    let process = folder.bpgate(format!("receive --listen {port} {rest}").split_whitespace())?;
    process.wait_for_log(&[&port.to_string()])?;
    Ok(process)
}

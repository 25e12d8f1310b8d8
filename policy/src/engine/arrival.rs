use std::time::Duration;

use bpgate_bundle::{DtnTime, Eid, Limits};

/// The circumstances in which a bundle is judged.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Arrival<'a> {
    /// The zone that it comes from.
    pub from: &'a str,
    /// The zone that it goes to.
    pub to: &'a str,
    /// The node ID of the sending session.
    pub peer: Option<&'a Eid>,
    /// The gateway's clock.
    pub now: DtnTime,
    /// The bounds on parsing.
    pub limits: Limits,
    /// Set where the next hop sees the gateway as a node of its own.
    pub forwarding: Option<Forwarding<'a>>,
    /// A bundle that would leave with more bytes is rejected with reason 10, except in monitor mode.
    pub max_len: Option<u64>,
    /// Keeps the received buffer as it arrived, at the cost of a copy of each block that is encrypted or decrypted.
    pub keep_original: bool,
    /// Fills [`Record::steps`](super::Record::steps).
    pub explain: bool,
}

/// What a forwarding node writes into a bundle (RFC 9171 section 5.4).
#[derive(Debug, Clone, Copy)]
pub struct Forwarding<'a> {
    /// The previous node, as the next hop is to see it.
    pub node: &'a Eid,
    /// How long the bundle has been here.
    pub held: Duration,
}

impl<'a> Arrival<'a> {
    /// An arrival with no peer and the default limits, where the gateway is not a forwarding node.
    pub fn new(from: &'a str, to: &'a str, now: DtnTime) -> Self {
        let limits = Limits::default();
        Self {
            from,
            to,
            peer: None,
            now,
            limits,
            forwarding: None,
            max_len: None,
            keep_original: false,
            explain: false,
        }
    }
}

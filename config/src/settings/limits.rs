//! `limits`.

use std::num::NonZeroU32;
use std::time::Duration;

use bpgate_policy::document::Node;

const LEAST_BUNDLE: u64 = 1 << 10;
const LEAST_MEMORY: u64 = 1 << 20;
/// Far enough for any use, and near enough that adding it to an instant cannot overflow.
const LONGEST_WAIT: Duration = Duration::from_secs(365 * 86_400);
const MANY: u64 = u32::MAX as u64;

/// Every key of `limits`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// On sessions and their memory.
    pub link: LinkLimits,
    /// On the structure of a bundle.
    pub bundle: bpgate_bundle::Limits,
    /// For transfers in flight to finish after SIGTERM.
    pub drain: Duration,
    /// Bundles that the replay memory holds.
    pub replay: usize,
    /// Status reports in a second.
    pub reports: NonZeroU32,
    /// The same, to one report-to endpoint.
    pub reports_per_endpoint: NonZeroU32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            link: LinkLimits::default(),
            bundle: bpgate_bundle::Limits::default(),
            drain: Duration::from_secs(20),
            replay: 1_000_000,
            reports: NonZeroU32::MIN.saturating_add(19),
            reports_per_endpoint: NonZeroU32::MIN.saturating_add(9),
        }
    }
}

/// Limits that all links share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkLimits {
    /// In bytes. No bundle may exceed seven eighths of `memory` either.
    pub max_bundle: u64,
    /// In bytes, for all buffers.
    pub memory: u64,
    /// Accepted connections, each with the session that it is paired with.
    pub sessions: usize,
    /// The same, from one IPv4 address or IPv6 /64.
    pub sessions_per_address: usize,
    /// For one peer to get from connecting to naming itself.
    pub handshake: Duration,
    /// For a transfer to stand still, on its way in, on its way out or awaiting its ack.
    pub stall: Duration,
}

impl Default for LinkLimits {
    fn default() -> Self {
        Self {
            max_bundle: 256 << 20,
            memory: 1 << 30,
            sessions: 4096,
            sessions_per_address: 2048,
            handshake: Duration::from_secs(10),
            stall: Duration::from_secs(60),
        }
    }
}

pub(super) fn read(node: Node) -> Option<Limits> {
    node.map(|fields| {
        let mut limits = Limits::default();
        let Limits { link, bundle, drain, replay, reports, reports_per_endpoint } = &mut limits;
        macro_rules! set {
            ($place:expr, $key:literal, $read:expr, $about:literal) => {
                $place = fields.optional($key, $about, $read).unwrap_or($place)
            };
        }
        let count = |node: Node| node.number(1..=MANY);
        let per_second = |node: Node| node.number(1..=1_000_000).and_then(NonZeroU32::new);
        let depth = |node: Node| node.number(4..=bpgate_bundle::Limits::DEPTH_CEILING as u64);
        set!(link.max_bundle, "max_bundle", |n| size(n, LEAST_BUNDLE), "The largest bundle that is taken.");
        set!(link.memory, "memory", |n| size(n, LEAST_MEMORY), "Memory for all bundles in transit.");
        set!(link.sessions, "sessions", count, "Connections accepted at one time.");
        set!(link.sessions_per_address, "sessions_per_address", count, "The same, from one address.");
        set!(link.handshake, "handshake", wait, "Time for a peer to get from connecting to naming itself.");
        set!(link.stall, "stall", wait, "Time for which a transfer may stand still.");
        set!(
            bundle.max_blocks,
            "blocks",
            |n| n.number(2..=65_536),
            "Blocks in a bundle, the primary included."
        );
        set!(
            bundle.max_depth,
            "nesting",
            depth,
            "CBOR nesting in a security parameter, result or unknown EID."
        );
        set!(*drain, "drain", wait, "Time for transfers in flight to finish after SIGTERM.");
        set!(*replay, "replay", count, "Bundles that are remembered for `replay: reject`.");
        set!(*reports, "reports", per_second, "Status reports in a second.");
        set!(
            *reports_per_endpoint,
            "reports_per_endpoint",
            per_second,
            "The same, to one report-to endpoint."
        );
        Some(limits)
    })
}

pub(super) fn size(node: Node, least: u64) -> Option<u64> {
    match node.size()? {
        size if size < least => {
            node.error(format!("{size} bytes are fewer than the least, {least}; is the unit missing?"))
        }
        size => Some(size),
    }
}

pub(super) fn wait(node: Node) -> Option<Duration> {
    match node.duration()? {
        time if time.is_zero() || time > LONGEST_WAIT => node.error("this time must be from 1ms to 365d"),
        time => Some(time),
    }
}

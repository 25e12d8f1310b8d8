//! One side of a link.

use std::path::PathBuf;
use std::time::Duration;

use bpgate_bundle::Eid;
use bpgate_tcpcl::Version;
use ipnet::IpNet;

/// The keepalive interval that is offered unless one is set, in seconds.
pub const DEFAULT_KEEPALIVE: u16 = 30;
/// The longest pause between attempts to dial. RFC 9174 section 4.1 asks for at most a minute.
pub const DEFAULT_REDIAL: Duration = Duration::from_secs(16);

/// A zone, and how its nodes are reached.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Side {
    /// What the rules call this side's network.
    pub zone: String,
    /// Who connects to whom.
    pub endpoint: Endpoint,
    /// With `None`, a listener takes either version and a dialler speaks 4.
    pub version: Option<Version>,
    /// The node ID that this side is shown. `None` shows it the other side's, as that side spelled it.
    pub announce: Option<Eid>,
    /// What this side is told when the rules reject a bundle that it sent.
    pub on_reject: OnReject,
    /// With `None`, sessions are in the clear.
    pub tls: Option<TlsSettings>,
    /// The keepalive interval to offer, in seconds. Not zero: dtn7 closes the connection on that.
    pub keepalive: u16,
    /// The software of this side's nodes. Its defaults are already in the other fields, on both sides of the link.
    pub stack: Option<Stack>,
    /// In place of the limit `stall`.
    pub stall: Option<Duration>,
    /// In place of the limit `handshake`.
    pub handshake: Option<Duration>,
    /// The longest pause between attempts to dial.
    pub redial: Duration,
    /// For how long a lost session is dialled again while the other side's stays up.
    pub reconnect: Option<Duration>,
    /// What this side is told of a bundle that is too large to take or to forward.
    pub on_oversize: OnOversize,
}

impl Side {
    /// Whether its nodes send again what was unacknowledged when a session ended. All but HDTN do.
    pub fn resends(&self) -> bool {
        self.stack != Some(Stack::Hdtn)
    }
}

/// How the sender of a bundle that is too large is answered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnOversize {
    /// The transfer is refused, so the sender keeps the bundle.
    #[default]
    Refuse,
    /// The transfer is acknowledged, and the bundle is dropped.
    Discard,
}

/// A DTN implementation whose habits are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stack {
    /// NASA JPL's ION.
    Ion,
    /// NASA Glenn's HDTN.
    Hdtn,
    /// Hardy.
    Hardy,
    /// dtn7-rs.
    Dtn7,
}

impl Stack {
    pub(super) const ALL: [Self; 4] = [Self::Ion, Self::Hdtn, Self::Hardy, Self::Dtn7];

    /// As `gateway.yaml` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ion => "ion",
            Self::Hdtn => "hdtn",
            Self::Hardy => "hardy",
            Self::Dtn7 => "dtn7",
        }
    }
}

/// Addresses are `host:port`, where the host is a name, an IPv4 address or a bracketed IPv6 address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    /// The side's nodes connect to the gateway.
    Listen(Listen),
    /// The gateway dials these, in order.
    Connect(Vec<String>),
}

/// Where a side's nodes connect, and which of them may.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listen {
    /// Port 0 takes any free port.
    pub address: String,
    /// With `None`, anyone may connect.
    pub allow: Option<Vec<IpNet>>,
    /// Whether connections begin with HAProxy's PROXY header.
    pub proxy_protocol: bool,
}

/// How the sender of a rejected bundle is answered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnReject {
    /// The transfer is acknowledged, so the sender deletes its copy.
    #[default]
    Discard,
    /// The transfer is refused.
    Refuse,
}

/// PEM files, and what is demanded of a peer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TlsSettings {
    /// Our certificate, then any intermediates.
    pub cert: PathBuf,
    /// Our private key.
    pub key: PathBuf,
    /// The authorities that vouch for peers.
    pub ca: PathBuf,
    /// Certificate revocation lists.
    pub crls: Vec<PathBuf>,
    /// Without it, a peer that does not offer TLS gets a session in the clear.
    pub require_tls: bool,
    /// Without it, a peer that connects to us need not show a certificate.
    pub require_client_cert: bool,
    /// Without it, a peer's node ID need not be in its certificate.
    pub require_node_id: bool,
    /// Without it, a dialled peer's DNS and IP names are not looked at.
    pub check_host: bool,
}

impl TlsSettings {
    /// With every demand made.
    pub fn new(cert: PathBuf, key: PathBuf, ca: PathBuf) -> Self {
        let crls = Vec::new();
        Self {
            cert,
            key,
            ca,
            crls,
            require_tls: true,
            require_client_cert: true,
            require_node_id: true,
            check_host: true,
        }
    }
}

//! Who is at the other end of a session.

use std::fmt;
use std::net::SocketAddr;

use bpgate_bundle::Eid;
use bpgate_config::printable;
use bpgate_tcpcl::Version;

/// The other end of a session.
#[derive(Clone, Debug)]
pub struct Peer {
    /// The node ID as the peer spelled it. It is text from the wire: escape it before showing it.
    pub announced: String,
    /// `None` where `announced` is not an EID.
    pub node_id: Option<Eid>,
    /// From the PROXY header, where there is one.
    pub address: SocketAddr,
    pub version: Version,
    pub tls: bool,
    /// Whether the peer's certificate holds `node_id`.
    pub proven: bool,
}

impl Peer {
    /// What it announced. Text that is no EID is cut short, since each of its bundles may be logged with it.
    pub fn name(&self) -> &str {
        const LONGEST: usize = 64;
        let end = if self.node_id.is_some() { usize::MAX } else { LONGEST };
        self.announced.split_at(self.announced.floor_char_boundary(end)).0
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = if self.announced.is_empty() { "an unnamed node" } else { self.name() };
        let security = match (self.tls, self.proven) {
            (true, true) => ", TLS",
            (true, false) => ", TLS, node ID unproven",
            (false, _) => "",
        };
        write!(f, "{} at {} (TCPCLv{}{security})", printable(name), self.address, self.version)
    }
}

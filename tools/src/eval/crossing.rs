//! Between which zones each bundle travels, and who sent it.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use anyhow::{Result, bail};
use bpgate_bundle::Eid;
use bpgate_config::Config;
use bpgate_policy::document::did_you_mean;

use crate::input::{End, InputBundle, Route};
use crate::output::{self, count, printable};

/// IANA's port for TCPCL.
const TCPCL_PORT: u16 = 4556;

pub struct Crossing {
    pub from: String,
    pub to: String,
    pub peer: Option<Eid>,
    /// The node ID that the gateway shows to the next hop, where it is not the sender's.
    pub announced: Option<Eid>,
}

/// One end of the sessions in a capture.
#[derive(Debug, Clone)]
pub enum Sender {
    Socket(SocketAddr),
    Host(IpAddr),
    Port(u16),
    Node(Eid),
}

impl FromStr for Sender {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        (text.parse().map(Self::Socket).ok())
            .or_else(|| text.trim_matches(['[', ']']).parse().map(Self::Host).ok())
            .or_else(|| text.trim_start_matches(':').parse().map(Self::Port).ok())
            .or_else(|| text.parse().map(Self::Node).ok())
            .ok_or("expected an IP address, a port, ADDRESS:PORT or a node ID")
    }
}

impl Sender {
    fn is(&self, end: &End) -> bool {
        match self {
            Self::Socket(address) => end.address == *address,
            Self::Host(address) => end.address.ip() == *address,
            Self::Port(port) => end.address.port() == *port,
            Self::Node(id) => end.node_id.as_ref() == Some(id),
        }
    }
}

/// What the command line says of the direction and the sender.
pub struct Given {
    pub zones: Option<(String, String)>,
    pub peer: Option<Eid>,
    pub sender: Option<Sender>,
}

pub struct Crossings<'a> {
    given: Given,
    config: Option<&'a Config>,
    /// The first two zones that no link joins.
    unlinked: Option<String>,
    of_other_sessions: u64,
    /// The first end that was taken for the dialler for want of a handshake.
    guess: Option<SocketAddr>,
}

impl<'a> Crossings<'a> {
    pub fn new(given: Given, config: Option<&'a Config>) -> Self {
        Self { given, config, unlinked: None, of_other_sessions: 0, guess: None }
    }

    /// `None` for a bundle of a session that `--sender` leaves out.
    pub fn of(&mut self, found: &InputBundle) -> Result<Option<Crossing>> {
        let given = self.given.zones.clone();
        let record = found.quarantined.as_ref();
        let Some((from, to)) =
            given.or_else(|| record.map(|record| (record.from.clone(), record.to.clone())))
        else {
            bail!("give --from ZONE and --to ZONE: nothing says which way {} travels", found.origin);
        };
        let (peer, link) = (found.peer.clone(), record.and_then(|record| record.link.as_deref()));
        Ok(match found.route.as_ref().map_or(Ok(Some(true)), |route| self.is_sent_by_from(route))? {
            Some(true) => Some(self.crossing(link, from, to, self.given.peer.clone().or(peer))),
            Some(false) => Some(self.crossing(link, to, from, peer)),
            None => None,
        })
    }

    /// Of several links between the zones, the one named is taken, or else the first.
    fn crossing(&mut self, named: Option<&str>, from: String, to: String, peer: Option<Eid>) -> Crossing {
        let ways = self.config.iter().flat_map(|config| &config.links).flat_map(|link| {
            let [one, other] = &link.sides;
            [(link, one, other), (link, other, one)]
        });
        let exit = ways
            .filter(|(_, entry, exit)| entry.zone == from && exit.zone == to)
            .min_by_key(|(link, ..)| named != Some(&link.name))
            .map(|(.., exit)| exit);
        if let Some(config) = self.config.filter(|_| exit.is_none() && self.unlinked.is_none()) {
            let zones = config.zones().concat();
            let unknown = [&from, &to].into_iter().filter(|zone| !zones.contains(&zone.as_str()));
            let hints = unknown.filter_map(|zone| did_you_mean(zone, &zones)).map(|hint| format!("; {hint}"));
            self.unlinked = Some(printable(format!("`{from}` and `{to}`{}", String::from_iter(hints))));
        }
        Crossing { from, to, peer, announced: exit.and_then(|exit| exit.announce.clone()) }
    }

    fn is_sent_by_from(&mut self, route: &Route) -> Result<Option<bool>> {
        let Route { sender, receiver, sender_dialled } = route;
        let Some(named) = &self.given.sender else {
            return Ok(Some(sender_dialled.unwrap_or_else(|| {
                let rank = |end: &End| (end.address.port() != TCPCL_PORT, end.address.port(), end.address);
                let dialled = rank(sender) > rank(receiver);
                self.guess.get_or_insert(if dialled { sender.address } else { receiver.address });
                dialled
            })));
        };
        match (named.is(sender), named.is(receiver)) {
            (true, true) => bail!(
                "--sender fits both {} and {}; name one by its port or its node ID",
                sender.address,
                receiver.address
            ),
            (false, false) => {
                self.of_other_sessions += 1;
                Ok(None)
            }
            (is_sender, _) => Ok(Some(is_sender)),
        }
    }

    pub fn print_notices(&self) {
        if let Some(zones) = &self.unlinked {
            output::warn(format!("no link of the configuration joins the zones {zones}"));
        }
        if let Some(end) = self.guess {
            output::warn(format!(
                "the capture does not show who dialled; by its port, {end} is taken to be in the --from zone. \
                 Say which end is with --sender"
            ));
        }
        if self.of_other_sessions > 0 {
            let bundles = count(self.of_other_sessions, "bundle");
            output::warn(format!("passed over {bundles} of sessions without the end that --sender names"));
        }
    }
}

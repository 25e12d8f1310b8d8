//! `links`.

use std::collections::HashMap;
use std::time::Duration;

use bpgate_bundle::Eid;
use bpgate_policy::document::{Fields, Node, Span, did_you_mean};
use bpgate_tcpcl::Version;

use super::limits::wait;
use super::{
    DEFAULT_KEEPALIVE, DEFAULT_REDIAL, Endpoint, Folder, Listen, OnOversize, OnReject, Side, Stack,
    TlsSettings, address, is_off, parse_node_id,
};

const LONGEST_NAME: usize = 128;
/// `reconnect` where the other side's nodes would not send again what a lost next hop left unacknowledged.
const RECONNECT_FOR_HDTN: Duration = Duration::from_secs(60);

/// Two zones, between which bundles cross both ways.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    /// In logs and metrics. No two links share it.
    pub name: String,
    /// In the order of the file. At most one listens.
    pub sides: [Side; 2],
}

/// Reads the links, and notes what no two may share.
struct Reader<'a> {
    folder: Folder<'a>,
    node_id: Option<&'a Eid>,
    names: HashMap<String, Span>,
    listeners: HashMap<String, Span>,
}

pub(super) fn all(node: Node, folder: Folder, node_id: Option<&Eid>) -> Option<Vec<Link>> {
    let mut reader = Reader { folder, node_id, names: HashMap::new(), listeners: HashMap::new() };
    node.list(|node| node.map(|fields| reader.link(fields)))
}

impl Reader<'_> {
    fn link(&mut self, fields: &mut Fields) -> Option<Link> {
        let name = fields.required("name", "The link's name in logs and metrics.", |node| {
            unique(node, name(node)?, &mut self.names)
        });
        let sides = fields.required("between", "The link's two sides.", |n| {
            n.list(|n| n.map(|f| Some((self.side(f)?, f.has("reconnect")))))
        });
        let Ok(sides) = <[(Side, bool); 2]>::try_from(sides?) else {
            return fields.error("between", "`between` lists exactly two sides");
        };
        let sides = with_default_reconnect(sides);
        let [first, second] = &sides;
        if first.zone == second.zone {
            return fields.error(
                "between",
                format!(
                    "both sides are the zone `{}`, so rules could not tell the directions apart",
                    first.zone
                ),
            );
        }
        let cause = match (&first.endpoint, &second.endpoint) {
            (Endpoint::Listen(_), Endpoint::Listen(_)) => {
                "both sides listen, so nothing says which two sessions belong together; let one side `connect`"
            }
            (Endpoint::Connect(_), Endpoint::Connect(_))
                if first.announce.is_none() && second.announce.is_none() =>
            {
                "both sides are dialled, so at least one needs an `announce` other than `peer`"
            }
            _ => return Some(Link { name: name?, sides }),
        };
        fields.error("between", cause)
    }

    fn side(&mut self, fields: &mut Fields) -> Option<Side> {
        let zone = fields.required("zone", "What the rules call this side's network.", zone);
        let endpoint = self.endpoint(fields);
        let about = "The TCPCL version. Without it a listener takes either, and a dialler speaks 4.";
        let version = fields.optional("tcpcl", about, |n| n.word(&[("4", Version::V4), ("3", Version::V3)]));
        let about = "The node ID that this side is shown: `peer`, `gateway` or an EID.";
        let announce = fields.optional("announce", about, |n| self.announce(n));
        let on_reject = fields.optional("on_reject", "How this side's rejected bundles are answered.", |n| {
            n.word(&[("discard", OnReject::Discard), ("refuse", OnReject::Refuse)])
        });
        let tls = fields.optional("tls", "TLS 1.3, from PEM files.", |n| n.map(|f| tls(f, self.folder)));
        let keepalive = fields.optional("keepalive", "The keepalive interval that is offered.", keepalive);
        let about = "The software of this side's nodes. It chooses defaults that suit it.";
        let stack =
            fields.optional("stack", about, |n| n.word(&Stack::ALL.map(|stack| (stack.name(), stack))));
        let stall = fields.optional("stall", "As in `limits`, for this side.", wait);
        let handshake = fields.optional("handshake", "As in `limits`, for this side.", wait);
        let redial = fields.optional("redial", "The longest pause between attempts to dial.", wait);
        let about = "For how long a lost session is dialled again while the other side's stays up, or `off`.";
        let reconnect = fields
            .optional("reconnect", about, |n| if is_off(n.text()?) { Some(None) } else { wait(n).map(Some) });
        let about = "How this side is answered when its bundle is too large to take or to forward.";
        let on_oversize = fields.optional("on_oversize", about, |n| {
            n.word(&[("refuse", OnOversize::Refuse), ("discard", OnOversize::Discard)])
        });
        if version == Some(Version::V3) {
            fields.forbid("tls", "TCPCLv3 has no TLS");
        }
        if fields.has("listen") {
            fields.forbid("redial", "`redial` belongs on a side that has `connect`");
            fields.forbid("reconnect", "`reconnect` belongs on a side that has `connect`");
        }
        // Version 3 has no TLS, and a listener can tell the version by itself.
        let dials_ion = stack == Some(Stack::Ion) && fields.has("connect") && !fields.has("tls");
        Some(Side {
            zone: zone?,
            endpoint: endpoint?,
            version: version.or(dials_ion.then_some(Version::V3)),
            announce: match announce {
                Some(announce) => announce,
                None if fields.has("tls") || fields.has("announce") => Some(self.node_id?.clone()),
                None => None,
            },
            on_reject: on_reject.unwrap_or_default(),
            tls,
            keepalive: keepalive.unwrap_or(DEFAULT_KEEPALIVE),
            stack,
            stall,
            handshake,
            redial: redial.unwrap_or(DEFAULT_REDIAL),
            reconnect: reconnect.flatten(),
            // No known stack drops a refused bundle cleanly.
            on_oversize: on_oversize.or(stack.map(|_| OnOversize::Discard)).unwrap_or_default(),
        })
    }

    fn endpoint(&mut self, fields: &mut Fields) -> Option<Endpoint> {
        let listen =
            fields.optional("listen", "The host and port on which this side's nodes connect.", |node| {
                let address = node.check(address::to_listen_on(node.text()?))?;
                if address.ends_with(":0") {
                    Some(address)
                } else {
                    unique(node, address, &mut self.listeners)
                }
            });
        let connect =
            fields.optional("connect", "The host and port to dial. A list is tried in order.", |n| {
                n.list(|n| n.check(address::to_dial(n.text()?)))
            });
        let allow = fields.optional("allow", "The addresses and ranges that may connect.", |n| {
            n.list(|n| n.check(address::range(n.text()?)))
        });
        let about = "Whether connections begin with HAProxy's PROXY header.";
        let proxy_protocol = fields.optional("proxy_protocol", about, Node::boolean).unwrap_or(false);
        match (fields.has("listen"), fields.has("connect")) {
            (true, false) => Some(Endpoint::Listen(Listen { address: listen?, allow, proxy_protocol })),
            (false, true) => {
                fields.forbid("allow", "`allow` belongs on a side that has `listen`");
                if proxy_protocol {
                    fields.forbid("proxy_protocol", "`proxy_protocol` belongs on a side that has `listen`");
                }
                connect.map(Endpoint::Connect)
            }
            (true, true) => fields.error("connect", "a side has `listen` or `connect`, not both"),
            (false, false) => fields.error("listen", "a side needs `listen` or `connect`"),
        }
    }

    fn announce(&self, node: Node) -> Option<Option<Eid>> {
        match node.text()? {
            text if text.eq_ignore_ascii_case("peer") => Some(None),
            text if text.eq_ignore_ascii_case("gateway") => self.node_id.cloned().map(Some),
            text if text.contains(':') => node.check(parse_node_id(text)).map(Some),
            text => node.error_with(
                format!("`announce` is `peer`, `gateway` or an EID, not `{text}`"),
                did_you_mean(text, ["peer", "gateway"]),
            ),
        }
    }
}

/// Each side comes with whether the file sets its `reconnect`.
fn with_default_reconnect([first, second]: [(Side, bool); 2]) -> [Side; 2] {
    let (first_resends, second_resends) = (first.0.resends(), second.0.resends());
    [(first, second_resends), (second, first_resends)].map(|((mut side, is_set), sender_resends)| {
        if !is_set && !sender_resends && matches!(side.endpoint, Endpoint::Connect(_)) {
            side.reconnect = Some(RECONNECT_FOR_HDTN);
        }
        side
    })
}

fn tls(fields: &mut Fields, folder: Folder) -> Option<TlsSettings> {
    let path = |node| folder.path(node);
    let cert = fields.required("cert", "Our certificate, then any intermediates.", path);
    let key = fields.required("key", "Our private key.", path);
    let ca = fields.required("ca", "The authorities that vouch for peers.", path);
    let crls = fields.optional("crl", "Certificate revocation lists.", |n| n.list(path));
    let [require_tls, require_client_cert, require_node_id, check_host] = [
        ("require_tls", "`false` gives a session in the clear to a peer that does not offer TLS."),
        ("require_client_cert", "`false` lets a peer connect without a certificate."),
        ("require_node_id", "`false` takes a certificate that lacks the peer's node ID."),
        ("check_host", "`false` ignores the DNS and IP names of a dialled peer."),
    ]
    .map(|(key, about)| fields.optional(key, about, Node::boolean).unwrap_or(true));
    let crls = crls.unwrap_or_default();
    Some(TlsSettings {
        cert: cert?,
        key: key?,
        ca: ca?,
        crls,
        require_tls,
        require_client_cert,
        require_node_id,
        check_host,
    })
}

fn unique(node: Node, value: String, seen: &mut HashMap<String, Span>) -> Option<String> {
    match seen.insert(value.clone(), node.span()) {
        Some(first) => node.error(format!("`{value}` is used on line {} too", node.line_of(first))),
        None => Some(value),
    }
}

fn name(node: Node) -> Option<String> {
    let name = node.string()?;
    if name.is_empty() || name.chars().count() > LONGEST_NAME || name.contains(char::is_control) {
        return node.error(format!("a name is one line of at most {LONGEST_NAME} characters"));
    }
    Some(name)
}

fn zone(node: Node) -> Option<String> {
    let zone = name(node)?;
    if zone.contains(|c: char| c.is_whitespace() || ",|*".contains(c)) {
        return node.error("a zone's name holds no space, `,`, `|` or `*`");
    }
    Some(zone)
}

fn keepalive(node: Node) -> Option<u16> {
    let interval = node.duration()?;
    let seconds =
        u16::try_from(interval.as_secs()).ok().filter(|&whole| whole > 0 && interval.subsec_nanos() == 0);
    seconds.or_else(|| node.error("`keepalive` is a whole number of seconds, from 1s to 65535s"))
}

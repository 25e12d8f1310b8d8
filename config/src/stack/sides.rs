//! Settings of a side that its stack cannot work with.

use bpgate_bundle::Eid;
use bpgate_policy::document::Diagnostic;
use bpgate_tcpcl::Version;

use super::title;
use crate::Stack::{Dtn7, Hardy, Hdtn, Ion};
use crate::tls::Tls;
use crate::{Endpoint, OnOversize, OnReject, Side};

pub(super) fn warnings(link: &str, side: &Side, tls: Option<&Tls>) -> Vec<Diagnostic> {
    let Some(stack) = side.stack else { return Vec::new() };
    let listens = matches!(side.endpoint, Endpoint::Listen(_));
    let demands_tls = side.tls.as_ref().is_some_and(|tls| tls.require_tls);
    let demands_certificate = listens && side.tls.as_ref().is_some_and(|tls| tls.require_client_cert);
    let after_refusal = match stack {
        Ion => "takes the acks that follow a refusal for those of other bundles",
        Hdtn => "stops sending for good after a refusal",
        Hardy | Dtn7 => "sends a refused bundle again, for ever",
    };
    let is_plain_ipn = |shown: &Eid| {
        let node = shown.to_string();
        let node = node.strip_prefix("ipn:").and_then(|rest| rest.strip_suffix(".0"));
        node.is_some_and(|node| node.parse::<u64>().is_ok())
    };
    let caveats = [
        (side.on_reject == OnReject::Refuse, after_refusal, "leave `on_reject` at `discard`"),
        (
            matches!(stack, Hdtn | Hardy) && side.on_oversize == OnOversize::Refuse,
            after_refusal,
            "set `on_oversize: discard`",
        ),
        (stack == Ion && side.version == Some(Version::V4), "speaks only TCPCLv3", "set `tcpcl: 3`"),
        (
            matches!(stack, Hardy | Dtn7) && side.version == Some(Version::V3),
            "speaks only TCPCLv4",
            "leave `tcpcl` out",
        ),
        (
            matches!(stack, Ion | Dtn7) && demands_tls,
            "has no TLS, so it gets no session",
            "protect this hop by other means, and leave `tls` out",
        ),
        (
            matches!(stack, Hdtn | Hardy) && demands_certificate,
            "shows no certificate when it dials, so it gets no session",
            "let the gateway dial it, or set `require_client_cert: false` and limit who connects with `allow`",
        ),
        (
            stack == Hardy && listens && tls.is_some_and(|tls| !tls.names_a_host()),
            "checks the host in the gateway's certificate, which names none",
            "add the DNS name or the address that it dials to the certificate",
        ),
        (
            stack == Hdtn && side.announce.as_ref().is_some_and(|shown| !is_plain_ipn(shown)),
            "takes only a node ID of the form `ipn:N.0` from its peer",
            "set `announce` to such a node ID",
        ),
    ];
    let found = caveats.into_iter().filter(|(applies, ..)| *applies);
    let warning = |(_, habit, help): (bool, &str, &str)| {
        Diagnostic::warning(format!("link {link}, zone {}: {} {habit}", side.zone, title(stack)))
            .help(help.to_owned())
    };
    found.map(warning).collect()
}

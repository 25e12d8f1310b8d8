//! Addresses as people write them. Names are resolved only when they are used.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use ipnet::IpNet;

pub(super) fn to_listen_on(text: &str) -> Result<String, String> {
    port_of(text).map(|_| text.to_owned())
}

pub(super) fn to_dial(text: &str) -> Result<String, String> {
    match port_of(text)? {
        0 => Err(format!("`{text}` cannot be dialled: port 0 only serves to listen on any free port")),
        _ => Ok(text.to_owned()),
    }
}

fn port_of(text: &str) -> Result<u16, String> {
    if let Ok(address) = text.parse::<SocketAddr>() {
        return Ok(address.port());
    }
    if let Some((_, rest)) = text.split_once("://") {
        return Err(format!("expected a host and a port, not a URL; write `{}`", rest.trim_end_matches('/')));
    }
    let expected = "a host and a port, such as `127.0.0.1:4556`, `node.example:4556` or `\"[::1]:4556\"`";
    let unreadable = || format!("expected {expected}, found `{text}`");
    let (host, port) = text.rsplit_once(':').ok_or_else(unreadable)?;
    let is_numeric = host.chars().all(|c| c.is_ascii_digit() || c == '.');
    let is_name = host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    // A resolver would read `10.1` or `010.0.0.1` as some other address.
    if !is_name || is_numeric && host.parse::<Ipv4Addr>().is_err() {
        return Err(unreadable());
    }
    port.parse().map_err(|_| format!("the port of `{text}` must be a number up to 65535"))
}

/// A range such as `10.0.0.0/8`, or one address.
pub(super) fn range(text: &str) -> Result<IpNet, String> {
    let range = text.parse::<IpNet>().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
    let range = range
        .ok_or_else(|| format!("expected an address or a range such as `10.0.0.0/8`, found `{text}`"))?;
    if range != range.trunc() {
        return Err(format!(
            "`{text}` is ambiguous; write the range `{}` or the address `{}`",
            range.trunc(),
            range.addr()
        ));
    }
    Ok(range)
}

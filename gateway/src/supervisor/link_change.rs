//! What a new configuration means for a link that runs.

use bpgate_config::{Endpoint, Link, Side};

/// Whether the link can go on as it is. The contents of `tls` reach it with the rules.
pub(super) fn is_same(old: &Link, new: &Link) -> bool {
    let fixed = |link: &Link| {
        let mut link = link.clone();
        link.sides.sort_by(|one, other| one.zone.cmp(&other.zone));
        let has_tls = link.sides.each_mut().map(|side| side.tls.take().is_some());
        (link, has_tls)
    };
    old.name == new.name && fixed(old) == fixed(new)
}

/// Whether rules that were written for `links` may judge what the sessions of `old` still bring.
pub(super) fn keeps_zones(old: &Link, links: &[Link]) -> bool {
    let Some(new) = links.iter().find(|new| new.name == old.name) else { return false };
    old.sides.iter().all(|old| {
        let same_zone = new.sides.iter().find(|new| new.zone == old.zone);
        // Rules may trust a `peer` because TLS now proves it.
        same_zone.is_some_and(|new| listens(new) == listens(old) && (old.tls.is_some() || new.tls.is_none()))
            && addresses(old).iter().all(|address| !is_given_away(address, old, links))
    })
}

/// Whether the address now belongs to other zones alone.
fn is_given_away(address: &String, old: &Side, links: &[Link]) -> bool {
    let sides = links.iter().flat_map(|link| &link.sides);
    let owners = Vec::from_iter(sides.filter(|side| addresses(side).contains(address)));
    !owners.is_empty() && owners.iter().all(|side| side.zone != old.zone)
}

fn listens(side: &Side) -> bool {
    matches!(side.endpoint, Endpoint::Listen(_))
}

fn addresses(side: &Side) -> &[String] {
    match &side.endpoint {
        Endpoint::Listen(listen) => std::slice::from_ref(&listen.address),
        Endpoint::Connect(targets) => targets,
    }
}

#[cfg(test)]
mod tests {
    use bpgate_config::Config;

    use super::*;

    const OLD: &str = "{name: l, between: [{zone: a, listen: h:1}, {zone: b, connect: h:2}]}";

    fn links(text: &str) -> Vec<Link> {
        let text = format!("node_id: ipn:2.0\nrules: r\nlinks: [{text}]");
        Config::parse("gateway.yaml".as_ref(), text.as_bytes()).unwrap().links
    }

    #[test]
    fn each_edit_leaves_a_link_alone_or_drains_it_or_stops_its_bundles_at_once() {
        let other = "]}, {name: m, between: [{zone: c, listen: h:1}, {zone: b, connect: h:2}]}";
        let moved = OLD.replace("h:1", "h:3");
        for (new, same, keeps) in [
            (OLD.into(), true, true),
            ("{name: l, between: [{zone: b, connect: h:2}, {zone: a, listen: h:1}]}".into(), true, true),
            (OLD.replace("h:2", "[h:2, h:4], keepalive: 5s"), false, true),
            (moved.clone(), false, true),
            (moved.replace("]}", other), false, false),
            (OLD.replace("name: l", "name: m"), false, false),
            (OLD.replace("zone: a", "zone: c"), false, false),
            ("{name: l, between: [{zone: b, listen: h:5}, {zone: a, connect: h:6}]}".into(), false, false),
            (OLD.replace("h:1", "h:1, announce: peer, tls: {cert: c, key: k, ca: a}"), false, false),
        ] {
            let (old, all) = (&links(OLD)[0], links(&new));
            assert_eq!((is_same(old, &all[0]), keeps_zones(old, &all)), (same, keeps), "{new}");
        }
    }
}

//! Which rule decides a bundle.

mod index;
mod key;
#[cfg(test)]
mod tests;

use std::fmt;

use bpgate_bundle::{Bundle, Eid, bundle_flags};
pub(crate) use index::Index;

use crate::EidPattern;
use crate::document::Located;
use crate::rules::Target;

/// What a rule's `match` can see of a bundle and its arrival.
#[derive(Clone, Copy)]
pub struct Traffic<'a> {
    pub(crate) zones: [&'a str; 2],
    pub(crate) eids: [&'a Eid; 4],
    pub(crate) flags: [bool; 2],
    pub(crate) size: u64,
    pub(crate) blocks: Blocks<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Blocks<'a> {
    Of(&'a Bundle),
    Types(&'a [u64]),
}

/// The keys of `match` that go with the elements of [`Match::zones`], [`Match::eids`] and [`Match::flags`].
pub(crate) const ZONE_KEYS: [&str; 2] = ["from", "to"];
pub(crate) const EID_KEYS: [&str; 4] = ["source", "destination", "report_to", "peer"];
pub(crate) const FLAG_KEYS: [&str; 2] = ["fragment", "admin_record"];

impl<'a> Traffic<'a> {
    /// `size` is that of the whole bundle as it arrived. A peer that gave no node ID counts as `dtn:none`.
    pub fn new(bundle: &'a Bundle, size: usize, from: &'a str, to: &'a str, peer: Option<&'a Eid>) -> Self {
        let primary = bundle.primary();
        Self {
            zones: [from, to],
            eids: [&primary.source, &primary.destination, &primary.report_to, peer.unwrap_or(&Eid::Null)],
            flags: [primary.fragment.is_some(), primary.has(bundle_flags::ADMIN_RECORD)],
            size: size as u64,
            blocks: Blocks::Of(bundle),
        }
    }

    fn has_any_block(&self, wanted: &[u64]) -> bool {
        let is_wanted = |block_type| wanted.binary_search(&block_type).is_ok();
        match self.blocks {
            Blocks::Of(bundle) => bundle.blocks().any(|block| is_wanted(block.header.block_type)),
            Blocks::Types(types) => types.iter().copied().any(is_wanted),
        }
    }
}

/// A rule's `match`. What is `None` or empty was not given, and always holds. Lists are sorted.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Match {
    pub zones: [Vec<Located<String>>; 2],
    pub eids: [Option<EidPattern>; 4],
    pub flags: [Option<bool>; 2],
    /// The least and the greatest size, both allowed.
    pub size: Option<(u64, u64)>,
    pub has_block: Vec<u64>,
}

impl Match {
    pub fn holds(&self, traffic: &Traffic) -> bool {
        let in_zones = |zones: &[Located<String>], zone| match zones {
            [] => true,
            [only] => only.as_str() == zone,
            _ => zones.binary_search_by(|z| z.as_str().cmp(zone)).is_ok(),
        };
        self.flags.iter().zip(traffic.flags).all(|(wanted, flag)| wanted.is_none_or(|wanted| wanted == flag))
            && self.size.is_none_or(|(least, most)| (least..=most).contains(&traffic.size))
            && self
                .eids
                .iter()
                .zip(traffic.eids)
                .all(|(pattern, eid)| pattern.as_ref().is_none_or(|p| p.matches(eid)))
            && self.zones.iter().zip(traffic.zones).all(|(zones, zone)| in_zones(zones, zone))
            && (self.has_block.is_empty() || traffic.has_any_block(&self.has_block))
    }

    /// False only if no traffic matches both.
    pub fn may_overlap(&self, other: &Self) -> bool {
        let share = |a: &[Located<String>], b: &[Located<String>]| {
            a.is_empty() || b.is_empty() || a.iter().any(|zone| b.contains(zone))
        };
        (self.eids.iter().zip(&other.eids))
            .all(|(a, b)| a.as_ref().zip(b.as_ref()).is_none_or(|(a, b)| a.may_overlap(b)))
            && self.zones.iter().zip(&other.zones).all(|(a, b)| share(a, b))
            && self.flags.iter().zip(other.flags).all(|(a, b)| a.zip(b).is_none_or(|(a, b)| a == b))
            && self.size.zip(other.size).is_none_or(|(a, b)| a.0 <= b.1 && b.0 <= a.1)
    }

    pub fn only_fragments(&self) -> bool {
        let [fragment, _] = self.flags;
        fragment == Some(true)
    }

    pub fn source(&self) -> Option<&EidPattern> {
        let [source, ..] = &self.eids;
        source.as_ref()
    }
}

/// As the inside of a `match: {...}`.
impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |items: Vec<String>| (!items.is_empty()).then(|| items.join("|"));
        let zones =
            self.zones.iter().map(|zones| list(zones.iter().map(|zone| zone.value.clone()).collect()));
        let eids = self.eids.iter().map(|pattern| pattern.as_ref().map(EidPattern::to_string));
        let flags = self.flags.iter().map(|flag| flag.map(|flag| flag.to_string()));
        let (least, most) = self.size.unwrap_or((0, u64::MAX));
        let others = [
            (
                "has_block",
                list(self.has_block.iter().map(|&block| Target::Block(block).to_string()).collect()),
            ),
            ("min_size", (least > 0).then(|| least.to_string())),
            ("max_size", (most < u64::MAX).then(|| most.to_string())),
        ];
        let keys = ZONE_KEYS
            .into_iter()
            .zip(zones)
            .chain(EID_KEYS.into_iter().zip(eids))
            .chain(FLAG_KEYS.into_iter().zip(flags));
        let given: Vec<_> =
            keys.chain(others).filter_map(|(key, value)| Some(format!("{key}: {}", value?))).collect();
        f.write_str(&given.join(", "))
    }
}

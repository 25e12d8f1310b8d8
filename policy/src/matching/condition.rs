//! The conditions of `match`.
//!
//! The index, lint and `diff` each match on [`Condition`] or [`Subject`] without a wildcard, so a new variant does
//! not compile until all of them handle it.

use std::fmt;

use bpgate_bundle::block_type;

use super::{EidField, FlagField, Traffic, ZoneField};
use crate::document::Located;
use crate::pattern::EidPattern;

pub(crate) type Zone = Located<String>;

/// One demand on traffic. Lists are sorted and never empty.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Condition {
    Zone(ZoneField, Vec<Zone>),
    Eid(EidField, EidPattern),
    Flag(FlagField, bool),
    /// The bundle has a block of one of these types.
    HasBlock(Vec<u64>),
    /// The least and the greatest size, both allowed.
    Size(u64, u64),
}

/// What a condition is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Zone(ZoneField),
    Eid(EidField),
    Flag(FlagField),
    Blocks,
    Size,
}

impl Condition {
    pub fn subject(&self) -> Subject {
        match *self {
            Self::Zone(field, _) => Subject::Zone(field),
            Self::Eid(field, _) => Subject::Eid(field),
            Self::Flag(field, _) => Subject::Flag(field),
            Self::HasBlock(_) => Subject::Blocks,
            Self::Size(..) => Subject::Size,
        }
    }

    #[inline]
    pub fn holds(&self, traffic: &Traffic) -> bool {
        match self {
            Self::Zone(field, zones) => match (zones.as_slice(), field.of(traffic.zones)) {
                ([only], zone) => only.as_str() == zone,
                (_, zone) => zones.binary_search_by(|named| named.as_str().cmp(zone)).is_ok(),
            },
            Self::Eid(field, pattern) => pattern.matches(field.of(traffic.eids)),
            Self::Flag(field, wanted) => field.of(traffic.flags) == *wanted,
            Self::HasBlock(types) => traffic.has_any_block(types),
            Self::Size(least, most) => (*least..=*most).contains(&traffic.size),
        }
    }

    /// For two conditions on one subject: false only if no traffic meets both.
    pub(super) fn may_overlap(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Zone(_, own), Self::Zone(_, theirs)) => own.iter().any(|zone| theirs.contains(zone)),
            (Self::Eid(_, own), Self::Eid(_, theirs)) => own.may_overlap(theirs),
            (Self::Flag(_, own), Self::Flag(_, theirs)) => own == theirs,
            (Self::Size(least, most), Self::Size(their_least, their_most)) => {
                least <= their_most && their_least <= most
            }
            (Self::Zone(..) | Self::Eid(..) | Self::Flag(..) | Self::HasBlock(_) | Self::Size(..), _) => true,
        }
    }
}

impl Subject {
    /// Whether anyone on the path can change it by adding a block, which breaks no signature.
    pub fn changes_with_added_blocks(self) -> bool {
        match self {
            Self::Blocks | Self::Size => true,
            Self::Zone(_) | Self::Eid(_) | Self::Flag(_) => false,
        }
    }
}

/// As a rule file spells it.
impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Zone(field, zones) => {
                let names: Vec<_> = zones.iter().map(|zone| zone.as_str()).collect();
                write!(f, "{}: {}", field.key(), names.join("|"))
            }
            Self::Eid(field, pattern) => write!(f, "{}: {pattern}", field.key()),
            Self::Flag(field, wanted) => write!(f, "{}: {wanted}", field.key()),
            Self::HasBlock(types) => {
                write!(
                    f,
                    "has_block: {}",
                    types.iter().copied().map(block_name).collect::<Vec<_>>().join("|")
                )
            }
            Self::Size(least, u64::MAX) => write!(f, "min_size: {least}"),
            Self::Size(0, most) => write!(f, "max_size: {most}"),
            Self::Size(least, most) => write!(f, "min_size: {least}, max_size: {most}"),
        }
    }
}

pub(super) fn block_name(block: u64) -> String {
    block_type::name(block).map_or_else(|| block.to_string(), str::to_owned)
}

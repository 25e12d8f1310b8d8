//! The conditions of `match`.
//!
//! The index, lint and `diff` each match on [`Condition`] or [`Subject`] without a wildcard, so a new variant does
//! not compile until all of them handle it.

use std::fmt;

use bpgate_bundle::block_type;

use super::number::NO_RECORD;
use super::{EidField, NumberField, Traffic, ZoneField};
use crate::document::Located;
use crate::pattern::{EidPattern, Ranges};

pub(crate) type Zone = Located<String>;

/// One demand on traffic. Lists are sorted and never empty.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Condition {
    Zone(ZoneField, Vec<Zone>),
    Eid(EidField, EidPattern),
    Number(NumberField, Ranges),
    /// The bundle has a block of one of these types.
    HasBlock(Vec<u64>),
}

/// What a condition is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Zone(ZoneField),
    Eid(EidField),
    Number(NumberField),
    Blocks,
}

impl Condition {
    pub fn subject(&self) -> Subject {
        match *self {
            Self::Zone(field, _) => Subject::Zone(field),
            Self::Eid(field, _) => Subject::Eid(field),
            Self::Number(field, _) => Subject::Number(field),
            Self::HasBlock(_) => Subject::Blocks,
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
            Self::Number(field, allowed) => allowed.contains(field.of(traffic.numbers)),
            Self::HasBlock(types) => traffic.has_any_block(types),
        }
    }

    /// For two conditions on one subject: false only if no traffic meets both.
    pub(super) fn may_overlap(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Zone(_, own), Self::Zone(_, theirs)) => own.iter().any(|zone| theirs.contains(zone)),
            (Self::Eid(_, own), Self::Eid(_, theirs)) => own.may_overlap(theirs),
            (Self::Number(_, own), Self::Number(_, theirs)) => own.overlaps(theirs),
            (Self::Zone(..) | Self::Eid(..) | Self::Number(..) | Self::HasBlock(_), _) => true,
        }
    }

    /// Whether anyone on the path can change the outcome by adding a block, which breaks no signature.
    pub fn changes_with_added_blocks(&self) -> bool {
        match self {
            Self::HasBlock(_) | Self::Number(NumberField::Size, _) => true,
            // A made-up BCB makes a record unreadable, which matters only where types are named.
            Self::Number(NumberField::Record, allowed) => {
                allowed.bounds().is_some_and(|(_, last)| last != NO_RECORD && last != u64::MAX)
            }
            Self::Number(NumberField::Fragment | NumberField::Payload | NumberField::Time, _) => false,
            Self::Zone(..) | Self::Eid(..) => false,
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
            Self::Number(field, allowed) => f.write_str(&field.condition(allowed)),
            Self::HasBlock(types) => {
                write!(
                    f,
                    "has_block: {}",
                    types.iter().copied().map(block_name).collect::<Vec<_>>().join("|")
                )
            }
        }
    }
}

pub(super) fn block_name(block: u64) -> String {
    block_type::name(block).map_or_else(|| block.to_string(), str::to_owned)
}

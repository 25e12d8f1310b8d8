//! The numbers by which the index sorts traffic.
//!
//! A key may lump different traffic together, as a hash does, since each rule that the index finds is checked in
//! full. It must only never leave out a number that matching traffic can have.

use bpgate_bundle::Eid;

use super::{Condition, EidField, Match, NumberField, Subject, Traffic, ZoneField};
use crate::pattern::{EidPattern, Glob, IpnPattern, Ranges, Token};

/// The number of an EID that has no such part, being of another scheme or too short.
const ABSENT: u64 = 0;
const SEGMENTS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Key {
    Zone(ZoneField),
    Ipn(EidField, IpnPart),
    Dtn(EidField, DtnPart),
    Number(NumberField),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum IpnPart {
    QualifiedNode,
    Node,
    Service,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DtnPart {
    Whole,
    /// Between two slashes; the node name is segment 0.
    Segment(usize),
    Prefix(usize),
    Suffix(usize),
}

impl Key {
    /// The keys that may tell these rules apart.
    pub fn candidates(rules: &[&Match]) -> Vec<Self> {
        let mut keys = Vec::new();
        for field in EidField::ALL {
            let patterns = || rules.iter().filter_map(|rule| rule.pattern(field));
            if patterns().any(|pattern| !pattern.ipn.is_empty()) {
                keys.extend(
                    [IpnPart::QualifiedNode, IpnPart::Service, IpnPart::Node]
                        .map(|part| Self::Ipn(field, part)),
                );
            }
            let globs = || patterns().flat_map(|pattern| &pattern.globs);
            if globs().next().is_some() {
                let wild = || globs().filter(|glob| !glob.rest.is_empty());
                let parts = std::iter::once(DtnPart::Whole)
                    .chain((0..SEGMENTS).map(DtnPart::Segment))
                    .chain(typical(wild().map(|glob| glob.prefix.len())).map(DtnPart::Prefix))
                    .chain(typical(wild().map(|glob| suffix(glob).len())).map(DtnPart::Suffix));
                keys.extend(parts.map(|part| Self::Dtn(field, part)));
            }
        }
        keys.extend(ZoneField::ALL.map(Self::Zone));
        let is_named = |&field: &NumberField| rules.iter().any(|rule| rule.numbers(field).is_some());
        keys.extend(NumberField::ALL.into_iter().filter(is_named).map(Self::Number));
        keys
    }

    pub fn of(self, traffic: &Traffic) -> u64 {
        match self {
            Self::Zone(field) => hash(field.of(traffic.zones).as_bytes()),
            Self::Number(field) => field.of(traffic.numbers),
            Self::Ipn(field, part) => match (field.of(traffic.eids), part) {
                (Eid::Ipn { allocator, node, .. }, IpnPart::QualifiedNode) => {
                    u64::from(*allocator) << 32 | u64::from(*node)
                }
                (Eid::Ipn { node, .. }, IpnPart::Node) => u64::from(*node),
                (Eid::Ipn { service, .. }, IpnPart::Service) => *service,
                _ => ABSENT,
            },
            Self::Dtn(field, part) => match field.of(traffic.eids) {
                Eid::Dtn(ssp) => part.of(ssp.as_bytes()).map_or(ABSENT, hash),
                _ => ABSENT,
            },
        }
    }

    /// Every number that traffic matching the rule can have; `None` if it can have any.
    pub fn allowed_by(self, rule: &Match) -> Option<Ranges> {
        let point = |number| (number, number);
        let absent_if = |others: bool, pattern: &EidPattern| {
            (others || !pattern.other_schemes.is_empty()).then_some(point(ABSENT))
        };
        match (rule.on(self.subject())?, self) {
            (Condition::Zone(_, zones), _) => {
                Some(zones.iter().map(|zone| point(hash(zone.as_bytes()))).collect())
            }
            (Condition::Number(_, allowed), _) => Some(allowed.clone()),
            (Condition::Eid(_, pattern), Self::Ipn(_, part)) => {
                let numbers = pattern.ipn.iter().flat_map(|item| part.allowed_by(item));
                Some(numbers.chain(absent_if(!pattern.globs.is_empty(), pattern)).collect())
            }
            (Condition::Eid(_, pattern), Self::Dtn(_, part)) => {
                let numbers = pattern.globs.iter().map(|glob| part.fixed_by(glob).map(point));
                numbers.chain(absent_if(!pattern.ipn.is_empty(), pattern).map(Some)).collect()
            }
            // A bundle has many blocks, so no one number stands for them.
            (Condition::HasBlock(_) | Condition::Eid(..), _) => None,
        }
    }

    fn subject(self) -> Subject {
        match self {
            Self::Zone(field) => Subject::Zone(field),
            Self::Ipn(field, _) | Self::Dtn(field, _) => Subject::Eid(field),
            Self::Number(field) => Subject::Number(field),
        }
    }
}

impl IpnPart {
    fn allowed_by(self, item: &IpnPattern) -> Vec<(u64, u64)> {
        match self {
            Self::Service => item.services.intervals().to_vec(),
            Self::Node => item.nodes.intervals().to_vec(),
            Self::QualifiedNode => {
                let (first, last) = item.allocators.bounds().unwrap_or_default();
                item.nodes
                    .intervals()
                    .iter()
                    .map(|(low, high)| (first << 32 | low, last << 32 | high))
                    .collect()
            }
        }
    }
}

impl DtnPart {
    fn of(self, ssp: &[u8]) -> Option<&[u8]> {
        match self {
            Self::Whole => Some(ssp),
            Self::Segment(index) => ssp.split(|&byte| byte == b'/').nth(index + 2),
            Self::Prefix(len) => ssp.get(..len),
            Self::Suffix(len) => ssp.get(ssp.len().checked_sub(len)?..),
        }
    }

    /// The number of this part, if it is the same in everything that the glob matches.
    fn fixed_by(self, glob: &Glob) -> Option<u64> {
        if glob.rest.is_empty() {
            return Some(self.of(glob.prefix.as_bytes()).map_or(ABSENT, hash));
        }
        match self {
            Self::Whole => None,
            Self::Prefix(_) => self.of(glob.prefix.as_bytes()).map(hash),
            Self::Suffix(_) => self.of(&suffix(glob)).map(hash),
            Self::Segment(_) => {
                // Past a `**`, segments have no fixed position.
                let text = glob.to_string();
                let placed = text.get(..text.find("**").map_or(text.len(), |at| at + 1))?;
                self.of(placed.as_bytes()).filter(|segment| !segment.contains(&b'*')).map(hash)
            }
        }
    }
}

/// The literal text after the last wildcard.
fn suffix(glob: &Glob) -> Vec<u8> {
    let literal = glob.rest.rsplit(|token| !matches!(token, Token::Byte(_))).next().unwrap_or_default();
    literal
        .iter()
        .filter_map(|token| if let Token::Byte(byte) = token { Some(*byte) } else { None })
        .collect()
}

/// The least and the median.
fn typical(lengths: impl Iterator<Item = usize>) -> impl Iterator<Item = usize> {
    let mut lengths: Vec<_> = lengths.filter(|&len| len > 0).collect();
    lengths.sort_unstable();
    let (least, median) = (lengths.first().copied(), lengths.get(lengths.len() / 2).copied());
    least.into_iter().chain(median.filter(|_| median != least))
}

/// FNV-1a. Only the rules fill the index, so a peer gains nothing from a collision.
fn hash(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0xcbf2_9ce4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

//! Patterns of the `ipn` scheme.

use std::fmt;

use super::Ranges;

/// The greatest allocator identifier or node number.
pub(crate) const MAX_PART: u64 = u32::MAX as u64;

/// Every EID whose three elements each lie in their set. The null endpoint counts as `ipn:0.0.0`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct IpnPattern {
    pub allocators: Ranges,
    pub services: Ranges,
    pub nodes: Ranges,
}

impl IpnPattern {
    pub fn new(allocators: Ranges, nodes: Ranges, services: Ranges) -> Self {
        // RFC 9758: every service of node zero is the null endpoint.
        let is_null = allocators == Ranges::only(0) && nodes == Ranges::only(0);
        Self { allocators, nodes, services: if is_null { Ranges::only(0) } else { services } }
    }

    pub fn all() -> Self {
        Self::new(Ranges::between(0, MAX_PART), Ranges::between(0, MAX_PART), Ranges::all())
    }

    pub fn null() -> Self {
        Self::new(Ranges::only(0), Ranges::only(0), Ranges::only(0))
    }

    /// The two-element form, whose node numbers hold the allocator in their high half.
    pub fn qualified(nodes: &Ranges, services: &Ranges) -> Vec<Self> {
        let mut patterns = Vec::new();
        let mut add = |allocators: Ranges, low, high| {
            if !allocators.is_empty() {
                patterns.push(Self::new(allocators, Ranges::between(low, high), services.clone()));
            }
        };
        for &(low, high) in nodes.intervals() {
            let (mut first, mut last) = (low >> 32, high >> 32);
            if first == last {
                add(Ranges::only(first), low & MAX_PART, high & MAX_PART);
                continue;
            }
            if low & MAX_PART != 0 {
                add(Ranges::only(first), low & MAX_PART, MAX_PART);
                first += 1;
            }
            if high & MAX_PART != MAX_PART {
                add(Ranges::only(last), 0, high & MAX_PART);
                last -= 1;
            }
            add(Ranges::between(first, last), 0, MAX_PART);
        }
        patterns
    }

    pub fn matches(&self, allocator: u32, node: u32, service: u64) -> bool {
        self.nodes.contains(node.into())
            && self.services.contains(service)
            && self.allocators.contains(allocator.into())
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.nodes.overlaps(&other.nodes)
            && self.services.overlaps(&other.services)
            && self.allocators.overlaps(&other.allocators)
    }
}

impl fmt::Display for IpnPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (nodes, services) = (self.nodes.display(MAX_PART), self.services.display(u64::MAX));
        if *self == Self::all() {
            f.write_str("ipn:**")
        } else if *self == Self::null() {
            f.write_str("dtn:none")
        } else if self.allocators == Ranges::only(0) && !self.nodes.contains(MAX_PART) {
            write!(f, "ipn:{nodes}.{services}")
        } else {
            write!(f, "ipn:{}.{nodes}.{services}", self.allocators.display(MAX_PART))
        }
    }
}

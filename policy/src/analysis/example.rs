//! One bundle, as far as `match` can see it.

use bpgate_bundle::{Eid, block_type};

use crate::matching::{Blocks, EID_KEYS, FLAG_KEYS, Match, Traffic, ZONE_KEYS};
use crate::rules::Target;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Example {
    pub zones: [String; 2],
    pub eids: [Eid; 4],
    pub flags: [bool; 2],
    pub size: u64,
    pub blocks: Vec<u64>,
}

impl Example {
    pub fn traffic(&self) -> Traffic<'_> {
        let Self { zones, eids, flags, size, blocks } = self;
        Traffic {
            zones: zones.each_ref().map(String::as_str),
            eids: eids.each_ref(),
            flags: *flags,
            size: *size,
            blocks: Blocks::Types(blocks),
        }
    }

    /// Its addresses, and whatever else some of the `rules` look at.
    pub fn describe(&self, rules: &Looks) -> String {
        let zones = ZONE_KEYS.iter().zip(&self.zones).zip(rules.zones).filter(|(_, seen)| *seen);
        let eids = EID_KEYS.iter().zip(&self.eids).zip(rules.eids).filter(|(_, seen)| *seen);
        let flags = FLAG_KEYS.iter().zip(self.flags).zip(rules.flags).filter(|(_, seen)| *seen);
        let mut parts: Vec<_> = (zones.map(|((key, zone), _)| format!("{key}: {zone}")))
            .chain(eids.map(|((key, eid), _)| format!("{key}: {eid}")))
            .chain(flags.map(|((key, flag), _)| format!("{key}: {flag}")))
            .collect();
        parts.extend(rules.size.then(|| format!("size: {}", self.size)));
        if rules.blocks {
            let others = self.blocks.iter().copied().filter(|&block| block != block_type::PAYLOAD);
            let names: Vec<_> =
                others.chain([block_type::PAYLOAD]).map(|block| Target::Block(block).to_string()).collect();
            parts.push(format!("blocks: [{}]", names.join(", ")));
        }
        parts.join(", ")
    }
}

/// The parts of traffic that any of some rules look at.
pub(crate) struct Looks {
    zones: [bool; 2],
    eids: [bool; 4],
    flags: [bool; 2],
    size: bool,
    blocks: bool,
}

impl<'a> FromIterator<&'a Match> for Looks {
    fn from_iter<I: IntoIterator<Item = &'a Match>>(matches: I) -> Self {
        let mut looks = Self {
            zones: [false; 2],
            eids: [true, true, false, false],
            flags: [false; 2],
            size: false,
            blocks: false,
        };
        for matching in matches {
            looks.zones.iter_mut().zip(&matching.zones).for_each(|(seen, zones)| *seen |= !zones.is_empty());
            looks.eids.iter_mut().zip(&matching.eids).for_each(|(seen, pattern)| *seen |= pattern.is_some());
            looks.flags.iter_mut().zip(&matching.flags).for_each(|(seen, flag)| *seen |= flag.is_some());
            looks.size |= matching.size.is_some();
            looks.blocks |= !matching.has_block.is_empty();
        }
        looks
    }
}

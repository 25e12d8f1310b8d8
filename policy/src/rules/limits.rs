//! The limits that a rule sets on a bundle's blocks and times.

use std::time::Duration;

use bpgate_bundle::block_type::{BCB, BIB, PAYLOAD};

use super::{Strip, Target, Treatment};
use crate::pattern::Ranges;

/// `max_lifetime`, `max_age` and `max_future`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct TimeLimits {
    pub lifetime: Option<Duration>,
    pub age: Option<Duration>,
    pub future: Option<Duration>,
}

impl TimeLimits {
    /// Each limit, with its key.
    pub fn each(self) -> [(&'static str, Option<Duration>); 3] {
        let Self { lifetime, age, future } = self;
        [("max_lifetime", lifetime), ("max_age", age), ("max_future", future)]
    }
}

/// `allow_blocks`, with `other_blocks`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct AllowList {
    pub types: Ranges,
    pub strips_others: bool,
    /// The type of the audit pairs that pass a rule without `audit`.
    pub manifest_type: u64,
}

impl Treatment {
    /// `allow_blocks`, with the types that need no mention. What `strip` removes is no cause to reject.
    pub(crate) fn allow_list(&self) -> Option<AllowList> {
        let list = self.allow_blocks.as_ref()?;
        let targets =
            self.require.iter().map(|entry| *entry.target).chain(self.add.iter().map(|entry| *entry.target));
        let targets =
            targets.filter_map(|target| if let Target::Block(code) = target { Some(code) } else { None });
        let stripped = self.strip.iter().filter_map(|strip| match *strip {
            Strip::Block(code) if !list.strips_others => Some(code),
            Strip::Block(_) | Strip::Bib(_) => None,
        });
        let implied = targets.chain(stripped).chain([PAYLOAD, BIB, BCB]).map(|code| (code, code)).collect();
        Some(AllowList { types: list.types.union(&implied), ..*list })
    }
}

//! A made-up bundle, as far as `match` can see it.

use std::collections::BTreeSet;

use bpgate_bundle::Eid;
use bpgate_bundle::block_type::PAYLOAD;

use super::condition::block_name;
use super::traffic::Blocks;
use super::{Subject, Traffic};

/// [`Traffic`] that owns its parts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Example {
    pub zones: [String; 2],
    pub eids: [Eid; 4],
    pub numbers: [u64; 5],
    pub blocks: Vec<u64>,
}

impl Example {
    pub fn traffic(&self) -> Traffic<'_> {
        let Self { zones, eids, numbers, blocks } = self;
        Traffic {
            zones: zones.each_ref().map(String::as_str),
            eids: eids.each_ref(),
            numbers: *numbers,
            blocks: Blocks::Types(blocks),
        }
    }

    /// Its value for each of the `subjects`.
    pub fn describe(&self, subjects: &BTreeSet<Subject>) -> String {
        let parts = subjects.iter().map(|subject| match *subject {
            Subject::Zone(field) => format!("{}: {}", field.key(), field.of(self.zones.each_ref())),
            Subject::Eid(field) => format!("{}: {}", field.key(), field.of(self.eids.each_ref())),
            Subject::Number(field) => field.example(field.of(self.numbers)),
            Subject::Blocks => {
                let others = self.blocks.iter().copied().filter(|&block| block != PAYLOAD);
                format!(
                    "blocks: [{}]",
                    others.chain([PAYLOAD]).map(block_name).collect::<Vec<_>>().join(", ")
                )
            }
        });
        parts.collect::<Vec<_>>().join(", ")
    }
}

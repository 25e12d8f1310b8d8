//! Security blocks counted as CCSDS 734.5 table D-2 counts them.

use bpgate_bpsec::Service;
use bpgate_bundle::{Bundle, NumberMap};

/// Security blocks, and the bytes of their data.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Count {
    /// How many blocks.
    pub blocks: u32,
    /// The sum of their data's lengths.
    pub bytes: u32,
}

/// What became of one service's blocks in one bundle.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// Arrived, and no fault was found in them.
    pub good_received: Count,
    /// Arrived, and failed, conflicted or were not understood.
    pub bad_received: Count,
    /// Required and absent. The bytes are those of the targets.
    pub missing: Count,
    /// Arrived and left again.
    pub forwarded: Count,
    /// Added here and sent.
    pub good_sent: Count,
    /// Could not be added. The bytes are those of the targets.
    pub bad_sent: Count,
}

impl Count {
    pub(super) fn add(&mut self, bytes: usize) {
        self.blocks = self.blocks.saturating_add(1);
        self.bytes = self.bytes.saturating_add(bytes.try_into().unwrap_or(u32::MAX));
    }

    fn subtract(&mut self, bytes: usize) {
        self.blocks = self.blocks.saturating_sub(1);
        self.bytes = self.bytes.saturating_sub(bytes.try_into().unwrap_or(u32::MAX));
    }
}

impl Tally {
    pub(super) fn of(both: &mut [Self; 2], service: Service) -> &mut Self {
        let [bib, bcb] = both;
        if service == Service::Bib { bib } else { bcb }
    }

    pub(super) fn nothing_left(&mut self) {
        (self.forwarded, self.good_sent) = Default::default();
    }
}

/// The security blocks that a bundle came with.
#[derive(Default)]
pub(super) struct Arrived(NumberMap<Option<(Service, u32)>>);

impl Arrived {
    pub fn count(&mut self, bundle: &Bundle, tally: &mut [Tally; 2]) {
        for (service, number, len) in security_blocks(bundle) {
            self.0.insert(number, Some((service, len.try_into().unwrap_or(u32::MAX))));
            Tally::of(tally, service).good_received.add(len);
        }
    }

    /// A block is counted as bad once, however many of its operations are.
    pub fn count_as_bad(&mut self, number: u64, tally: &mut [Tally; 2]) {
        if let Some(Some((service, len))) = self.0.get(number) {
            self.0.insert(number, None);
            Tally::of(tally, service).good_received.subtract(len as usize);
            Tally::of(tally, service).bad_received.add(len as usize);
        }
    }

    pub fn count_leaving(&self, bundle: &Bundle, tally: &mut [Tally; 2]) {
        for (service, number, len) in security_blocks(bundle) {
            let tally = Tally::of(tally, service);
            if self.0.contains(number) { &mut tally.forwarded } else { &mut tally.good_sent }.add(len);
        }
    }
}

fn security_blocks(bundle: &Bundle) -> impl Iterator<Item = (Service, u64, usize)> {
    bundle.blocks().filter_map(|block| {
        Some((Service::of_block_type(block.header.block_type)?, block.header.number, block.data.len()))
    })
}

//! What `match` can see.

use bpgate_bundle::{Bundle, DtnTime, Eid};

/// What a rule's `match` can see of a bundle and its arrival.
#[derive(Clone, Copy)]
pub struct Traffic<'a> {
    pub(crate) zones: [&'a str; 2],
    pub(crate) eids: [&'a Eid; 4],
    pub(crate) numbers: [u64; 5],
    pub(crate) blocks: Blocks<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Blocks<'a> {
    Of(&'a Bundle),
    Types(&'a [u64]),
}

impl<'a> Traffic<'a> {
    /// `size` is that of the whole bundle as it arrived. A peer that gave no node ID counts as `dtn:none`.
    /// The time is zero until [`at`](Self::at) sets it.
    pub fn new(bundle: &'a Bundle, size: usize, from: &'a str, to: &'a str, peer: Option<&'a Eid>) -> Self {
        let primary = bundle.primary();
        let payload = primary.fragment.map_or(bundle.payload().len() as u64, |fragment| fragment.total);
        Self {
            zones: [from, to],
            eids: [&primary.source, &primary.destination, &primary.report_to, peer.unwrap_or(&Eid::Null)],
            numbers: [
                primary.fragment.is_some().into(),
                super::number::record_of(bundle),
                size as u64,
                payload,
                0,
            ],
            blocks: Blocks::Of(bundle),
        }
    }

    /// The same, arriving at this time by the gateway's clock.
    #[must_use]
    #[inline]
    pub fn at(mut self, now: DtnTime) -> Self {
        *NumberField::Time.of(self.numbers.each_mut()) = now.0;
        self
    }

    /// For an index that looks at nothing but one EID.
    #[inline]
    pub(super) fn of_eid(eid: &'a Eid) -> Self {
        Self { zones: [""; 2], eids: [eid; 4], numbers: [0; 5], blocks: Blocks::Types(&[]) }
    }

    /// `wanted` is sorted.
    pub(super) fn has_any_block(&self, wanted: &[u64]) -> bool {
        let is_wanted = |block_type| wanted.binary_search(&block_type).is_ok();
        match self.blocks {
            Blocks::Of(bundle) => bundle.blocks().any(|block| is_wanted(block.header.block_type)),
            Blocks::Types(types) => types.iter().copied().any(is_wanted),
        }
    }
}

/// Declares an enum that names the elements of one of the arrays of [`Traffic`], each with its key in `match`.
macro_rules! fields {
    ($name:ident[$count:literal] { $($variant:ident $key:ident),* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) enum $name {
            $($variant,)*
        }

        impl $name {
            pub const ALL: [Self; $count] = [$(Self::$variant,)*];

            pub fn key(self) -> &'static str {
                self.of([$(stringify!($key),)*])
            }

            /// This field's element.
            pub fn of<T>(self, [$($key,)*]: [T; $count]) -> T {
                match self {
                    $(Self::$variant => $key,)*
                }
            }
        }
    };
}

fields!(ZoneField[2] { From from, To to });
fields!(EidField[4] { Source source, Destination destination, ReportTo report_to, Peer peer });
fields!(NumberField[5] { Fragment fragment, Record admin_record, Size size, Payload payload, Time during });

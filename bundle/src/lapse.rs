//! Departures from the standards that deployed nodes make, and that do no harm.

use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Lapse {
    UnprotectedPrimary,
    NoAgeBlock,
    LongForm,
    ForbiddenFlags,
    HopLimitRange,
    PayloadBcbNotReplicated,
    SharedIv,
    SourceNotNodeId,
}

impl Lapse {
    const ALL: [Self; 8] = [
        Self::UnprotectedPrimary,
        Self::NoAgeBlock,
        Self::LongForm,
        Self::ForbiddenFlags,
        Self::HopLimitRange,
        Self::PayloadBcbNotReplicated,
        Self::SharedIv,
        Self::SourceNotNodeId,
    ];

    /// Whether the rule that is broken is BPSec's, not the bundle protocol's.
    pub fn is_bpsec(self) -> bool {
        matches!(self, Self::PayloadBcbNotReplicated | Self::SharedIv | Self::SourceNotNodeId)
    }
}

impl fmt::Display for Lapse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::UnprotectedPrimary => "the primary block has neither a CRC nor a BIB",
            Self::NoAgeBlock => "the creation time is 0 and there is no bundle age block",
            Self::LongForm => "an integer or a length is not in its shortest form",
            Self::ForbiddenFlags => {
                "flags are set that an anonymous bundle or administrative record may not have"
            }
            Self::HopLimitRange => "the hop limit is outside 1 to 255",
            Self::PayloadBcbNotReplicated => "the payload's BCB lacks the replicate flag",
            Self::SharedIv => "one BCB encrypts several targets with one IV",
            Self::SourceNotNodeId => "a security source is not a node ID",
        })
    }
}

/// A set of lapses.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Lapses(u16);

impl Lapses {
    pub fn note_if(&mut self, condition: bool, lapse: Lapse) {
        self.0 |= u16::from(condition) << lapse as u16;
    }

    pub fn contains(self, lapse: Lapse) -> bool {
        self.0 & 1 << lapse as u16 != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = Lapse> {
        Lapse::ALL.into_iter().filter(move |&lapse| self.contains(lapse))
    }
}

impl std::ops::BitOrAssign for Lapses {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl serde::Serialize for Lapses {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

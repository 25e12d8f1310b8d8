//! Departures from the standards that deployed nodes make, and that a rule can allow.

use std::fmt;

/// One way in which a readable bundle breaks a standard.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Lapse {
    /// The primary block has neither a CRC nor a BIB.
    UnprotectedPrimary,
    /// The creation time is 0 and there is no bundle age block.
    NoAgeBlock,
    /// An integer or a length is not in its shortest form.
    LongForm,
    /// An anonymous bundle or administrative record asks for reports, or an anonymous bundle may be fragmented.
    ForbiddenFlags,
    /// The hop limit is outside 1 to 255.
    HopLimitRange,
    /// The payload's BCB lacks the replicate flag.
    PayloadBcbNotReplicated,
    /// One RFC 9173 BCB has several targets. That reuses a GCM nonce, so the known plaintext of one target exposes
    /// as much of the others, and tags can be forged.
    SharedIv,
    /// A security source is not a node ID.
    SourceNotNodeId,
    /// A `dtn` EID is outside the syntax of RFC 9171; see [`Eid::breaks_dtn_syntax`](crate::Eid::breaks_dtn_syntax).
    DtnEidSyntax,
    /// A BIB is readable while its target is encrypted (RFC 9172 section 3.9).
    ClearBib,
}

impl Lapse {
    /// Every lapse.
    pub const ALL: &[Self] = &[
        Self::UnprotectedPrimary,
        Self::NoAgeBlock,
        Self::LongForm,
        Self::ForbiddenFlags,
        Self::HopLimitRange,
        Self::PayloadBcbNotReplicated,
        Self::SharedIv,
        Self::SourceNotNodeId,
        Self::DtnEidSyntax,
        Self::ClearBib,
    ];

    /// Its name in records and rule files.
    pub fn name(self) -> &'static str {
        match self {
            Self::UnprotectedPrimary => "unprotected_primary",
            Self::NoAgeBlock => "no_age_block",
            Self::LongForm => "long_form",
            Self::ForbiddenFlags => "forbidden_flags",
            Self::HopLimitRange => "hop_limit_range",
            Self::PayloadBcbNotReplicated => "payload_bcb_not_replicated",
            Self::SharedIv => "shared_iv",
            Self::SourceNotNodeId => "source_not_node_id",
            Self::DtnEidSyntax => "dtn_eid_syntax",
            Self::ClearBib => "clear_bib",
        }
    }

    /// Whether the rule that is broken is BPSec's, not the bundle protocol's.
    pub fn is_bpsec(self) -> bool {
        matches!(
            self,
            Self::PayloadBcbNotReplicated | Self::SharedIv | Self::SourceNotNodeId | Self::ClearBib
        )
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
            Self::SharedIv => "one BCB encrypts several targets with one IV, which exposes plaintext",
            Self::SourceNotNodeId => "a security source is not a node ID",
            Self::DtnEidSyntax => "a dtn endpoint ID is outside the syntax of RFC 9171",
            Self::ClearBib => "a BIB is readable while its target is encrypted",
        })
    }
}

/// A set of lapses.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Lapses(u16);

impl Lapses {
    /// Adds `lapse` if `condition` holds.
    pub fn note_if(&mut self, condition: bool, lapse: Lapse) {
        self.0 |= u16::from(condition) << lapse as u16;
    }

    /// Whether `lapse` is in the set.
    pub fn contains(self, lapse: Lapse) -> bool {
        self.0 & 1 << lapse as u16 != 0
    }

    /// Whether there is no lapse.
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The lapses, in the order of [`Lapse::ALL`].
    pub fn iter(self) -> impl Iterator<Item = Lapse> {
        Lapse::ALL.iter().copied().filter(move |&lapse| self.contains(lapse))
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

//! The small vocabularies that rules and security blocks share.

use std::fmt;

use bpgate_bundle::block_type;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Service {
    /// Integrity.
    Bib,
    /// Confidentiality.
    Bcb,
}

impl Service {
    pub const ALL: [Self; 2] = [Self::Bib, Self::Bcb];

    pub fn name(self) -> &'static str {
        match self {
            Self::Bib => "bib",
            Self::Bcb => "bcb",
        }
    }

    pub fn block_type(self) -> u64 {
        match self {
            Self::Bib => block_type::BIB,
            Self::Bcb => block_type::BCB,
        }
    }

    pub fn of_block_type(block_type: u64) -> Option<Self> {
        Self::ALL.into_iter().find(|service| service.block_type() == block_type)
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bib => "BIB",
            Self::Bcb => "BCB",
        })
    }
}

/// A family of security contexts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Context {
    /// BIB-HMAC-SHA2 (id 1) and BCB-AES-GCM (id 2).
    #[default]
    Rfc9173,
    /// The COSE context (id 3).
    Cose,
}

impl Context {
    pub const ALL: [Self; 2] = [Self::Rfc9173, Self::Cose];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rfc9173 => "rfc9173",
            Self::Cose => "cose",
        }
    }

    pub fn id(self, service: Service) -> i64 {
        match (self, service) {
            (Self::Rfc9173, Service::Bib) => 1,
            (Self::Rfc9173, Service::Bcb) => 2,
            (Self::Cose, _) => 3,
        }
    }

    pub fn from_id(id: i64, service: Service) -> Option<Self> {
        Self::ALL.into_iter().find(|context| context.id(service) == id)
    }
}

/// What an operation covers besides its target's data (RFC 9173 sections 3.3.3 and 4.3.4).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Scope(u8);

impl Scope {
    pub const NONE: Self = Self(0);
    pub const PRIMARY: Self = Self(1);
    pub const TARGET_HEADER: Self = Self(2);
    pub const SECURITY_HEADER: Self = Self(4);
    pub const ALL: Self = Self(7);
    pub const NAMED: [(&'static str, Self); 3] = [
        ("primary", Self::PRIMARY),
        ("target_header", Self::TARGET_HEADER),
        ("security_header", Self::SECURITY_HEADER),
    ];

    /// Reserved bits are dropped, as in a canonical form.
    pub fn from_bits(bits: u64) -> Self {
        Self((bits & 7) as u8)
    }

    pub fn bits(self) -> u64 {
        self.0.into()
    }

    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl std::ops::BitOr for Scope {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = Self::NAMED.iter().filter(|(_, part)| self.contains(*part)).map(|(name, _)| *name);
        write!(f, "[{}]", names.collect::<Vec<_>>().join(", "))
    }
}

/// Whose reading of BPSec a block follows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Dialect {
    #[default]
    Rfc9172,
    /// ION 4.1 computes a BIB's HMAC over the whole target block.
    Ion41,
    /// draft-ietf-dtn-bpsec-21 makes the security source optional.
    Draft21,
}

impl Dialect {
    pub const ALL: [Self; 3] = [Self::Rfc9172, Self::Ion41, Self::Draft21];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rfc9172 => "rfc9172",
            Self::Ion41 => "ion-4.1",
            Self::Draft21 => "draft-21",
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Conformance {
    /// Takes harmless lapses and records them.
    #[default]
    Interoperable,
    Strict,
    /// Strict, with IANA-assigned contexts only (CCSDS 734.5 section 3.2.1).
    Ccsds,
}

impl Conformance {
    pub const ALL: [Self; 3] = [Self::Interoperable, Self::Strict, Self::Ccsds];

    pub fn name(self) -> &'static str {
        match self {
            Self::Interoperable => "interoperable",
            Self::Strict => "strict",
            Self::Ccsds => "ccsds",
        }
    }
}

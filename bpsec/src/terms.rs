//! The small vocabularies that rules and security blocks share.

use std::fmt;

use bpgate_bundle::block_type;

/// A security service, named for the block that provides it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Service {
    /// Integrity.
    Bib,
    /// Confidentiality.
    Bcb,
}

impl Service {
    /// Both services.
    pub const ALL: [Self; 2] = [Self::Bib, Self::Bcb];

    /// Its name in rule files and records.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bib => "bib",
            Self::Bcb => "bcb",
        }
    }

    /// The type code of its block.
    pub fn block_type(self) -> u64 {
        match self {
            Self::Bib => block_type::BIB,
            Self::Bcb => block_type::BCB,
        }
    }

    /// The service of a block of this type, if it is a security block.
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
    /// Every context that is supported.
    pub const ALL: [Self; 2] = [Self::Rfc9173, Self::Cose];

    /// Its name in rule files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rfc9173 => "rfc9173",
            Self::Cose => "cose",
        }
    }

    /// Its security context id for `service`.
    pub fn id(self, service: Service) -> i64 {
        match (self, service) {
            (Self::Rfc9173, Service::Bib) => 1,
            (Self::Rfc9173, Service::Bcb) => 2,
            (Self::Cose, _) => 3,
        }
    }

    /// The context that has this id for `service`, if it is supported.
    pub fn from_id(id: i64, service: Service) -> Option<Self> {
        Self::ALL.into_iter().find(|context| context.id(service) == id)
    }
}

/// What an operation covers besides its target's data (RFC 9173 sections 3.3.3 and 4.3.4).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Scope(u8);

impl Scope {
    /// Only the target's data.
    pub const NONE: Self = Self(0);
    /// The primary block, which binds the operation to one bundle.
    pub const PRIMARY: Self = Self(1);
    /// The target's type, number and flags.
    pub const TARGET_HEADER: Self = Self(2);
    /// The security block's type, number and flags.
    pub const SECURITY_HEADER: Self = Self(4);
    /// All three parts.
    pub const ALL: Self = Self(7);
    /// Each part, with its name in rule files.
    pub const NAMED: [(&'static str, Self); 3] = [
        ("primary", Self::PRIMARY),
        ("target_header", Self::TARGET_HEADER),
        ("security_header", Self::SECURITY_HEADER),
    ];

    /// From the scope flags of RFC 9173. Reserved bits are dropped, as in a canonical form.
    pub fn from_bits(bits: u64) -> Self {
        Self((bits & 7) as u8)
    }

    /// The scope flags of RFC 9173.
    pub fn bits(self) -> u64 {
        self.0.into()
    }

    /// Whether it has every part of `other`.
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

/// A form of BPSec: the standard's, or that of a peer which departs from it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Dialect {
    /// The standard.
    #[default]
    Rfc9172,
    /// ION 4.1 computes a BIB's HMAC over the whole target block.
    Ion41,
    /// draft-ietf-dtn-bpsec-21 makes the security source optional.
    Draft21,
}

impl Dialect {
    /// Every dialect.
    pub const ALL: [Self; 3] = [Self::Rfc9172, Self::Ion41, Self::Draft21];

    /// Its name in rule files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rfc9172 => "rfc9172",
            Self::Ion41 => "ion-4.1",
            Self::Draft21 => "draft-21",
        }
    }
}

/// How closely a bundle must keep to the standards.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Conformance {
    /// Takes the lapses that deployed nodes make, and records them.
    #[default]
    Interoperable,
    /// Rejects every lapse.
    Strict,
    /// Strict, with IANA-assigned contexts only (CCSDS 734.5 section 3.2.1).
    Ccsds,
}

impl Conformance {
    /// Every level.
    pub const ALL: [Self; 3] = [Self::Interoperable, Self::Strict, Self::Ccsds];

    /// Its name in rule files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Interoperable => "interoperable",
            Self::Strict => "strict",
            Self::Ccsds => "ccsds",
        }
    }
}

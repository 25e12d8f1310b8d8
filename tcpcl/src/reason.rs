//! Reason codes. Unassigned ones are kept, so that they can be echoed or passed on.

use std::fmt;

/// Why a transfer was refused (RFC 9174 section 5.2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal(pub u8);

impl Refusal {
    pub const UNKNOWN: Self = Self(0);
    pub const COMPLETED: Self = Self(1);
    pub const NO_RESOURCES: Self = Self(2);
    pub const RETRANSMIT: Self = Self(3);
    pub const NOT_ACCEPTABLE: Self = Self(4);
    pub const EXTENSION_FAILURE: Self = Self(5);
    pub const SESSION_TERMINATING: Self = Self(6);

    pub fn name(self) -> &'static str {
        match self {
            Self::COMPLETED => "Completed",
            Self::NO_RESOURCES => "No Resources",
            Self::RETRANSMIT => "Retransmit",
            Self::NOT_ACCEPTABLE => "Not Acceptable",
            Self::EXTENSION_FAILURE => "Extension Failure",
            Self::SESSION_TERMINATING => "Session Terminating",
            _ => "Unknown",
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.name(), self.0)
    }
}

/// Why a session was ended (RFC 9174 section 6.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Termination(pub u8);

impl Termination {
    pub const UNKNOWN: Self = Self(0);
    pub const IDLE_TIMEOUT: Self = Self(1);
    pub const VERSION_MISMATCH: Self = Self(2);
    pub const BUSY: Self = Self(3);
    pub const CONTACT_FAILURE: Self = Self(4);
    pub const RESOURCE_EXHAUSTION: Self = Self(5);
}

impl fmt::Display for Termination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match *self {
            Self::IDLE_TIMEOUT => "Idle Timeout",
            Self::VERSION_MISMATCH => "Version Mismatch",
            Self::BUSY => "Busy",
            Self::CONTACT_FAILURE => "Contact Failure",
            Self::RESOURCE_EXHAUSTION => "Resource Exhaustion",
            _ => "Unknown",
        };
        write!(f, "{name} ({})", self.0)
    }
}

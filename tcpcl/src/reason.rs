//! Reason codes. Unassigned ones are kept, so that they can be echoed or passed on.

use std::fmt;

/// Why a transfer was refused (RFC 9174 section 5.2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal(pub u8);

impl Refusal {
    /// No reason is given.
    pub const UNKNOWN: Self = Self(0);
    /// The receiver already has the bundle, so the sender may take it as delivered.
    pub const COMPLETED: Self = Self(1);
    /// The receiver has no room for it.
    pub const NO_RESOURCES: Self = Self(2);
    /// The receiver wants the whole bundle again.
    pub const RETRANSMIT: Self = Self(3);
    /// The receiver objects to the bundle, which should not be sent again.
    pub const NOT_ACCEPTABLE: Self = Self(4);
    /// A transfer extension could not be processed.
    pub const EXTENSION_FAILURE: Self = Self(5);
    /// The session is ending.
    pub const SESSION_TERMINATING: Self = Self(6);

    /// The code's name in RFC 9174; "Unknown" for an unassigned one.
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
    /// No reason is given.
    pub const UNKNOWN: Self = Self(0);
    /// Nothing was received for too long.
    pub const IDLE_TIMEOUT: Self = Self(1);
    /// The peer's version is not supported.
    pub const VERSION_MISMATCH: Self = Self(2);
    /// The node has no time for this session.
    pub const BUSY: Self = Self(3);
    /// The contact header or SESS_INIT was not acceptable.
    pub const CONTACT_FAILURE: Self = Self(4);
    /// The node has run out of some resource.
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

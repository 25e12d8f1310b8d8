//! The audit's part of the decision record.

use bpgate_bpsec::audit::TrailEntry;
use serde::Serialize;

use crate::rules::AuditRole;

/// What a rule's `audit` found or did.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct AuditRecord {
    /// The gateway's role.
    pub role: AuditRole,
    /// The result.
    pub outcome: AuditOutcome,
    /// A source lists what its ledger covers, a reporter what it removed, and a verifier everything.
    pub trail: Vec<TrailEntry>,
}

/// The result of an audit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum AuditOutcome {
    /// A source added the ledger.
    Sourced,
    /// A reporter added a report.
    Reported,
    /// A reporter had nothing to report.
    Unchanged,
    /// A verifier found everything as the source left it.
    Intact,
    /// A verifier found a trusted report for every change.
    Accounted,
    /// There is no ledger.
    Missing,
    /// A pair is not authentic, something is unaccounted for, or no pair could be added.
    Failed,
}

impl AuditOutcome {
    /// Every outcome.
    pub const ALL: [Self; 7] = [
        Self::Sourced,
        Self::Reported,
        Self::Unchanged,
        Self::Intact,
        Self::Accounted,
        Self::Missing,
        Self::Failed,
    ];

    /// Its name in records and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sourced => "sourced",
            Self::Reported => "reported",
            Self::Unchanged => "unchanged",
            Self::Intact => "intact",
            Self::Accounted => "accounted",
            Self::Missing => "missing",
            Self::Failed => "failed",
        }
    }
}

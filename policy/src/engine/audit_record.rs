//! The audit's part of the decision record.

use bpgate_bpsec::audit::TrailEntry;
use serde::Serialize;

use crate::rules::AuditRole;

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct AuditRecord {
    pub role: AuditRole,
    pub outcome: AuditOutcome,
    /// A source lists what its ledger covers, a reporter what it removed, and a verifier everything.
    pub trail: Vec<TrailEntry>,
}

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
    Failed,
}

impl AuditOutcome {
    pub const ALL: [Self; 7] = [
        Self::Sourced,
        Self::Reported,
        Self::Unchanged,
        Self::Intact,
        Self::Accounted,
        Self::Missing,
        Self::Failed,
    ];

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

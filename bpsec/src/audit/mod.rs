//! Audit across gateways: SBAM (draft-tian-dtn-sbam) and StrongBPSec.
//!
//! A *pair* is a manifest block and the BIB on it. The source's pair is the *ledger*; each node that removes or
//! changes what the ledger covers adds a *report*.
//!
//! | Role | On arrival | On departure |
//! |---|---|---|
//! | Source | [`Auditor::expect_no_pairs`] | [`Auditor::add_ledger`] |
//! | Reporter | [`Auditor::inspect`] | [`Auditor::add_report`] |
//! | Verifier | [`Auditor::verify`] | |
//! | Acceptor | [`Auditor::verify`], [`Auditor::remove_pairs`] | |

mod account;
mod inspection;
mod manifest;
mod pairs;
mod report;
mod source;
mod trail;
mod verify;

pub use inspection::Inspection;
pub use pairs::{is_pair_manifest, reserve_numbers};
pub use trail::{Fate, TrailEntry};
pub use verify::Verification;

/// The settings that the nodes of one audit share.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Auditor {
    /// The manifest block's type.
    pub block_type: u64,
    /// Cover the operations' targets too, and bind each report to the ledger and to the report before it.
    pub strong: bool,
}

impl Auditor {
    /// An auditor for manifests of `block_type`, under the profile `strong` or else `sbam`.
    pub fn new(block_type: u64, strong: bool) -> Self {
        Self { block_type, strong }
    }
}

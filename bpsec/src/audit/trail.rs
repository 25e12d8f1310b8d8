//! What became of each thing that a ledger covers.

use std::fmt;

use bpgate_bundle::{DtnTime, Eid, PAYLOAD_NUMBER};
use serde::Serialize;

use crate::Service;

/// One security operation, or one block that is not a security block.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TrailEntry {
    /// The number of the block, or of the security block that holds the operation.
    pub block: u64,
    /// `None` for a block that is not a security block.
    pub service: Option<Service>,
    /// `None` for a BIB that is known only as ciphertext.
    pub target: Option<u64>,
    /// What became of it.
    pub fate: Fate,
    /// Of an operation that was removed: whether the reporter verified it first, if its report says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verified: Option<bool>,
    /// The reporter that removed it, or that last wrote its block.
    pub node: Option<Eid>,
    /// By that reporter's clock.
    pub time: Option<DtnTime>,
}

/// What became of something that a ledger covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Fate {
    /// It is as the source, or the last reporter, left it.
    Intact,
    /// A reporter removed it.
    Removed,
    /// It is gone or has changed, and no report says so.
    Unaccounted,
}

impl fmt::Display for TrailEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.service, self.target, self.block) {
            (Some(service), Some(target), block) => write!(f, "{service} {block} on block {target}"),
            (Some(service), None, block) => write!(f, "{service} {block}"),
            (None, _, PAYLOAD_NUMBER) => write!(f, "the payload"),
            (None, _, block) => write!(f, "block {block}"),
        }?;
        match (self.fate, self.node.as_ref().zip(self.time)) {
            (Fate::Intact, None) => write!(f, " is intact"),
            (Fate::Intact, Some((node, time))) => write!(f, " is intact, as {node} left it at {time}"),
            (Fate::Removed, None) => write!(f, " was removed"),
            (Fate::Removed, Some((node, time))) => write!(f, " was removed by {node} at {time}"),
            (Fate::Unaccounted, _) => write!(f, " is unaccounted for"),
        }?;
        match self.verified {
            Some(true) => write!(f, ", verified"),
            Some(false) => write!(f, ", unchecked"),
            None => Ok(()),
        }
    }
}

//! The decision record. Metrics, logs, reports and the offline commands all read this one account.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use bpgate_bpsec::Service;
use bpgate_bundle::{Bundle, Eid, Fragment, Lapses, Primary, Reason, Timestamp};
use serde::Serialize;
use smallvec::SmallVec;

use super::{AuditRecord, ReplayId, Tally};
use crate::Rule;
use crate::rules::{Action, Event, Mode, Verdict};

/// It holds no payload and no key, and its text holds no control character.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Record {
    pub verdict: Verdict,
    /// `None` where no rule matched.
    pub rule: Option<Arc<str>>,
    /// `None` on `forward`.
    pub reason: Option<Reason>,
    /// Why the bundle was rejected.
    pub detail: Option<Cow<'static, str>>,
    pub mode: Mode,
    /// `None` where the primary block did not parse.
    pub bundle: Option<BundleId>,
    /// Bytes, as the bundle arrived.
    pub size: usize,
    pub events: Vec<EventRecord>,
    pub operations: SmallVec<[OperationRecord; 4]>,
    /// A verified operation covered the primary block.
    pub authenticated: bool,
    /// Set under a rule with `audit`, unless the bundle was rejected before the audit had a result.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub audit: Option<Box<AuditRecord>>,
    #[serde(skip_serializing_if = "no_lapses")]
    pub lapses: Lapses,
    /// What was done or left undone besides the rule's own entries.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    /// The evaluation in sentences, if they were asked for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<String>,
    /// The rule's position in the file.
    #[serde(skip)]
    pub rule_index: Option<usize>,
    /// The limit that the bundle went past: `blocks`, `nesting` or `work`.
    #[serde(skip)]
    pub limit: Option<&'static str>,
    /// Set on `forward` where the rule rejects replays. The caller keeps the memory.
    #[serde(skip)]
    pub replay: Option<ReplayId>,
    /// For BIBs, then for BCBs.
    #[serde(skip)]
    pub tally: [Tally; 2],
}

fn no_lapses(lapses: &Lapses) -> bool {
    lapses.is_empty()
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct BundleId {
    pub source: Eid,
    pub destination: Eid,
    pub created: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fragment: Option<Fragment>,
    /// `None` where the blocks did not parse.
    pub payload_size: Option<usize>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct EventRecord {
    pub event: Event,
    pub reason: Reason,
    pub service: Service,
    /// A block number. Where the fault is with a whole security block, that block's own.
    pub target: u64,
    /// What was done: `reject` where the action that was set could not apply.
    pub action: Action,
    pub detail: Cow<'static, str>,
}

/// One piece of cryptographic work.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct OperationRecord {
    pub service: Service,
    pub role: SecurityRole,
    pub target: u64,
    pub result: OperationResult,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum SecurityRole {
    Source,
    Verifier,
    Acceptor,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum OperationResult {
    Ok,
    Failed,
}

impl SecurityRole {
    pub const ALL: [Self; 3] = [Self::Source, Self::Verifier, Self::Acceptor];

    pub fn name(self) -> &'static str {
        match self {
            Self::Source => "source",
            Self::Verifier => "verifier",
            Self::Acceptor => "acceptor",
        }
    }
}

impl OperationResult {
    pub const ALL: [Self; 2] = [Self::Ok, Self::Failed];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Failed => "failed",
        }
    }
}

impl Record {
    pub(super) fn new(rule: &Rule, rule_index: Option<usize>, size: usize) -> Self {
        Self {
            verdict: Verdict::Forward,
            rule: rule.name.clone(),
            reason: None,
            detail: None,
            mode: rule.treatment.mode,
            bundle: None,
            size,
            events: Vec::new(),
            operations: SmallVec::new(),
            authenticated: false,
            audit: None,
            lapses: Lapses::default(),
            notes: Vec::new(),
            steps: Vec::new(),
            rule_index,
            limit: None,
            replay: None,
            tally: Default::default(),
        }
    }

    pub(super) fn is_rejected(&self) -> bool {
        self.verdict == Verdict::Reject
    }

    /// The first cause for rejection is the one that stands.
    pub(super) fn reject(&mut self, reason: Reason, detail: impl Into<Cow<'static, str>>) {
        if !self.is_rejected() {
            (self.verdict, self.reason, self.detail) = (Verdict::Reject, Some(reason), Some(detail.into()));
            self.replay = None;
        }
    }
}

impl BundleId {
    pub(super) fn new(primary: &Primary, payload_size: Option<usize>) -> Self {
        let Primary { source, destination, created, fragment, .. } = primary;
        Self {
            source: source.clone(),
            destination: destination.clone(),
            created: *created,
            fragment: *fragment,
            payload_size,
        }
    }

    pub(super) fn of(bundle: &Bundle) -> Self {
        Self::new(bundle.primary(), Some(bundle.payload().len()))
    }
}

/// The source and creation timestamp, which identify a bundle, and a fragment's offset.
impl fmt::Display for BundleId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}.{}", self.source, self.created.time.0, self.created.sequence)?;
        self.fragment.map_or(Ok(()), |fragment| write!(f, "+{}", fragment.offset))
    }
}

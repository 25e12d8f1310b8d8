//! The decision record. Metrics, logs, reports and the offline commands all read this one account.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use bpgate_bpsec::Service;
use bpgate_bundle::cbor::CborError;
use bpgate_bundle::{Bundle, Eid, Fragment, Lapses, Malformed, Primary, Reason, Timestamp};
use serde::Serialize;
use smallvec::SmallVec;

use super::{AuditRecord, ReplayId, Tally};
use crate::Rule;
use crate::rules::{Action, Event, Mode, Verdict};

/// What was decided of one bundle, and why. It holds no payload and no key, and its text holds no control character.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Record {
    /// What the rule decided. Under `mode: monitor` the bundle goes on either way.
    pub verdict: Verdict,
    /// `None` where no rule matched.
    pub rule: Option<Arc<str>>,
    /// `None` on `forward`.
    pub reason: Option<Reason>,
    /// Why the bundle was rejected.
    pub detail: Option<Cow<'static, str>>,
    /// The rule's mode.
    pub mode: Mode,
    /// `None` where the primary block did not parse.
    pub bundle: Option<BundleId>,
    /// Bytes, as the bundle arrived.
    pub size: usize,
    /// The security events, up to the first that rejects.
    pub events: Vec<EventRecord>,
    /// The cryptographic work, in its order.
    pub operations: SmallVec<[OperationRecord; 4]>,
    /// A verified operation covered the primary block.
    pub authenticated: bool,
    /// There was an operation to verify, and every key for it has expired or is not valid yet.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub no_valid_key: bool,
    /// Set under a rule with `audit`, unless the bundle was rejected before the audit had a result.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub audit: Option<Box<AuditRecord>>,
    /// The lapses of the bundle as it arrived.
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

/// The value of [`Record::limit`] for a bundle that does not parse.
pub(super) fn limit_behind(cause: &Malformed) -> Option<&'static str> {
    match cause {
        Malformed::TooManyBlocks(_) => Some("blocks"),
        Malformed::Cbor(CborError::TooDeep { .. }) => Some("nesting"),
        _ => None,
    }
}

fn no_lapses(lapses: &Lapses) -> bool {
    lapses.is_empty()
}

/// What a bundle says of itself.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct BundleId {
    /// Where it claims to come from.
    pub source: Eid,
    /// Where it is going.
    pub destination: Eid,
    /// Its creation timestamp.
    pub created: Timestamp,
    /// Set for a fragment.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fragment: Option<Fragment>,
    /// `None` where the blocks did not parse.
    pub payload_size: Option<usize>,
}

/// One security event, and its action.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct EventRecord {
    /// What happened.
    pub event: Event,
    /// The event's reason code.
    pub reason: Reason,
    /// The service of the operation.
    pub service: Service,
    /// A block number. Where the fault is with a whole security block, that block's own.
    pub target: u64,
    /// What was done: `reject` where the action that was set could not apply.
    pub action: Action,
    /// The cause, in words.
    pub detail: Cow<'static, str>,
}

/// One piece of cryptographic work.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct OperationRecord {
    /// Integrity or confidentiality.
    pub service: Service,
    /// The gateway's role.
    pub role: SecurityRole,
    /// The target's block number.
    pub target: u64,
    /// Whether it succeeded.
    pub result: OperationResult,
    /// The id of the key that did it; `None` where it failed.
    pub key: Option<Arc<str>>,
}

/// The roles of RFC 9172 section 1.4.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum SecurityRole {
    /// It adds the operation.
    Source,
    /// It checks the operation, and keeps it.
    Verifier,
    /// It checks the operation, and removes it.
    Acceptor,
}

/// How a piece of cryptographic work ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum OperationResult {
    /// It was done, or it held.
    Ok,
    /// It could not be done, or it did not hold.
    Failed,
}

impl SecurityRole {
    /// Every role.
    pub const ALL: [Self; 3] = [Self::Source, Self::Verifier, Self::Acceptor];

    /// Its name in records and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Source => "source",
            Self::Verifier => "verifier",
            Self::Acceptor => "acceptor",
        }
    }
}

impl OperationResult {
    /// Every result.
    pub const ALL: [Self; 2] = [Self::Ok, Self::Failed];

    /// Its name in records and metrics.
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
            no_valid_key: false,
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

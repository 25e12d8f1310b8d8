//! One bundle under one rule: the state that the stages share, and how they write to the record.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use bpgate_bpsec::{Key, Proof, SecuredBundle, SecurityError, Service, Verified};
use bpgate_bundle::{Bundle, PAYLOAD_NUMBER, PRIMARY_NUMBER, Reason, block_type};
use smallvec::SmallVec;

use super::audit::AuditFindings;
use super::plan::Plan;
use super::tally::Arrived;
use super::{Arrival, EventRecord, Fault, OperationRecord, OperationResult, Policy, Record, SecurityRole};
use crate::rules::{Action, Event, Target, Treatment};

pub(super) struct Evaluation<'a> {
    pub policy: &'a Policy,
    pub rule: &'a Treatment,
    pub plan: &'a Plan,
    pub arrival: &'a Arrival<'a>,
    /// These two are large, and borrowed so that they are not copied about.
    pub secured: &'a mut SecuredBundle,
    pub record: &'a mut Record,
    pub proof: Proof<'a>,
    pub arrived: Arrived,
    /// The security blocks whose conflicts have been acted on.
    pub conflicts_seen: BTreeSet<u64>,
    pub audit: Option<Box<AuditFindings>>,
}

/// An event before its action.
pub(super) struct Finding {
    pub event: Event,
    pub service: Service,
    pub target: u64,
    pub detail: Cow<'static, str>,
}

impl Finding {
    pub fn new(event: Event, service: Service, target: u64, detail: impl Into<Cow<'static, str>>) -> Self {
        Self { event, service, target, detail: detail.into() }
    }

    /// The event that an error stands for, unless the fault is ours.
    pub fn of(error: SecurityError, service: Service, target: u64) -> Result<Self, Fault> {
        let (event, detail) = match error {
            SecurityError::Missing(detail) => (Event::Missing, detail),
            SecurityError::Unknown(detail) => (Event::Unknown, detail),
            SecurityError::Failed(detail) => (Event::Failed, detail),
            SecurityError::Conflict(detail) => (Event::Conflicting, detail),
            limit @ SecurityError::WorkLimit => (Event::Failed, limit.to_string()),
            other => return Err(Fault(format!("{service} on block {target}: {other}"))),
        };
        Ok(Self::new(event, service, target, detail))
    }

    pub fn into_record(self, action: Action) -> EventRecord {
        let Self { event, service, target, detail } = self;
        EventRecord { event, reason: Reason(event.reason().into()), service, target, action, detail }
    }
}

impl<'a> Evaluation<'a> {
    #[inline]
    pub fn new(
        policy: &'a Policy,
        rule: &'a Treatment,
        plan: &'a Plan,
        arrival: &'a Arrival<'a>,
        secured: &'a mut SecuredBundle,
        record: &'a mut Record,
    ) -> Self {
        Self {
            policy,
            rule,
            plan,
            arrival,
            secured,
            record,
            proof: Proof::default(),
            arrived: Arrived::default(),
            conflicts_seen: BTreeSet::new(),
            audit: None,
        }
    }

    #[inline]
    pub fn is_rejected(&self) -> bool {
        self.record.is_rejected()
    }

    /// Adds a sentence to the explanation, if one is wanted.
    #[inline]
    pub fn explain(&mut self, sentence: impl FnOnce(&Self) -> String) {
        if self.arrival.explain {
            self.add_step(sentence);
        }
    }

    #[cold]
    #[inline(never)]
    fn add_step(&mut self, sentence: impl FnOnce(&Self) -> String) {
        let sentence = sentence(self);
        self.record.steps.push(sentence);
    }

    /// Records something that an operator should know whether or not an explanation is wanted.
    pub fn note(&mut self, note: String) {
        self.explain(|_| format!("Note: {note}."));
        self.record.notes.push(note);
    }

    /// Rejects for a cause that is not a security event.
    #[cold]
    pub fn reject(&mut self, reason: Reason, detail: impl Into<Cow<'static, str>>) {
        let detail = detail.into();
        self.explain(|_| format!("Reject: {detail}."));
        self.record.reject(reason, detail);
    }

    /// Records an event and its action. `reject` takes effect; the other actions are the caller's to carry out.
    #[cold]
    pub fn record_event(&mut self, finding: Finding, action: Action) {
        let event = finding.into_record(action);
        self.announce(&event);
        self.record.events.push(event);
    }

    /// Rejects after all, because the action of the record's event `index` could not be carried out.
    #[cold]
    pub fn reject_instead(&mut self, index: usize, obstacle: &SecurityError) {
        let Some(event) = self.record.events.get_mut(index) else {
            return self.reject(Reason::NO_INFORMATION, obstacle.to_string());
        };
        event.detail = format!("{}; {} cannot apply: {obstacle}", event.detail, event.action.name()).into();
        event.action = Action::Reject;
        let event = event.clone();
        self.announce(&event);
    }

    fn announce(
        &mut self,
        &EventRecord { event, reason, service, target, action, ref detail }: &EventRecord,
    ) {
        self.explain(|evaluation| {
            let (target, event, action) = (evaluation.name_of(target), event.name(), action.name());
            format!("{service} on {target}: {event} ({}): {detail}. Action: {action}.", reason.0)
        });
        if action == Action::Reject && !self.is_rejected() {
            self.record.reject(reason, format!("{service} on {}: {detail}", self.name_of(target)));
        }
    }

    /// For work that the rule orders: if it cannot be done, the bundle is rejected whatever the actions say.
    pub fn or_reject<T>(
        &mut self,
        result: Result<T, SecurityError>,
        service: Service,
        target: u64,
    ) -> Result<Option<T>, Fault> {
        match result {
            Ok(value) => Ok(Some(value)),
            Err(error) => {
                self.record_event(Finding::of(error, service, target)?, Action::Reject);
                Ok(None)
            }
        }
    }

    /// Gives whether an operation went unchecked for the limit on work. No action then applies: made-up blocks can
    /// use up the limit, and so choose which real operations fail.
    pub fn note_work_limit(&mut self, error: &SecurityError) -> bool {
        let is_over_limit = matches!(error, SecurityError::WorkLimit);
        if is_over_limit {
            self.record.limit = Some("work");
        }
        is_over_limit
    }

    /// `key` is the one that did it, and `None` if it failed.
    pub fn record_operation(
        &mut self,
        service: Service,
        role: SecurityRole,
        target: u64,
        key: Option<&Arc<Key>>,
    ) {
        let result = if key.is_some() { OperationResult::Ok } else { OperationResult::Failed };
        self.record.operations.push(OperationRecord {
            service,
            role,
            target,
            result,
            key: key.map(|key| key.shared_id()),
        });
    }

    #[inline]
    pub fn prove(&mut self, verified: Verified<'a>) {
        self.proof.extend(verified);
        self.record.authenticated |= self.proof.covers_primary();
    }

    pub fn record_verified(
        &mut self,
        service: Service,
        role: SecurityRole,
        target: u64,
        verified: Verified<'a>,
    ) {
        self.prove(verified);
        self.record_operation(service, role, target, Some(verified.key));
        self.explain(|evaluation| {
            let (done, afterwards) = match (role, service) {
                (SecurityRole::Acceptor, Service::Bcb) => ("decrypted", "removed"),
                (SecurityRole::Acceptor, Service::Bib) => ("verified", "removed"),
                _ => ("verified", "kept"),
            };
            let (target, key) = (evaluation.name_of(target), verified.key.id());
            format!("{service} on {target}: {done} with key {key}, and {afterwards}.")
        });
    }

    pub fn numbers_of(&self, target: Target) -> Numbers {
        numbers_of(self.secured.bundle(), target)
    }

    pub fn target_of(&self, number: u64) -> Target {
        self.secured
            .bundle()
            .block(number)
            .map_or(Target::Primary, |block| Target::Block(block.header.block_type))
    }

    pub fn data_len(&self, number: u64) -> usize {
        let bundle = self.secured.bundle();
        bundle.block(number).map_or(bundle.canonical_primary().len(), |block| block.data.len())
    }

    pub fn name_of(&self, number: u64) -> String {
        match (number, self.secured.bundle().block(number).map(|block| block.header.block_type)) {
            (PRIMARY_NUMBER, _) => "the primary block".into(),
            (PAYLOAD_NUMBER, _) => "the payload".into(),
            (_, None) => format!("block {number}"),
            (_, Some(code)) => match block_type::name(code) {
                Some(name) => format!("block {number} ({name})"),
                None => format!("block {number} (type {code})"),
            },
        }
    }
}

pub(super) type Numbers = SmallVec<[u64; 4]>;

/// The blocks that an entry covers.
#[inline]
pub(super) fn numbers_of(bundle: &Bundle, target: Target) -> Numbers {
    let only = |number| Numbers::from_buf_and_len([number; 4], 1);
    match target {
        Target::Primary => only(PRIMARY_NUMBER),
        Target::PAYLOAD => only(PAYLOAD_NUMBER),
        Target::Block(block_type) => {
            bundle.blocks_of_type(block_type).map(|block| block.header.number).collect()
        }
    }
}

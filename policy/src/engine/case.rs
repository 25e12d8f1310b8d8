//! One bundle under one rule: the order of the stages, and the events that any of them can raise.

use std::borrow::Cow;

use bpgate_bpsec::{SecuredBundle, SecurityError, Service};
use bpgate_bundle::{Bundle, PAYLOAD_NUMBER, PRIMARY_NUMBER, Reason, block_type};
use smallvec::SmallVec;

use super::audit::Examination;
use super::plan::Plan;
use super::tally::Arrived;
use super::{
    Arrival, EventRecord, Fault, OperationRecord, OperationResult, Policy, Record, SecurityRole, Tally,
};
use crate::Rule;
use crate::rules::{Action, Event, Target, Treatment, Verdict};

pub(super) struct Case<'a> {
    pub policy: &'a Policy,
    pub rule: &'a Treatment,
    pub plan: &'a Plan,
    pub arrival: &'a Arrival<'a>,
    /// These two are large, and borrowed so that they are not copied about.
    pub secured: &'a mut SecuredBundle,
    pub record: &'a mut Record,
    pub arrived: Arrived,
    /// The security blocks whose conflicts have been acted on.
    pub conflicts_seen: Vec<u64>,
    pub examination: Option<Box<Examination>>,
}

/// An event before its action.
pub(super) struct Finding {
    pub event: Event,
    pub service: Service,
    pub target: u64,
    pub detail: Cow<'static, str>,
}

impl Finding {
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
        Ok(Self { event, service, target, detail: detail.into() })
    }
}

impl<'a> Case<'a> {
    #[inline]
    pub fn new(
        policy: &'a Policy,
        rule: &'a Rule,
        plan: &'a Plan,
        arrival: &'a Arrival<'a>,
        secured: &'a mut SecuredBundle,
        record: &'a mut Record,
    ) -> Self {
        Self {
            policy,
            rule: &rule.treatment,
            plan,
            arrival,
            secured,
            record,
            arrived: Arrived::default(),
            conflicts_seen: Vec::new(),
            examination: None,
        }
    }

    pub fn run(&mut self, rule: &Rule) -> Result<(), Fault> {
        self.arrived.count(self.secured.bundle(), &mut self.record.tally);
        self.explain(Self::describe_bundle);
        self.explain(|case| match &rule.name {
            Some(name) => {
                format!("Rule {name} (line {}) is the first that matches.", case.policy.rules.line(rule))
            }
            None => format!("No rule matches, and the default is {}.", rule.treatment.action.name()),
        });
        if self.rule.action == Verdict::Reject {
            let by_rule = self.record.rule.is_some();
            self.reject(
                Reason::TRAFFIC_PARED,
                if by_rule { "denied by the rule" } else { "no rule matches, and the default is reject" },
            );
            return Ok(());
        }
        self.examine_for_audit();
        self.check_structure();
        if self.record.is_rejected() {
            self.authenticate_for_report();
        }
        let stages = [
            Self::require,
            Self::judge_unexpected,
            Self::judge_audit,
            Self::check_freshness,
            Self::strip,
            Self::act_as_forwarder,
            Self::add,
            Self::settle,
            Self::add_audit_pair,
        ];
        for stage in stages {
            if self.record.is_rejected() {
                self.record_verification();
                return Ok(());
            }
            stage(self)?;
            if self.secured.exceeded_work_limit() {
                self.reject_for_work();
            }
        }
        if !self.record.is_rejected() {
            self.arrived.count_leaving(self.secured.bundle(), &mut self.record.tally);
        }
        Ok(())
    }

    /// No action applies: made-up operations could use up the limit, and so choose which real ones go unchecked.
    #[cold]
    fn reject_for_work(&mut self) {
        self.record.limit = Some("work");
        if !self.record.is_rejected() {
            self.reject(Reason::FAILED_SECURITY, SecurityError::WorkLimit.to_string());
        }
    }

    fn settle(&mut self) -> Result<(), Fault> {
        let Err(error) = self.secured.settle() else { return Ok(()) };
        let broken =
            self.secured.broken_operation().map(|(operation, _)| (operation.service, operation.target));
        let (service, target) = broken.unwrap_or((Service::Bib, PRIMARY_NUMBER));
        self.insist::<()>(Err(error), service, target).map(drop)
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

    /// Carries out `action` on the finding's operation, and records the event.
    #[cold]
    pub fn raise(&mut self, mut finding: Finding, action: Action) {
        let Finding { event, service, target, .. } = finding;
        if matches!(event, Event::Failed | Event::Unknown | Event::Conflicting)
            && let Some(operation) = self.secured.operation(service, target)
        {
            self.arrived.blame(operation.block, &mut self.record.tally);
        }
        if event == Event::Missing {
            let len = self.data_len(target);
            Tally::of(&mut self.record.tally, service).missing.add(len);
        }
        let done = match (action, service) {
            (Action::Reject | Action::Allow, _) => Ok(()),
            (Action::StripTarget, _) => self.secured.strip_block(target),
            (Action::StripOperation, Service::Bib) => self.secured.strip_bib(target).map(drop),
            (Action::StripOperation, Service::Bcb) => {
                Err(SecurityError::Conflict("a BCB stays with its ciphertext".into()))
            }
        };
        let action = finding.after_attempt(action, done);
        self.record_event(finding, action);
    }

    #[cold]
    pub fn record_event(&mut self, finding: Finding, action: Action) {
        let Finding { event, service, target, detail } = finding;
        let reason = Reason(event.reason().into());
        self.explain(|case| {
            format!(
                "{service} on {}: {} ({}): {detail}. Action: {}.",
                case.name_of(target),
                event.name(),
                reason.0,
                action.name()
            )
        });
        if action == Action::Reject && !self.record.is_rejected() {
            self.record.reject(reason, format!("{service} on {}: {detail}", self.name_of(target)));
        }
        self.record.events.push(EventRecord { event, reason, service, target, action, detail });
    }

    /// For work that the rule orders: if it cannot be done, the bundle is rejected whatever the actions say.
    pub fn insist<T>(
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

    pub fn record_operation(&mut self, service: Service, role: SecurityRole, target: u64, succeeded: bool) {
        let result = if succeeded { OperationResult::Ok } else { OperationResult::Failed };
        self.record.operations.push(OperationRecord { service, role, target, result });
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

    fn describe_bundle(&self) -> String {
        let bundle = self.secured.bundle();
        let (primary, size) = (bundle.primary(), self.record.size);
        let kind = if primary.fragment.is_some() { "fragment" } else { "bundle" };
        let blocks: Vec<String> = bundle.blocks().map(|block| self.name_of(block.header.number)).collect();
        format!(
            "A {kind} of {size} bytes from {} to {} parses, with {}.",
            primary.source,
            primary.destination,
            blocks.join(", ")
        )
    }
}

impl Finding {
    /// The action that stands: `reject`, with the cause, where the one that was set could not be carried out.
    pub fn after_attempt(&mut self, action: Action, done: Result<(), SecurityError>) -> Action {
        let Err(obstacle) = done else { return action };
        self.detail = format!("{}; {} cannot apply: {obstacle}", self.detail, action.name()).into();
        Action::Reject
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

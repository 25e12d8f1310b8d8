//! Evaluation: a function of rules, keys, bundle, zones and time, with no I/O.
//!
//! `stages` has their order, and each stage is a module: `structure`, `require`, `unexpected`, `audit`, `freshness`,
//! `strip`, `allow_list`, `forwarding`, `add` and `exit`.

mod actions;
mod add;
mod allow_list;
mod arrival;
mod audit;
mod audit_record;
mod decision;
mod entry_keys;
mod evaluation;
mod exit;
mod forwarding;
mod freshness;
mod hidden;
mod plan;
mod record;
mod report;
mod require;
mod stages;
mod strip;
mod structure;
mod tally;
mod unexpected;

pub use arrival::{Arrival, Forwarding};
pub use audit_record::{AuditOutcome, AuditRecord};
use bpgate_bpsec::{KeySet, SecuredBundle};
use bpgate_bundle::{Bundle, Eid, ParseFailure, Reason};
use bytes::BytesMut;
pub use decision::{Decision, Fault, Outcome};
use entry_keys::Resolver;
use evaluation::Evaluation;
pub use exit::Cleared;
pub use freshness::ReplayId;
use plan::{AddGroup, Plan};
pub use record::{BundleId, EventRecord, OperationRecord, OperationResult, Record, SecurityRole};
pub use report::ReportRequest;
pub use tally::{Count, Tally};

use crate::document::Diagnostics;
use crate::rules::Mode;
use crate::{Rule, RuleSet, Traffic};

/// Rules with their keys, ready to evaluate bundles.
#[derive(Debug)]
pub struct Policy {
    rules: RuleSet,
    node_id: Eid,
    keys: KeySet,
    plans: Vec<Plan>,
    default_plan: Plan,
    report_protection: Vec<AddGroup>,
    has_slow_rule: bool,
}

impl Policy {
    /// `node_id` is the security source of what is added, and the source of status reports.
    ///
    /// # Errors
    /// As [`RuleSet::check_keys`].
    pub fn new(rules: RuleSet, keys: &KeySet, node_id: Eid) -> Result<Self, Diagnostics> {
        rules.check_keys(keys)?;
        let resolver = &mut Resolver::new(keys);
        let plans: Vec<Plan> =
            rules.rules().iter().map(|rule| Plan::new(&rule.treatment, resolver)).collect();
        let default_plan = Plan::new(&rules.default_rule().treatment, resolver);
        let has_slow_rule = default_plan.is_slow || plans.iter().any(|plan| plan.is_slow);
        Ok(Self {
            has_slow_rule,
            plans,
            default_plan,
            report_protection: AddGroup::all(rules.protect_reports(), resolver),
            keys: keys.clone(),
            rules,
            node_id,
        })
    }

    /// The rules that it was made from.
    pub fn rules(&self) -> &RuleSet {
        &self.rules
    }

    /// The gateway's own node ID.
    pub fn node_id(&self) -> &Eid {
        &self.node_id
    }

    /// The most bytes that any rule adds to a bundle with one block of each type that the rule names.
    pub fn headroom(&self) -> u64 {
        let node_id_len = self.node_id.to_string().len() as u64;
        self.plans
            .iter()
            .chain([&self.default_plan])
            .map(|plan| plan.headroom(node_id_len))
            .max()
            .unwrap_or(0)
    }

    /// Evaluates one bundle. Whatever the bytes are, they get a verdict.
    ///
    /// # Errors
    /// Only for a fault of the gateway's own, such as an `add` entry with no valid key.
    pub fn evaluate(&self, arrival: &Arrival<'_>, received: BytesMut) -> Result<Decision, Fault> {
        let size = received.len();
        match Bundle::parse_within(received, arrival.limits) {
            Ok(bundle) => self.apply_rule(arrival, self.first_match(arrival, &bundle, size), bundle, size),
            Err(failure) => Ok(self.malformed(arrival, *failure)),
        }
    }

    /// Whether this bundle's rule does public-key work, which is too slow for a thread that serves sessions.
    /// Under a policy with no such rule, this costs nothing.
    pub fn is_slow_for(&self, arrival: &Arrival<'_>, received: &mut BytesMut) -> bool {
        if !self.has_slow_rule {
            return false;
        }
        let size = received.len();
        let (slow, buffer) = match Bundle::parse_within(std::mem::take(received), arrival.limits) {
            Ok(bundle) => {
                (self.rule(self.first_match(arrival, &bundle, size)).1.is_slow, bundle.into_buffer())
            }
            Err(failure) => (false, failure.buffer),
        };
        *received = buffer;
        slow
    }

    fn first_match(&self, arrival: &Arrival<'_>, bundle: &Bundle, size: usize) -> Option<usize> {
        self.rules
            .first_match(&Traffic::new(bundle, size, arrival.from, arrival.to, arrival.peer).at(arrival.now))
    }

    fn rule(&self, index: Option<usize>) -> (&Rule, &Plan) {
        let matched = index.and_then(|index| self.rules.rules().get(index).zip(self.plans.get(index)));
        matched.unwrap_or((self.rules.default_rule(), &self.default_plan))
    }

    #[inline(always)]
    fn apply_rule(
        &self,
        arrival: &Arrival<'_>,
        index: Option<usize>,
        mut bundle: Bundle,
        size: usize,
    ) -> Result<Decision, Fault> {
        let (rule, plan) = self.rule(index);
        let monitoring = rule.treatment.mode == Mode::Monitor;
        // A bundle that has had to wait is evaluated again.
        let may_wait = rule.treatment.rate.is_some() || rule.treatment.reject_replay;
        if monitoring || may_wait || arrival.keep_original {
            bundle.preserve_buffer();
        }
        // The record is large, so it is written where it will stay.
        let outcome = Outcome::Reject { received: BytesMut::new() };
        let mut decision =
            Decision { record: Record::new(rule, index, size), outcome, report: None, oversize: None };
        decision.record.bundle = Some(BundleId::of(&bundle));
        let mut secured = SecuredBundle::read_with(bundle, plan.read_options);
        secured.limit_work(size);
        let mut evaluation =
            Evaluation::new(self, &rule.treatment, plan, arrival, &mut secured, &mut decision.record);
        let checked = match stages::run(&mut evaluation, rule) {
            // A rule on trial must not hold traffic up, even for a fault of ours.
            Err(Fault(cause)) if monitoring => {
                evaluation.record.reject(Reason::NO_INFORMATION, cause);
                None
            }
            result => result?,
        };
        decision.report = report::request(&mut evaluation);
        drop(evaluation);
        let bundle = secured.into_bundle();
        decision.outcome = match checked {
            _ if monitoring => Outcome::Forward(Cleared::monitored(bundle.into_buffer())),
            Some(checked) => match arrival.max_len {
                None => Outcome::Forward(Cleared::new(bundle, checked)),
                Some(max_len) => {
                    exit::clear_within(max_len, bundle, checked, &rule.treatment, arrival, &mut decision)
                }
            },
            None => Outcome::Reject { received: bundle.into_buffer() },
        };
        Ok(decision)
    }

    /// No rule can match what does not parse, so the settings at the top of the file apply.
    #[cold]
    fn malformed(&self, arrival: &Arrival<'_>, failure: ParseFailure) -> Decision {
        let ParseFailure { cause, buffer, primary } = failure;
        let rule = self.rules.default_rule();
        let mut record = Record::new(rule, None, buffer.len());
        record.limit = record::limit_behind(&cause);
        record.bundle = primary.as_ref().map(|primary| BundleId::new(primary, None));
        record.reject(Reason::BLOCK_UNINTELLIGIBLE, format!("malformed: {cause}"));
        if arrival.explain {
            record.steps.push(format!("The bundle does not parse: {cause}."));
        }
        // A report about a fragment states its payload's length, which is not known here.
        let subject = primary.filter(|primary| primary.fragment.is_none());
        let report = subject
            .and_then(|primary| ReportRequest::new(&rule.treatment, &record, &primary, 0, arrival.now))
            .filter(|request| self.lacks_report_key(request).is_none());
        let outcome = match record.mode {
            Mode::Monitor => Outcome::Forward(Cleared::monitored(buffer)),
            Mode::Enforce => Outcome::Reject { received: buffer },
        };
        Decision { record, outcome, report, oversize: None }
    }
}

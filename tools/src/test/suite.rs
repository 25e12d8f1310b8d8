//! One test file with its rules and keys, and the running of its cases.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use bpgate_bpsec::Key;
use bpgate_bundle::{DtnTime, Eid};
use bpgate_config::load;
use bpgate_policy::document::{Diagnostic, Diagnostics, Document, Kind, Located, Source, did_you_mean};
use bpgate_policy::engine::Forwarding;
use bpgate_policy::{Arrival, Decision, Fault, Outcome, Policy, RuleSet};

use super::alter::{self, at};
use super::compare::Comparison;
use super::file::{self, ArrivalSpec, Case, Origin, Step, TestFile};
use super::keys::TestKeys;
use super::make;
use crate::evaluator::Evaluator;
use crate::input;

const DEFAULT_NODE_ID: Eid = Eid::Ipn { allocator: 0, node: 2, service: 0 };

pub struct TestSuite {
    folder: PathBuf,
    source: Arc<Source>,
    test: TestFile,
    keys: TestKeys,
    rules_path: PathBuf,
    policy: Policy,
    /// The gateways on the cases' paths, by their rule files' names and their node IDs.
    others: BTreeMap<(String, Option<Eid>), Policy>,
}

/// A case that has been run.
pub struct CaseResult<'a> {
    pub case: &'a Case,
    pub line: usize,
    pub failures: Vec<String>,
    pub steps: Vec<String>,
    pub rule_index: Option<usize>,
}

impl TestSuite {
    pub fn load(path: &Path) -> Result<Self> {
        let (source, test) = read_test(path)?;
        let folder = path.parent().unwrap_or(path).to_owned();
        let key_files: Vec<PathBuf> = test.key_files.iter().map(|name| folder.join(name)).collect();
        let mut keys = TestKeys(load::keys(&key_files)?);
        for (id, algorithm) in &test.key_algorithms {
            keys.add(Key::generate(id, *algorithm)?).map_err(at(&source, id.span))?;
        }
        let rules_path = match (&test.rules, super::stem_of(path)) {
            (Some(name), _) => folder.join(&name.value),
            (None, Some(stem)) if !folder.join(format!("{stem}.yml")).exists() => {
                folder.join(format!("{stem}.yaml"))
            }
            (None, Some(stem)) => folder.join(format!("{stem}.yml")),
            (None, None) => {
                bail!("{} is not named NAME.test.yaml, so it must name its `rules`", path.display())
            }
        };
        let mut named = Vec::new();
        let mut gateway = |path: &Path, node_id: &Option<Eid>| -> Result<Policy> {
            let rules = load::rules(path, None)?;
            keys.add_missing(&rules)?;
            named.extend(rules.keys_named().into_keys().map(str::to_owned));
            Ok(Policy::new(rules, &keys.0, node_id.clone().unwrap_or(DEFAULT_NODE_ID))?)
        };
        let policy = gateway(&rules_path, &test.node_id)?;
        let mut others = BTreeMap::new();
        for step in test.cases.iter().flat_map(|case| &case.path) {
            if let Step::Gateway { rules, node_id, .. } = &step.value
                && !others.contains_key(&(rules.value.clone(), node_id.clone()))
            {
                others.insert(
                    (rules.value.clone(), node_id.clone()),
                    gateway(&folder.join(&rules.value), node_id)?,
                );
            }
        }
        if let Some((id, _)) = test.key_algorithms.iter().find(|(id, _)| !named.contains(id)) {
            return Err(at(&source, id.span)(anyhow!("the rules name no key `{}`", id.value)));
        }
        Ok(Self { folder, source, test, keys, rules_path, policy, others })
    }

    pub fn rules(&self) -> (&Path, &RuleSet) {
        (&self.rules_path, self.policy.rules())
    }

    /// The error lists the cases that cannot be carried out as they are written.
    pub fn run(&self) -> Result<Vec<CaseResult<'_>>> {
        let (mut results, mut errors) = (Vec::new(), Diagnostics::default());
        for case in &self.test.cases {
            let line = self.source.line(case.name.span);
            let mut result =
                CaseResult { case, line, failures: Vec::new(), steps: Vec::new(), rule_index: None };
            match self.run_case(&mut result) {
                Ok(()) => results.push(result),
                Err(error) => errors.extend(error.downcast::<Diagnostics>()?),
            }
        }
        errors.into_result()?;
        Ok(results)
    }

    /// The default rejects a bundle from a misspelt zone too, so such a case would pass for the wrong cause.
    pub fn zone_warnings(&self, results: &[CaseResult]) -> Vec<Diagnostic> {
        let known = self.policy.rules().zones();
        let by_default =
            results.iter().filter(|result| result.failures.is_empty() && result.rule_index.is_none());
        let zones = by_default.flat_map(|result| [&result.case.crossing.from, &result.case.crossing.to]);
        // Any short name is close to any other.
        let unknown = zones.filter(|zone| zone.len() > 3 && !known.contains(zone.as_str()));
        let warnings = unknown.filter_map(|zone| {
            let hint = did_you_mean(zone, &known)?;
            Some(
                self.source.warning(zone.span, format!("no rule names the zone `{}`", zone.value)).help(hint),
            )
        });
        let mut warnings: Vec<_> = warnings.collect();
        warnings.dedup();
        warnings
    }

    fn run_case(&self, result: &mut CaseResult) -> Result<()> {
        let (case, file) = (result.case, &*self.source);
        let now = case.now.or(self.test.now).unwrap_or_else(DtnTime::now);
        let mut bytes = match &case.bundle {
            Origin::BundleSpec(bundle_spec) => make::bundle(bundle_spec, &self.keys, now, file)?,
            Origin::File(name) => input::read_one(&self.folder.join(&name.value), input::MAX_BUNDLE)
                .map_err(at(file, name.span))?
                .into(),
        };
        for step in &case.path {
            let Some(next) = self.take_step(step, &bytes, now, result).map_err(at(file, step.span))? else {
                return Ok(());
            };
            bytes = next;
        }
        let mut evaluator = Evaluator::default();
        let mut cross = || cross(&mut evaluator, &self.policy, &case.crossing, &bytes, now);
        if case.replayed && result.forwarded("the first copy", cross()).is_none() {
            return Ok(());
        }
        match cross() {
            Ok(mut decision) => {
                result.steps = std::mem::take(&mut decision.record.steps);
                result.rule_index = decision.record.rule_index;
                let mut comparison =
                    Comparison { expect: &case.expect, keys: &self.keys, file, now, failures: Vec::new() };
                comparison.decision(&decision, &bytes)?;
                result.failures = comparison.failures;
            }
            Err(fault) => result.failures.push(format!("there is no verdict: {fault}")),
        }
        Ok(())
    }

    /// `None` if the bundle gets no further.
    fn take_step(
        &self,
        step: &Located<Step>,
        bytes: &[u8],
        now: DtnTime,
        result: &mut CaseResult,
    ) -> Result<Option<Vec<u8>>> {
        match &step.value {
            Step::Tamper(tampering) => alter::tamper(bytes, *tampering).map(Some),
            Step::Strip(strip) => alter::strip(bytes, *strip).map(Some),
            Step::Gateway { rules, node_id, crossing } => {
                let policy =
                    self.others.get(&(rules.value.clone(), node_id.clone())).context("no such gateway")?;
                let decision = cross(&mut Evaluator::default(), policy, crossing, bytes, now);
                Ok(result.forwarded(&format!("on the way, under {}, the bundle", rules.value), decision))
            }
        }
    }
}

impl CaseResult<'_> {
    /// The bytes of a crossing that the case takes for granted. If there are none, the case fails.
    fn forwarded(&mut self, subject: &str, decision: Result<Decision, Fault>) -> Option<Vec<u8>> {
        let cause = match decision {
            Ok(Decision { outcome: Outcome::Forward(cleared), .. }) => return Some(cleared.to_vec()),
            Ok(Decision { record, .. }) => {
                self.steps = record.steps;
                record.detail.unwrap_or_default().into_owned()
            }
            Err(fault) => fault.to_string(),
        };
        self.failures.push(format!("{subject} is not forwarded: {cause}"));
        None
    }
}

fn read_test(path: &Path) -> Result<(Arc<Source>, TestFile)> {
    let name = path.display().to_string();
    let document = Document::parse(&name, &load::read(path)?)?;
    if document.kind() == Some(Kind::Rules) && super::stem_of(path).is_none() {
        bail!("{name} is a rule file; write its cases in {}", path.with_extension("test.yaml").display());
    }
    Ok((Arc::clone(document.source()), document.read(file::read)?))
}

fn cross(
    evaluator: &mut Evaluator,
    policy: &Policy,
    crossing: &ArrivalSpec,
    bytes: &[u8],
    now: DtnTime,
) -> Result<Decision, Fault> {
    let mut arrival = Arrival::new(&crossing.from, &crossing.to, now);
    arrival.peer = crossing.peer.as_ref();
    arrival.forwarding =
        crossing.as_node.then(|| Forwarding { node: policy.node_id(), held: Duration::ZERO });
    arrival.explain = true;
    evaluator.evaluate(policy, &arrival, bytes.into())
}

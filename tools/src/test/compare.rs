//! Holds a decision against what a case expects. Each difference is one sentence.

use std::collections::BTreeSet;
use std::fmt::Display;

use anyhow::Result;
use bpgate_bpsec::{DEFAULT_KEY_ID_PARAMETER, LocalParameters, SecuredBundle, Service};
use bpgate_bundle::{Bundle, DtnTime, PAYLOAD_NUMBER, block_type};
use bpgate_policy::document::Source;
use bpgate_policy::rules::Target;
use bpgate_policy::{Decision, Outcome};

use super::alter;
use super::expectation::{Expectation, Operation};
use super::keys::TestKeys;

pub struct Comparison<'a> {
    pub expect: &'a Expectation,
    pub keys: &'a TestKeys,
    pub file: &'a Source,
    pub now: DtnTime,
    pub failures: Vec<String>,
}

impl Comparison<'_> {
    pub fn decision(&mut self, decision: &Decision, arrived: &[u8]) -> Result<()> {
        let (expect, record) = (self.expect, &decision.record);
        self.same("verdict", Some(expect.verdict.name()), record.verdict.name());
        if let Some(reason) = record.reason {
            self.same("reason", expect.reason, reason);
        }
        self.same("rule", expect.rule.as_deref(), record.rule.as_deref().unwrap_or("default"));
        self.same("mode", Some(expect.mode.name()), record.mode.name());
        let expected = expect.events.as_ref().map(|events| set(events.iter().map(|event| event.name())));
        self.same("events", expected, set(record.events.iter().map(|each| each.event.name())));
        self.same("report", expect.report, decision.report.is_some());
        match &decision.outcome {
            Outcome::Forward(cleared) if expect.verdict == record.verdict => {
                self.result(&cleared.to_vec(), arrived)
            }
            _ => Ok(()),
        }
    }

    fn result(&mut self, left: &[u8], arrived: &[u8]) -> Result<()> {
        let expect = self.expect;
        self.same("unchanged", expect.unchanged, left == arrived);
        if expect.blocks.is_none() && expect.security.is_none() && expect.payload.is_none() {
            return Ok(());
        }
        let bundle = alter::parse(left)?;
        let expected =
            expect.blocks.as_ref().map(|blocks| list(blocks.iter().filter(|&&each| each != Target::Primary)));
        self.same(
            "blocks",
            expected,
            list(bundle.blocks().map(|block| Target::Block(block.header.block_type))),
        );
        let mut secured = SecuredBundle::read_as(bundle, expect.dialect, Some(DEFAULT_KEY_ID_PARAMETER));
        if let Some(operations) = &expect.security {
            self.security(operations, &mut secured)?;
        }
        let payload = match secured.is_encrypted(PAYLOAD_NUMBER) {
            true => "ciphertext; give its key under `security`".into(),
            false => format!("{:?}", String::from_utf8_lossy(secured.bundle().payload())),
        };
        self.same("payload", expect.payload.as_ref().map(|text| format!("{text:?}")), payload);
        Ok(())
    }

    /// Decrypts with the keys that are given, which brings hidden BIBs into view, and then verifies.
    fn security(&mut self, expected: &[Operation], secured: &mut SecuredBundle) -> Result<()> {
        let mut found = operations_of(secured);
        let hidden: Vec<u64> = secured.hidden_bibs().collect();
        let mut content_keys = Vec::new();
        for service in [Service::Bcb, Service::Bib] {
            for entry in expected.iter().filter(|entry| entry.service == service) {
                let Some(id) = &entry.key else { continue };
                let key = [self.keys.named(id, self.file)?];
                let local = LocalParameters::new(&key, self.now);
                for &target in &entry.targets {
                    for number in alter::numbers_of(secured.bundle(), target).unwrap_or_default() {
                        let checked = match service {
                            _ if secured.operation(service, number).is_none() => continue,
                            Service::Bcb => secured.accept_bcb(number, &local).map(drop),
                            Service::Bib => secured.verify_bib(number, &local).map(drop),
                        };
                        if let Err(cause) = checked {
                            self.failures.push(format!(
                                "security: the {service} on {target} is not by key {}: {cause}",
                                **id
                            ));
                        }
                    }
                }
                content_keys.extend(key.into_iter().filter(|_| service == Service::Bcb));
            }
            if service == Service::Bcb {
                // One that no given key opens stays out of view, and so out of the comparison.
                for &bib in &hidden {
                    secured.accept_bcb(bib, &LocalParameters::new(&content_keys, self.now)).ok();
                }
                found.extend(operations_of(secured));
            }
        }
        let named = expected
            .iter()
            .flat_map(|entry| entry.targets.iter().map(|&target| describe(entry.service, target)));
        self.same("security", Some(set(named)), set(found));
        Ok(())
    }

    fn same<T: PartialEq + Display>(&mut self, key: &str, expected: Option<T>, found: T) {
        if let Some(expected) = expected.filter(|expected| *expected != found) {
            self.failures.push(format!("{key}: expected {expected}, got {found}"));
        }
    }
}

/// A BCB on a BIB goes with the BCB on that BIB's target, and is not listed.
fn operations_of(secured: &SecuredBundle) -> Vec<String> {
    let all = secured.operations().map(|each| (each.service, target_of(secured.bundle(), each.target)));
    all.filter(|(_, target)| *target != Target::Block(block_type::BIB))
        .map(|(service, target)| describe(service, target))
        .collect()
}

fn target_of(bundle: &Bundle, number: u64) -> Target {
    bundle.block(number).map_or(Target::Primary, |block| Target::Block(block.header.block_type))
}

fn describe(service: Service, target: Target) -> String {
    format!("{service} on {target}")
}

fn set<T: Display + Ord>(items: impl IntoIterator<Item = T>) -> String {
    list(BTreeSet::from_iter(items))
}

fn list<T: Display + Ord>(items: impl IntoIterator<Item = T>) -> String {
    let mut items = Vec::from_iter(items);
    items.sort();
    format!("[{}]", items.iter().map(T::to_string).collect::<Vec<_>>().join(", "))
}

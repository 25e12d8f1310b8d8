//! One set of rules, keys and certificates. A reload replaces it whole.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use bpgate_bpsec::KeySet;
use bpgate_bundle::DtnTime;
use bpgate_config::Loaded;
use bpgate_config::tls::Tls;
use bpgate_policy::rules::Mode;
use bpgate_policy::{Policy, Record, Rule};

use super::rate::Pacer;
use crate::clock;
use crate::telemetry::metrics::{DirectionMetrics, KeyUses, Metrics, RuleMetrics};

/// A quarter of what NIST SP 800-38D section 8.3 allows one key with random IVs.
const MANY_ENCRYPTIONS: u64 = 1 << 30;

pub struct Generation {
    pub policy: Policy,
    pub shadow: Option<Policy>,
    pub keys: KeySet,
    pub key_uses: KeyUses,
    /// By link and zone.
    pub tls: BTreeMap<(String, String), Arc<Tls>>,
    pub loaded_at: DtnTime,
    pub headroom: u64,
    /// For each rule, and then for the default.
    pub rules: Vec<RuleState>,
    /// How many copies of a bundle these rules may hold at one time.
    pub(super) copies: usize,
    /// Dropping it wakes the bundles that wait under these rules.
    pub(super) replaced: tokio::sync::watch::Sender<()>,
}

pub struct RuleState {
    pub metrics: RuleMetrics,
    pub(super) pacer: Option<Arc<Pacer>>,
}

impl Generation {
    /// A rule that keeps its name and its rate keeps what it has used of the `earlier` allowance.
    pub fn new(
        loaded: Loaded,
        earlier: Option<&Self>,
        metrics: &Metrics,
        directions: &[Arc<DirectionMetrics>],
    ) -> Self {
        let Loaded { keys, policy, shadow, tls, .. } = loaded;
        let key_uses = KeyUses::new(&keys, earlier.map(|earlier| &earlier.key_uses));
        let earlier = earlier.into_iter().flat_map(|earlier| &earlier.rules);
        let pacers: HashMap<_, _> =
            earlier.filter_map(|rule| Some((rule.metrics.name(), rule.pacer.as_ref()?))).collect();
        let set = policy.rules();
        let state = |(rule, metrics): (&Rule, RuleMetrics)| {
            let pacer = rule.treatment.rate.map(|rate| match pacers.get(metrics.name()) {
                Some(&pacer) if pacer.rate() == rate => Arc::clone(pacer),
                _ => Arc::new(Pacer::new(rate)),
            });
            RuleState { metrics, pacer }
        };
        let rules = set.all_rules().zip(RuleMetrics::of(set, metrics, directions)).map(state).collect();
        Self {
            headroom: policy.headroom(),
            // The shadow rules' copies are freed before the live rules begin.
            copies: usize::from(shadow.is_some())
                + usize::from(may_keep_original(shadow.as_ref().unwrap_or(&policy))),
            policy,
            shadow,
            keys,
            key_uses,
            tls,
            loaded_at: clock::wall(),
            replaced: Default::default(),
            rules,
        }
    }

    pub(super) fn rule_of(&self, record: &Record) -> Option<&RuleState> {
        record.rule_index.map_or(self.rules.last(), |index| self.rules.get(index))
    }

    pub fn warn_of_overused_keys(&self) {
        for warning in self.keys.iter().filter_map(|key| overuse_warning(key.id(), key.encryptions())) {
            tracing::warn!("{warning}");
        }
    }
}

/// Whether one of the rules has the engine copy a block in order to encrypt or decrypt it.
fn may_keep_original(policy: &Policy) -> bool {
    let mut rules = policy.rules().all_rules().map(|rule| &rule.treatment);
    rules.any(|rule| rule.mode == Mode::Monitor || rule.rate.is_some() || rule.reject_replay)
}

fn overuse_warning(key: &str, encryptions: u64) -> Option<String> {
    (encryptions >= MANY_ENCRYPTIONS).then(|| {
        format!(
            "key {key:?} has encrypted {encryptions} blocks, {}% of the 2^32 that AES-GCM allows with random IVs; \
             replace it, or use an AES-KW key",
            encryptions.saturating_mul(100) >> 32
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_draws_a_warning_at_a_quarter_of_its_life() {
        assert_eq!(overuse_warning("k", (1 << 30) - 1), None);
        assert!(overuse_warning("k", 1 << 30).unwrap().contains("25% of the 2^32"));
    }
}

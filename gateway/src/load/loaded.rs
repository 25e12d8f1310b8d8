//! Everything that a configuration names, read and checked.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context, Result};
use bpgate_bpsec::KeySet;
use bpgate_bundle::DtnTime;
use bpgate_policy::document::Diagnostic;
use bpgate_policy::rules::Mode;
use bpgate_policy::{Policy, RuleSet};

use super::keys::loose_permissions;
use crate::config::{Config, Side};
use crate::link::Tls;
use crate::output::count;

/// All that `run` checks before it binds.
pub struct Loaded {
    pub config: Config,
    pub keys: KeySet,
    pub policy: Policy,
    pub shadow: Option<Policy>,
    /// By link and zone.
    pub tls: BTreeMap<(String, String), Arc<Tls>>,
    /// About keys and certificates. Those about the rules come from [`RuleSet::lint`].
    pub warnings: Vec<Diagnostic>,
}

impl Loaded {
    /// Reads a configuration and the files that it names.
    pub fn read(path: &Path) -> Result<Self> {
        Self::following(super::config(path)?, &KeySet::default())
    }

    /// Reads the files that `config` names. Keys that were among the `earlier` ones keep their state.
    pub fn following(config: Config, earlier: &KeySet) -> Result<Self> {
        let mut keys = super::keys(&config.keys)?;
        keys.continue_from(earlier);
        let rules = super::rules(&config.rules, Some(&keys))?;
        Self::with(config, rules, keys)
    }

    /// For rules and keys held in memory: the files that `config` names for them are not read.
    pub fn with(config: Config, rules: RuleSet, keys: KeySet) -> Result<Self> {
        let policy = |rules| Policy::new(rules, &keys, config.node_id.clone());
        let shadow = config.shadow_rules.as_ref().map(|path| super::rules(path, Some(&keys))).transpose()?;
        let (policy, shadow) = (policy(rules)?, shadow.map(policy).transpose()?);
        let (mut tls, mut warnings) = (BTreeMap::new(), super::key_warnings(&config.keys, &keys));
        for (link, side) in config.sides() {
            let Some(settings) = &side.tls else { continue };
            let loaded =
                Tls::load(settings).with_context(|| format!("link {}, zone {}", link.name, side.zone))?;
            let doubts = doubts_about(&loaded, side).map(|doubt| doubt.in_file(settings.cert.display()));
            for warning in doubts.chain(loose_permissions(&settings.key)) {
                if !warnings.contains(&warning) {
                    warnings.push(warning);
                }
            }
            tls.insert((link.name.clone(), side.zone.clone()), Arc::new(loaded));
        }
        Ok(Self { config, keys, policy, shadow, tls, warnings })
    }

    /// Logs that these files were `verb`, and what is doubtful about them.
    pub fn log(&self, verb: &str) {
        let rules = self.policy.rules();
        let (number, keys) = (count(rules.rules().len(), "rule"), count(self.keys.ids().count(), "key"));
        tracing::info!("{verb} {number} (revision {}) and {keys}", rules.revision());
        for warning in &self.warnings {
            tracing::warn!("{}", warning.to_string().trim_start_matches("warning: ").replace('\n', " "));
        }
        let monitored = rules.all_rules().filter(|rule| rule.treatment.mode == Mode::Monitor).count();
        if monitored > 0 {
            tracing::warn!("monitor mode: nothing is enforced under {}", count(monitored, "rule"));
        }
    }
}

fn doubts_about(tls: &Tls, side: &Side) -> impl Iterator<Item = Diagnostic> {
    let expired = (tls.not_after() < SystemTime::now())
        .then(|| format!("the certificate expired at {}", DtnTime::from(tls.not_after())));
    let unproven = side.announce.as_ref().filter(|shown| !tls.node_ids().contains(shown)).map(|shown| {
        format!("zone {} is shown the node ID {shown}, which the certificate lacks; a peer that checks will refuse it", side.zone)
    });
    expired.into_iter().chain(unproven).map(Diagnostic::warning)
}

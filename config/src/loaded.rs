//! Everything that a configuration names, read and checked.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context, Result};
use bpgate_bpsec::KeySet;
use bpgate_policy::document::Diagnostic;
use bpgate_policy::{Policy, RuleSet};

use crate::load::{self, RulePaths, loose_permissions};
use crate::settings::{Config, Side};
use crate::tls::Tls;

/// All that `run` checks before it binds.
pub struct Loaded {
    /// `gateway.yaml`.
    pub config: Config,
    /// The keys of all key files.
    pub keys: KeySet,
    /// The rules that are enforced.
    pub policy: Policy,
    /// The rules that are only evaluated beside them.
    pub shadow: Option<Policy>,
    /// By link and zone.
    pub tls: BTreeMap<(String, String), Arc<Tls>>,
    /// About keys, certificates and what a `stack` cannot do. Others about the rules come from [`RuleSet::lint`].
    pub warnings: Vec<Diagnostic>,
}

impl Loaded {
    /// Reads a configuration and the files that it names. Fails on the first that is unreadable or invalid.
    pub fn read(path: &Path) -> Result<Self> {
        Self::read_named(load::config(path)?, &KeySet::default(), &mut RulePaths::default())
    }

    /// Reads the files that `config` names. Keys that were among the `earlier` ones keep their state.
    /// Fails as [`read`](Self::read) does. Even then, `paths` gains the rule files and folders that were tried.
    pub fn read_named(config: Config, earlier: &KeySet, paths: &mut RulePaths) -> Result<Self> {
        let mut keys = load::keys(&config.keys)?;
        keys.continue_from(earlier);
        let rules = load::rules_noting(&config.rules, Some(&keys), paths)?;
        Self::with_noting(config, rules, keys, paths)
    }

    /// For rules and keys held in memory: the files that `config` names for them are not read. Fails if a
    /// rule lacks its key, or the shadow rules or a TLS file cannot be used.
    pub fn with(config: Config, rules: RuleSet, keys: KeySet) -> Result<Self> {
        Self::with_noting(config, rules, keys, &mut RulePaths::default())
    }

    fn with_noting(config: Config, rules: RuleSet, keys: KeySet, paths: &mut RulePaths) -> Result<Self> {
        let policy = |rules| Policy::new(rules, &keys, config.node_id.clone());
        let shadow = config
            .shadow_rules
            .as_ref()
            .map(|path| load::rules_noting(path, Some(&keys), paths))
            .transpose()?;
        let (policy, shadow) = (policy(rules)?, shadow.map(policy).transpose()?);
        let (mut tls, mut warnings) = (BTreeMap::new(), load::key_warnings(&config.keys, &keys));
        for (link, side) in config.sides() {
            let Some(settings) = &side.tls else { continue };
            let loaded =
                Tls::load(settings).with_context(|| format!("link {}, zone {}", link.name, side.zone))?;
            let unproven =
                unproven_node_id(&loaded, side).map(|found| found.in_file(settings.cert.display()));
            let found = loaded.expiry_warnings(SystemTime::now()).into_iter().chain(unproven);
            for warning in found.chain(loose_permissions(&settings.key)) {
                if !warnings.contains(&warning) {
                    warnings.push(warning);
                }
            }
            tls.insert((link.name.clone(), side.zone.clone()), Arc::new(loaded));
        }
        warnings.extend(crate::replay_store::check(&config, policy.rules())?);
        let mut this = Self { config, keys, policy, shadow, tls, warnings };
        let of_stacks = crate::stack::warnings(&this);
        this.warnings.extend(of_stacks);
        Ok(this)
    }
}

fn unproven_node_id(tls: &Tls, side: &Side) -> Option<Diagnostic> {
    let shown = side.announce.as_ref().filter(|shown| !tls.node_ids().contains(shown))?;
    Some(Diagnostic::warning(format!(
        "zone {} is shown the node ID {shown}, which the certificate lacks; a peer that checks will refuse it",
        side.zone
    )))
}

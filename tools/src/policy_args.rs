//! How the offline commands are told of rules and keys.

use std::path::PathBuf;

use anyhow::{Context, Result};
use bpgate_bundle::Eid;
use bpgate_config::{Config, load, parse_node_id};
use bpgate_policy::Policy;
use bpgate_policy::document::Diagnostic;

/// Stands in where no node ID is given.
const UNNAMED_GATEWAY: &str = "//bpgate/";

#[derive(Debug, clap::Args)]
#[group(skip)]
pub struct PolicyArgs {
    /// The gateway's configuration, which names the rules, the keys and the node ID.
    #[arg(long, short, value_name = "FILE", conflicts_with_all = ["rules", "keys", "node_id"])]
    pub config: Option<PathBuf>,
    /// A rule file.
    #[arg(long, value_name = "FILE", required_unless_present = "config")]
    pub rules: Option<PathBuf>,
    /// A key file: a JWK set, a COSE key set or PEM. Repeat it for more.
    #[arg(long, value_name = "FILE")]
    pub keys: Vec<PathBuf>,
    /// The gateway's node ID: the security source of what is added.
    #[arg(long, value_name = "EID", value_parser = parse_node_id)]
    pub node_id: Option<Eid>,
}

/// What [`PolicyArgs`] name. TLS files and shadow rules are not read.
pub struct Offline {
    pub policy: Policy,
    /// With `--config`.
    pub config: Option<Config>,
    pub warnings: Vec<Diagnostic>,
}

impl PolicyArgs {
    pub fn load(&self) -> Result<Offline> {
        let config = self.config.as_deref().map(load::config).transpose()?;
        let (rules, key_files, node_id) = match &config {
            Some(config) => (&config.rules, &config.keys, Some(&config.node_id)),
            None => {
                (self.rules.as_ref().context("give --config or --rules")?, &self.keys, self.node_id.as_ref())
            }
        };
        let keys = load::keys(key_files)?;
        let rules = load::rules(rules, Some(&keys))?;
        let mut warnings = load::key_warnings(key_files, &keys);
        let stand_in = Eid::Dtn(UNNAMED_GATEWAY.into());
        let mut treatments = rules.rules().iter().map(|rule| &rule.treatment);
        if node_id.is_none() && treatments.any(|rule| !rule.add.is_empty() || rule.audit.is_some()) {
            let text = format!("without --node-id, the security source of what is added is {stand_in}");
            warnings.push(Diagnostic::warning(text));
        }
        let policy = Policy::new(rules, &keys, node_id.cloned().unwrap_or(stand_in))?;
        Ok(Offline { policy, config, warnings })
    }
}

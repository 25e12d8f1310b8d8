//! The files that `replay_store` names, and what the replay memory's place asks of the rules.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bpgate_policy::document::{Diagnostic, decode};
use bpgate_policy::rules::Verdict;
use bpgate_policy::{Rule, RuleSet};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use zeroize::Zeroizing;

use crate::load::{self, loose_permissions};
use crate::settings::{Config, ReplayStore};

/// What the gateway needs to connect to its [`ReplayStore`].
pub struct StoreCredentials {
    /// The first line of `password_file`.
    pub password: Option<Zeroizing<String>>,
    /// In PEM.
    pub ca: Option<Zeroizing<String>>,
    /// A certificate and its private key, in PEM.
    pub identity: Option<[Zeroizing<String>; 2]>,
}

impl StoreCredentials {
    /// Fails if a file is unreadable, or does not hold what it should.
    pub fn read(store: &ReplayStore) -> Result<Self> {
        let read = || -> Result<_> {
            let password = store.password_file.as_deref().map(password).transpose()?;
            let ca = store.ca.as_deref().map(pem::<CertificateDer>("certificate")).transpose()?;
            let identity = match &store.identity {
                Some([cert, key]) => Some([
                    pem::<CertificateDer>("certificate")(cert)?,
                    pem::<PrivateKeyDer>("private key")(key)?,
                ]),
                None => None,
            };
            Ok(Self { password, ca, identity })
        };
        read().context("replay_store")
    }
}

fn text(path: &Path) -> Result<Zeroizing<String>> {
    Ok(Zeroizing::new(decode(&load::read(path)?).map_err(|cause| anyhow!("{}: {cause}", path.display()))?))
}

fn password(path: &Path) -> Result<Zeroizing<String>> {
    let password = Zeroizing::new(text(path)?.lines().next().unwrap_or_default().to_owned());
    ensure!(!password.is_empty(), "{} holds no password on its first line", path.display());
    Ok(password)
}

fn pem<T: PemObject>(noun: &str) -> impl Fn(&Path) -> Result<Zeroizing<String>> {
    move |path| {
        let text = text(path)?;
        ensure!(T::from_pem_slice(text.as_bytes()).is_ok(), "{} holds no {noun} in PEM form", path.display());
        Ok(text)
    }
}

/// Gives warnings. Fails if `replay_store` cannot be used as it is set, or with these rules.
pub(crate) fn check(config: &Config, rules: &RuleSet) -> Result<Vec<Diagnostic>> {
    let title =
        |rule: &Rule| rule.name.as_ref().map_or("the default".into(), |name| format!("rule `{name}`"));
    let forwarding = rules.all_rules().filter(|rule| rule.treatment.action == Verdict::Forward);
    let mut guarded = forwarding.filter(|rule| rule.treatment.reject_replay);
    let Some(store) = &config.replay_store else {
        let forgetful = guarded.next().filter(|_| config.state.is_none()).map(|rule| {
            Diagnostic::warning(format!(
                "{} has `replay: reject`, but the replay memory is lost at each restart",
                title(rule)
            ))
            .in_file(config.rules.display())
            .help("set `state` in the gateway's configuration, or `replay_store` for replicas".to_owned())
        });
        return Ok(forgetful.into_iter().collect());
    };
    if let Some(rule) = guarded.find(|rule| !rule.treatment.reject_expired) {
        bail!(
            "{}: {} has `replay: reject` without `expired: reject`, but `replay_store` forgets a bundle when its \
             lifetime ends; add `expired: reject`",
            config.rules.display(),
            title(rule)
        );
    }
    StoreCredentials::read(store)?;
    let secrets = store.password_file.iter().chain(store.identity.iter().map(|[_, key]| key));
    Ok(secrets.filter_map(|path| loose_permissions(path)).collect())
}

//! Verification (draft-tian-dtn-sbam section 3.5).

use std::sync::Arc;

use super::account::Account;
use super::pairs::{Pair, check_signer};
use super::{Auditor, TrailEntry};
use crate::{Key, LocalParameters, Scope, SecuredBundle, SecurityError};

/// What a verifier found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Verification {
    /// The manifests whose BIBs held, each with its key, the ledger first. If there is one, the primary block is
    /// authentic.
    pub manifests: Vec<(u64, Arc<Key>)>,
    /// The manifest whose BIB did not hold.
    pub refused: Option<u64>,
    /// It rests on authentic manifests alone, so it is empty without an authentic ledger.
    pub trail: Vec<TrailEntry>,
    /// `Missing` without a ledger, and `Failed` if a pair is not authentic or anything is unaccounted for.
    pub result: Result<(), SecurityError>,
}

impl Auditor {
    /// Checks a bundle that has not been changed since it arrived, and leaves it so.
    pub fn verify(
        self,
        secured: &mut SecuredBundle,
        ledger_keys: &LocalParameters<'_>,
        report_keys: &LocalParameters<'_>,
    ) -> Verification {
        let mut found =
            Verification { manifests: Vec::new(), refused: None, trail: Vec::new(), result: Ok(()) };
        found.result = self.ledger_and_reports(secured).and_then(|(ledger, reports)| {
            found.authenticate(secured, &ledger, ledger_keys)?;
            let mut account = Account::open(ledger)?;
            let entered = reports.into_iter().try_for_each(|report| {
                found.authenticate(secured, &report, report_keys)?;
                account.enter(report, self.strong)
            });
            let (trail, reconciled) = account.reconcile(secured, self.strong);
            found.trail = trail;
            entered.and(reconciled)
        });
        found
    }
}

impl Verification {
    fn authenticate(
        &mut self,
        secured: &mut SecuredBundle,
        pair: &Pair,
        local: &LocalParameters<'_>,
    ) -> Result<(), SecurityError> {
        match check_bib(secured, pair, local) {
            Ok(key) => {
                self.manifests.push((pair.number(), key));
                Ok(())
            }
            Err(fault @ SecurityError::Fault(_)) => Err(fault),
            Err(cause) => {
                self.refused = Some(pair.number());
                Err(SecurityError::Failed(format!("{} is not authentic: {cause}", pair.name())))
            }
        }
    }
}

fn check_bib(
    secured: &mut SecuredBundle,
    pair: &Pair,
    local: &LocalParameters<'_>,
) -> Result<Arc<Key>, SecurityError> {
    // Trusting nobody is a setting, not a fault of ours.
    if local.keys.is_empty() {
        return Err(SecurityError::Failed("no key is trusted for it".into()));
    }
    let mut local = local.clone();
    // Without the primary block in scope, the pair could come from another bundle.
    local.scope = local.scope | Scope::PRIMARY;
    let key = secured.verify_standard_bib(pair.number(), &local)?.key;
    check_signer(secured, pair)?;
    Ok(Arc::clone(key))
}

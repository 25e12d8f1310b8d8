//! When the certificates and revocation lists of a side end, and the warnings that come before.

use std::time::{Duration, SystemTime};

use bpgate_bundle::DtnTime;
use bpgate_policy::document::Diagnostic;

use super::Tls;

const DAY: Duration = Duration::from_secs(86_400);
// The shipped alerts give the same notice. A list is commonly issued for a week, so its notice is short.
const CERTIFICATE_NOTICE: Duration = DAY.saturating_mul(14);
const CRL_NOTICE: Duration = DAY.saturating_mul(3);

impl Tls {
    /// When our certificate expires.
    pub fn not_after(&self) -> SystemTime {
        self.ours.not_after
    }

    /// When the first certificate in `ca` expires, of those that no other there renews.
    pub fn ca_not_after(&self) -> Option<SystemTime> {
        self.verifier.authorities.in_force().map(|entry| entry.not_after).min()
    }

    /// When the first revocation list goes out of date, of those that no newer one replaces.
    pub fn crl_next_update(&self) -> Option<SystemTime> {
        self.list_ends.iter().map(|list| list.next_update).min()
    }

    /// About each certificate and list that has ended by `now`, or soon will.
    pub fn expiry_warnings(&self, now: SystemTime) -> Vec<Diagnostic> {
        let warning = |what: &str, end: SystemTime, notice| {
            let verb = if end < now { "expired" } else { "expires" };
            (end < now + notice)
                .then(|| Diagnostic::warning(format!("{what} {verb} at {}", DtnTime::from(end))))
        };
        let ours = warning("the certificate", self.not_after(), CERTIFICATE_NOTICE)
            .map(|found| found.in_file(self.settings.cert.display()));
        let authorities = self.verifier.authorities.in_force().filter_map(|entry| {
            let what = format!("the CA certificate [{}]", entry.subject);
            let found = warning(&what, entry.not_after, CERTIFICATE_NOTICE)?;
            let help = "add its successor to this file, and remove it once no peer depends on it";
            Some(found.in_file(self.settings.ca.display()).help(help.to_owned()))
        });
        let lists = self.list_ends.iter().filter_map(|list| {
            let found = warning(&format!("the CRL of [{}]", list.issuer), list.next_update, CRL_NOTICE)?;
            let help = "get a newer one: once it is out of date, no peer that it covers gets a session";
            Some(found.in_file(list.file.display()).help(help.to_owned()))
        });
        ours.into_iter().chain(authorities).chain(lists).collect()
    }
}

/// The end of a list in force. It is found once, since that takes signature checks.
pub(super) struct ListEnd {
    file: std::path::PathBuf,
    issuer: String,
    next_update: SystemTime,
}

impl ListEnd {
    pub(super) fn all_of(verifier: &super::Verifier) -> Vec<Self> {
        let lists = verifier.revocations.in_force(&verifier.authorities.keys()).into_iter();
        lists
            .map(|list| Self {
                file: list.file.clone(),
                issuer: list.issuer(),
                next_update: list.next_update,
            })
            .collect()
    }
}

//! Certificate revocation lists. Of those that one key signed for one scope, only the newest counts.
//!
//! webpki takes the first list with the issuer's name, whatever its age or key, so the choice is made here.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Context;
use openssl::asn1::{Asn1Time, Asn1TimeRef};
use openssl::bn::BigNum;
use openssl::pkey::{PKey, Public};
use openssl::x509::{CrlNumber, X509Crl};
use webpki::{Cert, CertRevocationList, Error, OwnedCertRevocationList, VerifiedPath};
use x509_cert::TbsCertificate;
use x509_cert::crl::CertificateList;
use x509_cert::der::Decode;
use x509_cert::der::oid::AssociatedOid;
use x509_cert::ext::pkix::name::{DistributionPointName, GeneralName};
use x509_cert::ext::pkix::{
    AuthorityKeyIdentifier, CrlDistributionPoints, IssuingDistributionPoint, KeyUsage,
};

/// The lists of one side.
#[derive(Default)]
pub(super) struct Revocations(Vec<List>);

pub(super) struct List {
    pub(super) file: PathBuf,
    pub(super) next_update: SystemTime,
    this_update: SystemTime,
    number: Option<BigNum>,
    entries: CertRevocationList<'static>,
    /// The same list, for its signature.
    signed: X509Crl,
    scope: Option<IssuingDistributionPoint>,
    /// What it calls its issuer's key.
    key_identifier: Option<Vec<u8>>,
}

impl Revocations {
    /// Fails on a list that is malformed, a delta or indirect.
    pub(super) fn add(&mut self, file: &Path, der: &[u8]) -> anyhow::Result<()> {
        let entries = CertRevocationList::from(OwnedCertRevocationList::from_der(der)?);
        let signed = X509Crl::from_der(der)?;
        let extensions =
            CertificateList::from_der(der).ok().and_then(|list| list.tbs_cert_list.crl_extensions);
        let key_identifier =
            extensions.into_iter().flatten().find(|found| found.extn_id == AuthorityKeyIdentifier::OID);
        self.0.push(List {
            file: file.into(),
            next_update: system_time(signed.next_update().context("it has no nextUpdate")?)?,
            this_update: system_time(signed.last_update())?,
            number: signed.extension::<CrlNumber>()?.map(|(_, number)| number.to_bn()).transpose()?,
            scope: entries.issuing_distribution_point().map(Decode::from_der).transpose()?,
            key_identifier: key_identifier.map(|found| found.extn_value.into_bytes()),
            entries,
            signed,
        });
        Ok(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Unless there are no lists at all, each certificate of the path needs one that is up to date and lacks it.
    pub(super) fn check(&self, path: &VerifiedPath<'_>, now: SystemTime) -> Result<(), Error> {
        if self.is_empty() {
            return Ok(());
        }
        let leaf: &Cert<'_> = path.end_entity();
        let subjects = [leaf].into_iter().chain(path.intermediate_certificates());
        let issuers = path.intermediate_certificates().map(Some).chain([None]);
        let mut outcome = Ok(());
        for (depth, (subject, issuer)) in subjects.zip(issuers).enumerate() {
            let key =
                issuer.map_or_else(|| webpki::spki_for_anchor(path.anchor()), Cert::subject_public_key_info);
            let lists = self.covering(subject, depth > 0, &key)?;
            if is_listed(&lists, subject)? {
                return Err(Error::CertRevoked);
            }
            // A revocation further up is the graver finding, so the search goes on.
            outcome = outcome.and(check_cover(&lists, issuer, now));
        }
        outcome
    }

    /// A pinned certificate needs no list, but one that its own key signed is heeded.
    pub(super) fn check_pinned(&self, pinned: &Cert<'_>) -> Result<(), Error> {
        let lists = self.covering(pinned, false, &pinned.subject_public_key_info())?;
        if is_listed(&lists, pinned)? { Err(Error::CertRevoked) } else { Ok(()) }
    }

    /// The newest lists that the issuer's key signed, and whose scope holds the certificate.
    fn covering(&self, subject: &Cert<'_>, is_ca: bool, issuer_key: &[u8]) -> Result<Vec<&List>, Error> {
        let key = PKey::public_key_from_der(issuer_key).map_err(|_| Error::BadDer)?;
        let mut lists = Vec::new();
        for list in self.0.iter().filter(|list| list.entries.issuer() == subject.issuer()) {
            if list.covers(subject, is_ca)? && list.is_signed_by(&key) {
                lists.push((list.entries.issuing_distribution_point(), list));
            }
        }
        Ok(newest_of_each(lists))
    }

    /// The lists that no newer one replaces. An issuer that is not among the `authorities` shows its key only in a
    /// handshake, so here it is told by the key identifier.
    pub(super) fn in_force(&self, authorities: &[PKey<Public>]) -> Vec<&List> {
        newest_of_each(self.0.iter().map(|list| {
            let key = authorities.iter().position(|key| list.is_signed_by(key)).ok_or(&list.key_identifier);
            ((list.entries.issuer(), key, list.entries.issuing_distribution_point()), list)
        }))
    }
}

impl List {
    pub(super) fn issuer(&self) -> String {
        x509_cert::name::Name::from_der(&self.signed.issuer_name().to_der().unwrap_or_default())
            .map_or("an unreadable name".into(), |name| name.to_string())
    }

    fn is_signed_by(&self, key: &PKey<Public>) -> bool {
        self.signed.verify(key).unwrap_or(false)
    }

    /// RFC 5280 section 6.3.3 (b)(2), for distribution points that are named by URI.
    fn covers(&self, subject: &Cert<'_>, is_ca: bool) -> Result<bool, Error> {
        let Some(scope) = &self.scope else { return Ok(true) };
        if if is_ca { scope.only_contains_user_certs } else { scope.only_contains_ca_certs } {
            return Ok(false);
        }
        let points = fields(subject)?.get::<CrlDistributionPoints>().map_err(|_| Error::BadDer)?;
        let Some((_, CrlDistributionPoints(points))) = points else { return Ok(true) };
        let whole = points.iter().filter(|point| point.crl_issuer.is_none() && point.reasons.is_none());
        let mut named = whole.flat_map(|point| uris(&point.distribution_point));
        Ok(named.any(|uri| uris(&scope.distribution_point).any(|own| own == uri)))
    }
}

/// By CRL number (RFC 5280 section 5.2.3) where all of a group have one, and then by date. Equals all count.
fn newest_of_each<'a, K: Ord>(lists: impl IntoIterator<Item = (K, &'a List)>) -> Vec<&'a List> {
    let mut groups = BTreeMap::<K, Vec<&List>>::new();
    lists.into_iter().for_each(|(group, list)| groups.entry(group).or_default().push(list));
    let newest = groups.into_values().flat_map(|mut group| {
        let all_numbered = group.iter().all(|list| list.number.is_some());
        let rank = |list: &'a List| (list.number.as_ref().filter(|_| all_numbered), list.this_update);
        let best = group.iter().copied().map(rank).max();
        group.retain(|&list| Some(rank(list)) == best);
        group
    });
    newest.collect()
}

fn is_listed(lists: &[&List], subject: &Cert<'_>) -> Result<bool, Error> {
    lists
        .iter()
        .try_fold(false, |listed, list| Ok(listed || list.entries.find_serial(subject.serial())?.is_some()))
}

/// `issuer` is `None` for a trust anchor, whose key usage is not looked at.
fn check_cover(lists: &[&List], issuer: Option<&Cert<'_>>, now: SystemTime) -> Result<(), Error> {
    let end = lists.iter().map(|list| list.next_update).max().ok_or(Error::UnknownRevocationStatus)?;
    if end <= now {
        return Err(Error::CrlExpired { time: unix_time(now), next_update: unix_time(end) });
    }
    let Some(issuer) = issuer else { return Ok(()) };
    match fields(issuer)?.get::<KeyUsage>().map_err(|_| Error::BadDer)? {
        Some((_, usage)) if !usage.crl_sign() => Err(Error::IssuerNotCrlSigner),
        _ => Ok(()),
    }
}

fn uris(name: &Option<DistributionPointName>) -> impl Iterator<Item = &GeneralName> {
    let names = if let Some(DistributionPointName::FullName(names)) = name { names.as_slice() } else { &[] };
    names.iter().filter(|name| matches!(name, GeneralName::UniformResourceIdentifier(_)))
}

fn fields(certificate: &Cert<'_>) -> Result<TbsCertificate, Error> {
    Ok(x509_cert::Certificate::from_der(&certificate.der()).map_err(|_| Error::BadDer)?.tbs_certificate)
}

pub(super) fn unix_time(time: SystemTime) -> rustls::pki_types::UnixTime {
    let since = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    rustls::pki_types::UnixTime::since_unix_epoch(since)
}

/// A time before 1970 counts as 1970.
pub(super) fn system_time(time: &Asn1TimeRef) -> anyhow::Result<SystemTime> {
    let since = Asn1Time::from_unix(0)?.diff(time)?;
    let seconds = i64::from(since.days) * 86_400 + i64::from(since.secs);
    Ok(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.max(0).unsigned_abs()))
}

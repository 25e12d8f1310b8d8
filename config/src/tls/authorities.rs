//! The certificates in `ca`: authorities that vouch for peers, and pinned peers that vouch for themselves.

use std::time::SystemTime;

use openssl::pkey::{PKey, Public};
use openssl::x509::X509;
use rustls::pki_types::{CertificateDer, TrustAnchor};
use webpki::Error;
use x509_cert::der::Decode;
use x509_cert::der::asn1::ObjectIdentifier;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage};

use super::revocation::{system_time, unix_time};

#[derive(Default)]
pub(super) struct Authorities {
    pub(super) anchors: Vec<TrustAnchor<'static>>,
    entries: Vec<Entry>,
}

pub(super) struct Entry {
    pub(super) subject: String,
    pub(super) not_after: SystemTime,
    not_before: SystemTime,
    key: PKey<Public>,
    der: CertificateDer<'static>,
    is_self_signed: bool,
}

impl Authorities {
    /// Fails if the certificate cannot be read.
    pub(super) fn add(&mut self, der: &CertificateDer<'_>) -> anyhow::Result<()> {
        let anchor = webpki::anchor_from_trusted_cert(der)?.to_owned();
        let certificate = X509::from_der(der)?;
        let (key, subject) = (certificate.public_key()?, certificate.subject_name().to_der()?);
        let is_self_signed =
            subject == certificate.issuer_name().to_der()? && certificate.verify(&key).unwrap_or(false);
        let constraints = x509_cert::Certificate::from_der(der)
            .and_then(|parsed| parsed.tbs_certificate.get::<BasicConstraints>());
        // webpki lets any anchor issue certificates, with which one pinned peer could pass for another.
        if !(is_self_signed && matches!(constraints, Ok(Some((_, BasicConstraints { ca: false, .. }))))) {
            self.anchors.push(anchor);
        }
        self.entries.push(Entry {
            subject: x509_cert::name::Name::from_der(&subject)
                .map_or("an unreadable name".into(), |name| name.to_string()),
            not_after: system_time(certificate.not_after())?,
            not_before: system_time(certificate.not_before())?,
            key,
            der: der.clone().into_owned(),
            is_self_signed,
        });
        Ok(())
    }

    /// The entry that is this very certificate, if it is self-signed.
    pub(super) fn pinned(&self, leaf: &CertificateDer<'_>) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.is_self_signed && entry.der == *leaf)
    }

    pub(super) fn keys(&self) -> Vec<PKey<Public>> {
        self.entries.iter().map(|entry| entry.key.clone()).collect()
    }

    /// All but those that a later certificate for the same name and key renews.
    pub(super) fn in_force(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| {
            let renews = |other: &Entry| {
                other.not_after > entry.not_after
                    && other.subject == entry.subject
                    && other.key.public_eq(&entry.key)
            };
            !self.entries.iter().any(renews)
        })
    }
}

impl Entry {
    /// What is left to check of a pinned certificate: its dates, and that any key purposes include one of these.
    pub(super) fn check(&self, now: SystemTime, purposes: [ObjectIdentifier; 2]) -> Result<(), Error> {
        let time = unix_time(now);
        if now < self.not_before {
            return Err(Error::CertNotValidYet { time, not_before: unix_time(self.not_before) });
        }
        if now > self.not_after {
            return Err(Error::CertExpired { time, not_after: unix_time(self.not_after) });
        }
        let stated = x509_cert::Certificate::from_der(&self.der)
            .and_then(|parsed| parsed.tbs_certificate.get::<ExtendedKeyUsage>());
        match stated.map_err(|_| Error::BadDer)? {
            #[allow(deprecated, reason = "only webpki can make the variant that replaces it")]
            Some((_, ExtendedKeyUsage(stated))) if !purposes.iter().any(|one| stated.contains(one)) => {
                Err(Error::RequiredEkuNotFound)
            }
            _ => Ok(()),
        }
    }
}

//! The names in a certificate.

use std::fmt;
use std::net::IpAddr;
use std::time::SystemTime;

use bpgate_bundle::Eid;
use rustls::pki_types::{CertificateDer, ServerName};
use x509_cert::der::Decode;
use x509_cert::der::asn1::{Ia5StringRef, ObjectIdentifier};
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use crate::printable;

const ID_ON_BUNDLE_EID: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.8.11");
/// A certificate is described in the log, and may come from anyone.
const MAX_DESCRIPTION: usize = 600;

pub(super) struct Certificate {
    pub(super) node_ids: Vec<Eid>,
    pub(super) not_after: SystemTime,
    dns_names: Vec<String>,
    addresses: Vec<IpAddr>,
    subject: String,
    issuer: String,
    der: CertificateDer<'static>,
}

impl Certificate {
    pub(super) fn parse(der: &CertificateDer<'_>) -> Result<Self, String> {
        let unreadable = |error| format!("the certificate cannot be read: {error}");
        let fields = x509_cert::Certificate::from_der(der).map_err(unreadable)?.tbs_certificate;
        let mut this = Self {
            node_ids: Vec::new(),
            not_after: fields.validity.not_after.to_system_time(),
            dns_names: Vec::new(),
            addresses: Vec::new(),
            subject: fields.subject.to_string(),
            issuer: fields.issuer.to_string(),
            der: der.clone().into_owned(),
        };
        for name in
            fields.get::<SubjectAltName>().map_err(unreadable)?.into_iter().flat_map(|(_, names)| names.0)
        {
            match name {
                // Other endpoints than node IDs are ignored (RFC 9174 section 4.4.1).
                GeneralName::OtherName(other) if other.type_id == ID_ON_BUNDLE_EID => {
                    let uri = other.value.decode_as::<Ia5StringRef<'_>>().ok();
                    this.node_ids
                        .extend(uri.and_then(|uri| uri.as_str().parse().ok()).filter(Eid::is_node_id));
                }
                GeneralName::DnsName(name) => this.dns_names.push(name.to_string()),
                GeneralName::IpAddress(octets) => {
                    let v4 = <[u8; 4]>::try_from(octets.as_bytes()).map(IpAddr::from);
                    this.addresses
                        .extend(v4.or(<[u8; 16]>::try_from(octets.as_bytes()).map(IpAddr::from)).ok());
                }
                _ => {}
            }
        }
        Ok(this)
    }

    pub(super) fn names_a_host(&self) -> bool {
        !self.dns_names.is_empty() || !self.addresses.is_empty()
    }

    /// Whether it names the host that was dialled, or its address. `None` where it has no name of either kind.
    pub(super) fn names_host(&self, host: &str, address: IpAddr) -> Option<bool> {
        let name = ServerName::try_from(host).ok().filter(|name| matches!(name, ServerName::DnsName(_)));
        let by_name = name.filter(|_| !self.dns_names.is_empty()).map(|name| {
            webpki::EndEntityCert::try_from(&self.der)
                .is_ok_and(|certificate| certificate.verify_is_valid_for_subject_name(&name).is_ok())
        });
        let by_address =
            (!self.addresses.is_empty()).then(|| self.addresses.contains(&address.to_canonical()));
        by_name.into_iter().chain(by_address).reduce(|a, b| a || b)
    }
}

impl fmt::Display for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let node_ids = self.node_ids.iter().map(|node_id| format!("node ID {node_id}"));
        let dns_names = self.dns_names.iter().map(|name| format!("DNS name {name}"));
        let addresses = self.addresses.iter().map(|address| format!("address {address}"));
        let names: Vec<_> = node_ids.chain(dns_names).chain(addresses).collect();
        let names = if names.is_empty() { "no name".into() } else { names.join(", ") };
        let description = format!("one for {names} (subject [{}], issuer [{}])", self.subject, self.issuer);
        f.write_str(&printable(String::from_iter(description.chars().take(MAX_DESCRIPTION))))
    }
}

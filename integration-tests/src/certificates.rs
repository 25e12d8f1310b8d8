//! Certificates in a test's folder, and the OpenSSL contexts of peers that show them.

use anyhow::Result;
use bpgate_config::tls::issue::{self, Request};
use openssl::pkey::PKey;
use openssl::ssl::{SslContext, SslMethod, SslMode, SslVerifyMode};
use openssl::x509::{X509, X509PurposeId};

use crate::Folder;

/// A certificate with its private key.
pub struct Identity(issue::Identity);

impl Identity {
    pub fn authority(name: &str) -> Result<Self> {
        issue::Identity::authority(name).map(Self)
    }

    /// A certificate for `node_id`, and for these DNS names and IP addresses. It has expired if `days` is negative.
    pub fn issue(&self, node_id: &str, hosts: &[&str], days: i64) -> Result<Self> {
        self.0.issue(Request { hosts, days, ..Request::new(node_id) }).map(Self)
    }

    /// A certificate for a server or a client of any protocol.
    pub fn issue_for_host(&self, host: &str) -> Result<Self> {
        self.0.issue(Request { hosts: &[host], key_purpose: None, ..Request::new("dtn:none") }).map(Self)
    }

    /// A CRL in PEM form.
    pub fn revoke(&self, revoked: &Self) -> Result<Vec<u8>> {
        self.0.revoke(&revoked.0)
    }

    /// For either end of a connection to a peer whose certificate is from `authority`.
    pub fn tls_context(&self, authority: &Self) -> Result<SslContext> {
        let mut context = SslContext::builder(SslMethod::tls())?;
        context.set_certificate(&*X509::from_pem(&self.0.certificate_pem()?)?)?;
        context.set_private_key(&*PKey::private_key_from_pem(&self.0.key_pem()?)?)?;
        context.cert_store_mut().add_cert(X509::from_pem(&authority.0.certificate_pem()?)?)?;
        context.set_verify(SslVerifyMode::PEER);
        // OpenSSL does not know the key usage of TCPCL.
        context.verify_param_mut().set_purpose(X509PurposeId::ANY)?;
        context.set_num_tickets(0)?;
        context.set_read_ahead(true);
        context.set_mode(
            SslMode::ENABLE_PARTIAL_WRITE | SslMode::ACCEPT_MOVING_WRITE_BUFFER | SslMode::AUTO_RETRY,
        );
        Ok(context.build())
    }

    /// Writes `{name}.crt` and `{name}.key`.
    pub fn save(&self, folder: &Folder, name: &str) -> Result<()> {
        folder.write(&format!("{name}.key"), self.0.key_pem()?)?;
        folder.write(&format!("{name}.crt"), self.0.certificate_pem()?).map(drop)
    }
}

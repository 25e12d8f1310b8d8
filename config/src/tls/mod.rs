//! TLS 1.3, as RFC 9174 section 4.4 has it.

mod authorities;
mod certificate;
mod credentials;
mod expiry;
pub mod issue;
mod revocation;
#[cfg(test)]
mod tests;
mod verifier;

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use bpgate_bundle::Eid;
use bpgate_tcpcl::TlsPolicy;
use rustls::client::Resumption;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::server::NoServerSessionStorage;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, ServerConfig};
use zeroize::Zeroizing;

use self::certificate::Certificate;
pub use self::credentials::Credentials;
use self::expiry::ListEnd;
use self::verifier::Verifier;
pub use self::verifier::why_refused;
use crate::settings::TlsSettings;

/// What the files of a [`TlsSettings`] held at one time.
pub struct Tls {
    server: Arc<ServerConfig>,
    client: Arc<ClientConfig>,
    verifier: Arc<Verifier>,
    ours: Certificate,
    list_ends: Vec<ListEnd>,
    settings: TlsSettings,
}

impl Tls {
    /// Fails if a file is unreadable or holds the wrong thing, or if the key does not belong to the certificate.
    pub fn load(settings: &TlsSettings) -> anyhow::Result<Self> {
        Self::load_with(settings, &crate::load::read)
    }

    /// `read` gives the contents of each file that `settings` names. Fails as [`load`](Self::load) does.
    pub fn load_with(settings: &TlsSettings, read: Read<'_>) -> anyhow::Result<Self> {
        #[allow(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but builds with a C compiler alone"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut verifier = Verifier::new(&provider, settings.require_client_cert);
        for authority in read_pem::<CertificateDer>(read, &settings.ca, "certificate")? {
            verifier
                .authorities
                .add(&authority)
                .with_context(|| format!("{}: not a CA certificate", settings.ca.display()))?;
        }
        for path in &settings.crls {
            for list in read_pem::<CertificateRevocationListDer>(read, path, "CRL")? {
                verifier
                    .revocations
                    .add(path, &list)
                    .with_context(|| format!("{}: not a usable CRL", path.display()))?;
            }
        }
        let verifier = Arc::new(verifier);

        let (cert, key) = (settings.cert.display(), settings.key.display());
        let chain = read_pem::<CertificateDer>(read, &settings.cert, "certificate")?;
        let leaf = chain.first().context("no certificate")?;
        let ours = Certificate::parse(leaf).map_err(|cause| anyhow!("{cert}: {cause}"))?;
        let private =
            read_pem::<PrivateKeyDer>(read, &settings.key, "private key")?.pop().context("no key")?;
        let identity = CertifiedKey::from_der(chain, private, &provider)
            .with_context(|| format!("{key} is not a usable key for {cert}"))?;
        let identity = Arc::new(SingleCertAndKey::from(identity));

        // No resumption: it would let a peer in on a certificate that has since been revoked.
        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_client_cert_verifier(verifier.clone())
            .with_cert_resolver(identity.clone());
        server.session_storage = Arc::new(NoServerSessionStorage {});
        server.send_tls13_tickets = 0;
        let mut client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(verifier.clone())
            .with_client_cert_resolver(identity);
        client.resumption = Resumption::disabled();
        let (server, client) = (Arc::new(server), Arc::new(client));
        let list_ends = ListEnd::all_of(&verifier);
        Ok(Self { server, client, verifier, ours, list_ends, settings: settings.clone() })
    }

    /// Whether our certificate has a DNS name or an IP address.
    pub fn names_a_host(&self) -> bool {
        self.ours.names_a_host()
    }

    /// The node IDs in our certificate. A peer that checks will accept no other from us.
    pub fn node_ids(&self) -> &[Eid] {
        &self.ours.node_ids
    }

    /// Whether a peer must offer TLS.
    pub fn policy(&self) -> TlsPolicy {
        if self.settings.require_tls { TlsPolicy::Required } else { TlsPolicy::Offered }
    }

    /// For a connection that was accepted.
    pub fn server_config(&self) -> Arc<ServerConfig> {
        Arc::clone(&self.server)
    }

    /// For a connection that was dialled.
    pub fn client_config(&self) -> Arc<ClientConfig> {
        Arc::clone(&self.client)
    }
}

type Read<'a> = &'a dyn Fn(&Path) -> anyhow::Result<Zeroizing<Vec<u8>>>;

fn read_pem<T: PemObject>(read: Read<'_>, path: &Path, what: &str) -> anyhow::Result<Vec<T>> {
    let text = read(path)?;
    // The parser's own error may quote a line of the file, which may be a key's.
    let items = T::pem_slice_iter(&text).collect::<Result<Vec<_>, _>>().ok();
    let items = items.with_context(|| format!("{} is not valid PEM", path.display()))?;
    ensure!(!items.is_empty(), "{} holds no {what} in PEM form", path.display());
    Ok(items)
}

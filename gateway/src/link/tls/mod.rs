//! TLS 1.3, as RFC 9174 section 4.4 has it.

mod certificate;
mod verifier;

use std::io;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::SystemTime;

use anyhow::{Context, anyhow, ensure};
use bpgate_bundle::Eid;
use bpgate_tcpcl::TlsPolicy;
use rustls::client::Resumption;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::NoServerSessionStorage;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, ClientConfig, ServerConfig};
use tokio::io::BufReader;
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};
use webpki::KeyUsage;
use zeroize::Zeroizing;

use self::certificate::Certificate;
use self::verifier::Verifier;
use super::stream::TlsStream;

/// Holds one whole TLS record.
const READ_BUFFER: usize = 17 << 10;

/// PEM files, and what is demanded of a peer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TlsSettings {
    /// Our certificate, then any intermediates.
    pub cert: PathBuf,
    pub key: PathBuf,
    pub ca: PathBuf,
    pub crls: Vec<PathBuf>,
    /// Without it, a peer that does not offer TLS gets a session in the clear.
    pub require_tls: bool,
    /// Without it, a peer that connects to us need not show a certificate.
    pub require_client_cert: bool,
    /// Without it, a peer's node ID need not be in its certificate.
    pub require_node_id: bool,
    /// Without it, a dialled peer's DNS and IP names are not looked at.
    pub check_host: bool,
}

impl TlsSettings {
    /// With every demand made.
    pub fn new(cert: PathBuf, key: PathBuf, ca: PathBuf) -> Self {
        let crls = Vec::new();
        Self {
            cert,
            key,
            ca,
            crls,
            require_tls: true,
            require_client_cert: true,
            require_node_id: true,
            check_host: true,
        }
    }
}

/// What the files of a [`TlsSettings`] held at one time.
pub struct Tls {
    acceptor: TlsAcceptor,
    connector: TlsConnector,
    verifier: Arc<Verifier>,
    ours: Certificate,
    settings: TlsSettings,
}

impl Tls {
    pub fn load(settings: &TlsSettings) -> anyhow::Result<Self> {
        Self::load_with(settings, &crate::load::read)
    }

    /// `read` gives the contents of each file that `settings` names.
    pub fn load_with(settings: &TlsSettings, read: Read<'_>) -> anyhow::Result<Self> {
        #[allow(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but builds with a C compiler alone"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut verifier = Verifier::new(&provider, settings.require_client_cert);
        for authority in read_pem::<CertificateDer>(read, &settings.ca, "certificate")? {
            verifier
                .trust(&authority)
                .with_context(|| format!("{}: not a CA certificate", settings.ca.display()))?;
        }
        for path in &settings.crls {
            for list in read_pem::<CertificateRevocationListDer>(read, path, "CRL")? {
                verifier.revoke(&list).with_context(|| format!("{}: not a usable CRL", path.display()))?;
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
        let (acceptor, connector) = (Arc::new(server).into(), Arc::new(client).into());
        Ok(Self { acceptor, connector, verifier, ours, settings: settings.clone() })
    }

    /// When our certificate expires.
    pub fn not_after(&self) -> SystemTime {
        self.ours.not_after
    }

    /// The node IDs in our certificate. A peer that checks will accept no other from us.
    pub fn node_ids(&self) -> &[Eid] {
        &self.ours.node_ids
    }

    pub(super) fn policy(&self) -> TlsPolicy {
        if self.settings.require_tls { TlsPolicy::Required } else { TlsPolicy::Offered }
    }

    /// Shakes hands as the client of the host `dialled`, or else as the server.
    pub(super) async fn handshake(
        self: &Arc<Self>,
        tcp: TcpStream,
        dialled: Option<&str>,
    ) -> Result<(TlsStream, Credentials), String> {
        let tcp = BufReader::with_capacity(READ_BUFFER, tcp);
        let stream = match dialled {
            Some(host) => {
                let name =
                    ServerName::try_from(host.to_owned()).map_err(|error| format!("{host}: {error}"))?;
                self.connector.connect(name, tcp).await.map(TlsStream::from)
            }
            None => self.acceptor.accept(tcp).await.map(TlsStream::from),
        };
        let stream = stream.map_err(|error| explain(error).to_string())?;
        let shown = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        let certificate = shown.map(Certificate::parse).transpose()?;
        let TlsSettings { require_node_id, check_host, .. } = self.settings;
        let (shown_at, checked_with) = (UnixTime::now(), Arc::downgrade(self));
        Ok((stream, Credentials { certificate, require_node_id, check_host, shown_at, checked_with }))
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

/// Rewords the errors of rustls that an operator is likely to meet.
pub(super) fn explain(error: io::Error) -> io::Error {
    io::Error::other(match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(CertificateError::Other(cause))) => cause.to_string(),
        Some(rustls::Error::NoCertificatesPresented) => "expected a certificate, but none was shown".into(),
        Some(rustls::Error::AlertReceived(alert)) => {
            format!("the peer refused our certificate or handshake, with the TLS alert {alert:?}")
        }
        _ => return error,
    })
}

/// The certificate that a peer showed, whose chain is verified, and what is demanded of its names.
pub(super) struct Credentials {
    certificate: Option<Certificate>,
    require_node_id: bool,
    check_host: bool,
    shown_at: UnixTime,
    checked_with: Weak<Tls>,
}

impl Credentials {
    /// Whether a reload has brought a list that revokes the peer's chain. Each reload is looked at once.
    pub(super) fn newly_revoked(&mut self, current: &Arc<Tls>, stream: &TlsStream) -> bool {
        if self.checked_with.as_ptr() == Arc::as_ptr(current) {
            return false;
        }
        self.checked_with = Arc::downgrade(current);
        let purpose = match stream {
            TlsStream::Client(_) => KeyUsage::server_auth(),
            TlsStream::Server(_) => KeyUsage::client_auth(),
        };
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
        current.verifier.is_revoked(chain, self.shown_at, purpose)
    }

    /// RFC 9174 section 4.4.4.2. A certificate without such names passes only if its node ID will be checked.
    pub(super) fn check_host(&self, host: &str, address: IpAddr) -> Result<(), String> {
        let Some(certificate) = self.certificate.as_ref().filter(|_| self.check_host) else { return Ok(()) };
        if certificate.names_host(host, address).unwrap_or(self.require_node_id) {
            return Ok(());
        }
        Err(format!("expected a certificate for the host {host}, but was shown {certificate}"))
    }

    /// RFC 9174 section 4.4.4.3. Returns whether the node ID is proven.
    pub(super) fn check_node_id(&self, announced: &str) -> Result<bool, String> {
        let Some(certificate) = &self.certificate else { return Ok(false) };
        let proven = announced.parse().is_ok_and(|node_id| certificate.node_ids.contains(&node_id));
        if proven || !self.require_node_id {
            return Ok(proven);
        }
        Err(format!("expected a certificate for the node ID {announced:?}, but was shown {certificate}"))
    }
}

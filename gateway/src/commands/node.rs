//! What `send` and `receive` have in common: the small node that each of them plays.

use std::path::PathBuf;
use std::sync::Arc;

use bpgate_bundle::Eid;
use bpgate_config::TlsSettings;
use bpgate_config::tls::Tls;
use bpgate_tcpcl::Version;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::transport::client::ClientSettings;

#[derive(clap::Args)]
pub struct NodeArgs {
    /// The node ID to announce [default: the certificate's, else ipn:1.0 to send and ipn:3.0 to receive]
    #[arg(long, value_name = "EID")]
    node_id: Option<Eid>,
    /// The TCPCL version [default: 4 when connecting, either when listening]
    #[arg(long, value_name = "VERSION", value_parser = version())]
    tcpcl: Option<Version>,
    /// Require TLS, and show this certificate (PEM)
    #[arg(long, value_name = "FILE", requires_all = ["key", "ca"])]
    cert: Option<PathBuf>,
    /// The certificate's private key (PEM)
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// The CAs that may vouch for the peer (PEM)
    #[arg(long, value_name = "FILE", requires = "cert")]
    ca: Option<PathBuf>,
    /// A certificate revocation list (PEM); may be repeated
    #[arg(long, value_name = "FILE", requires = "cert")]
    crl: Vec<PathBuf>,
}

fn version() -> impl TypedValueParser<Value = Version> {
    PossibleValuesParser::new(["3", "4"])
        .map(|version| if version == "3" { Version::V3 } else { Version::V4 })
}

impl NodeArgs {
    pub fn settings(self, default_node_id: &str) -> anyhow::Result<ClientSettings> {
        let tls = match (self.cert, self.key, self.ca) {
            (Some(cert), Some(key), Some(ca)) => {
                anyhow::ensure!(self.tcpcl != Some(Version::V3), "TCPCL version 3 has no TLS");
                Some(Arc::new(Tls::load(&TlsSettings { crls: self.crl, ..TlsSettings::new(cert, key, ca) })?))
            }
            _ => None,
        };
        let node_id = self.node_id.as_ref().or_else(|| tls.as_ref()?.node_ids().first());
        let node_id = node_id.map_or_else(|| default_node_id.to_owned(), Eid::to_string);
        Ok(ClientSettings { version: self.tcpcl, tls, ..ClientSettings::new(node_id) })
    }
}

pub fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

//! The TLS handshake. What is trusted, and what a certificate proves, is in [`bpgate_config::tls`].

use std::io;
use std::sync::Arc;

use bpgate_config::tls::{Credentials, Tls, why_refused};
use bpgate_tcpcl::Role;
use rustls::pki_types::ServerName;
use tokio::io::BufReader;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::Socket;
use super::stream::TlsStream;

/// Holds one whole TLS record.
const READ_BUFFER: usize = 17 << 10;

/// Gives the TLS material in force. It is asked for each new connection, and whenever a TLS session wakes.
pub type TlsSource = Arc<dyn Fn() -> Arc<Tls> + Send + Sync>;

/// Shakes hands as the client of the host `dialled`, or else as the server.
pub(super) async fn handshake(
    tls: &Arc<Tls>,
    socket: Socket,
    dialled: Option<&str>,
) -> Result<(TlsStream, Credentials), String> {
    let socket = BufReader::with_capacity(READ_BUFFER, socket);
    let (role, stream) = match dialled {
        Some(host) => {
            let name = ServerName::try_from(host.to_owned()).map_err(|error| format!("{host}: {error}"))?;
            let connector = TlsConnector::from(tls.client_config());
            (Role::Active, connector.connect(name, socket).await.map(TlsStream::from))
        }
        None => {
            (Role::Passive, TlsAcceptor::from(tls.server_config()).accept(socket).await.map(TlsStream::from))
        }
    };
    let stream = stream.map_err(|error| explain(error).to_string())?;
    let credentials = Credentials::of(stream.get_ref().1, role, tls)?;
    Ok((stream, credentials))
}

/// Rewords the errors of rustls that an operator is likely to meet.
pub(super) fn explain(error: io::Error) -> io::Error {
    io::Error::other(match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(refusal) if let Some(cause) = why_refused(refusal) => cause.into(),
        Some(rustls::Error::NoCertificatesPresented) => "expected a certificate, but none was shown".into(),
        Some(rustls::Error::AlertReceived(alert)) => {
            format!("the peer refused our certificate or handshake, with the TLS alert {alert:?}")
        }
        _ => return error,
    })
}

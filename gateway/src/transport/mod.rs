//! TCPCL sessions on sockets: listening, dialling, TLS and the PROXY header. Nothing here knows of rules.

pub mod client;
pub mod connection;
mod peer;
pub mod proxy_header;
pub mod read_buffer;
mod stream;
mod tls;

pub use self::peer::Peer;
pub use self::tls::TlsSource;

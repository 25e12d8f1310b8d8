//! TCPCL sessions on sockets: listening, dialling, TLS and the PROXY header. Nothing here knows of rules.

pub mod client;
pub mod connection;
mod network;
mod peer;
pub mod proxy_header;
pub mod read_buffer;
#[cfg(test)]
pub mod simulated;
mod stream;
mod tcp_status;
mod tls;

pub use self::network::{Listener, Network, Socket};
pub use self::peer::Peer;
pub use self::tls::TlsSource;

/// The error for an index that cannot be out of range, and is. Empty bytes in its place would corrupt a stream.
#[cold]
pub fn out_of_range() -> std::io::Error {
    std::io::Error::other("an index into a buffer is out of range, which is a bug in bpgate")
}

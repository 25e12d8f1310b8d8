//! Where sockets come from. A link reaches the network only through these types, so a test can simulate it.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpSocket, TcpStream, lookup_host};

#[cfg(test)]
use super::simulated;

const BACKLOG: u32 = 4096;
/// Finds dead peers among those that turn TCPCL's own keepalives off.
const TCP_KEEPALIVE: Duration = Duration::from_secs(120);

#[derive(Clone)]
pub enum Network {
    Tcp,
    #[cfg(test)]
    Simulated(simulated::Network),
}

pub enum Listener {
    Tcp(TcpListener),
    #[cfg(test)]
    Simulated(simulated::Listener),
}

pub enum Socket {
    Tcp(TcpStream),
    #[cfg(test)]
    Simulated(simulated::Socket),
}

impl Network {
    /// One listener for each address of `host:port`. Fails if the port is in use, or no address can be bound.
    pub async fn listen(&self, address: &str) -> io::Result<Vec<Listener>> {
        match self {
            Self::Tcp => Ok(bind(address).await?.into_iter().map(Listener::Tcp).collect()),
            #[cfg(test)]
            Self::Simulated(network) => Ok(vec![Listener::Simulated(network.listen(address)?)]),
        }
    }

    /// Connects to `host:port`, and gives the address that answered.
    pub async fn connect(&self, target: &str) -> io::Result<(Socket, SocketAddr)> {
        match self {
            Self::Tcp => {
                let tcp = TcpStream::connect(target).await?;
                let address = tcp.peer_addr()?;
                // Dialling a free local port can end in a connection to oneself.
                if tcp.local_addr()? == address {
                    return Err(io::ErrorKind::ConnectionRefused.into());
                }
                Ok((Socket::Tcp(tcp), address))
            }
            #[cfg(test)]
            Self::Simulated(network) => {
                network.connect(target).await.map(|(socket, address)| (Socket::Simulated(socket), address))
            }
        }
    }
}

/// Listens on every address of the host that this machine has, all on one port.
async fn bind(address: &str) -> io::Result<Vec<TcpListener>> {
    let mut addresses: Vec<_> = lookup_host(address).await?.collect();
    addresses.sort();
    addresses.dedup();
    let mut listeners: Vec<TcpListener> = Vec::new();
    let mut failure = io::Error::other("the name has no address");
    for mut address in addresses {
        if let Some(first) = listeners.first() {
            address.set_port(first.local_addr()?.port());
        }
        match bind_one(address) {
            Ok(listener) => listeners.push(listener),
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => return Err(error),
            Err(error) => failure = error,
        }
    }
    if listeners.is_empty() { Err(failure) } else { Ok(listeners) }
}

fn bind_one(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

impl Listener {
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        match self {
            Self::Tcp(tcp) => tcp.local_addr(),
            #[cfg(test)]
            Self::Simulated(listener) => Ok(listener.address),
        }
    }

    pub async fn accept(&self) -> io::Result<(Socket, SocketAddr)> {
        match self {
            Self::Tcp(tcp) => tcp.accept().await.map(|(tcp, address)| (Socket::Tcp(tcp), address)),
            #[cfg(test)]
            Self::Simulated(listener) => {
                listener.accept().await.map(|(socket, address)| (Socket::Simulated(socket), address))
            }
        }
    }
}

impl Socket {
    /// Sets the options that every session needs.
    pub fn configure(&self) -> io::Result<()> {
        let Some(tcp) = self.tcp() else { return Ok(()) };
        tcp.set_nodelay(true)?;
        SockRef::from(tcp).set_tcp_keepalive(&TcpKeepalive::new().with_time(TCP_KEEPALIVE))
    }

    /// Reads what is there, whether or not the runtime knows of it. Zero bytes mean that nothing is.
    pub fn read_now(&self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            // Unlike a read, this does not wait for the socket's lock.
            Self::Tcp(tcp)
                if poll(&mut [PollFd::new(tcp, PollFlags::IN)], Some(&Timespec::default())) != Ok(1) =>
            {
                Ok(0)
            }
            Self::Tcp(tcp) => match rustix::io::read(tcp, buffer) {
                Err(Errno::WOULDBLOCK | Errno::INTR) => Ok(0),
                read => Ok(read?),
            },
            #[cfg(test)]
            Self::Simulated(socket) => Ok(socket.read_now(buffer)),
        }
    }

    /// Has TCP acknowledge at once. A sender that leaves Nagle's algorithm on, as dtn7 does, holds back the rest of
    /// a segment until then, which would otherwise take 40 ms.
    pub fn quick_ack(&self) {
        #[cfg(target_os = "linux")]
        let _ = self.tcp().map(|tcp| SockRef::from(tcp).set_tcp_quickack(true));
    }

    /// The operating system's socket, if this is one.
    pub fn tcp(&self) -> Option<&TcpStream> {
        match self {
            Self::Tcp(tcp) => Some(tcp),
            #[cfg(test)]
            Self::Simulated(_) => None,
        }
    }
}

/// Calls a method of whichever stream a pinned socket is.
macro_rules! delegate {
    ($socket:ident.$method:ident($($argument:expr),*)) => {
        match $socket.get_mut() {
            Socket::Tcp(tcp) => Pin::new(tcp).$method($($argument),*),
            #[cfg(test)]
            Socket::Simulated(socket) => Pin::new(socket).$method($($argument),*),
        }
    };
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        delegate!(self.poll_read(cx, buffer))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        delegate!(self.poll_write(cx, bytes))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        delegate!(self.poll_write_vectored(cx, slices))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        delegate!(self.poll_flush(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        delegate!(self.poll_shutdown(cx))
    }
}

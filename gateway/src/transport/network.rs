//! Where sockets come from. A link reaches the network only through these types, so a test can simulate it.

use std::io::{self, IoSlice};
use std::net::{SocketAddr, ToSocketAddrs};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;

#[cfg(test)]
use super::simulated;
use super::tcp_status::{self, TcpStatus};

const BACKLOG: u32 = 4096;
/// Finds dead peers among those that turn TCPCL's own keepalives off.
const TCP_KEEPALIVE: Duration = Duration::from_secs(120);
/// How much may wait unsent in the kernel. What is on the line comes besides, so this caps no rate.
#[cfg(target_os = "linux")]
const MAX_UNSENT: u32 = 128 << 10;
/// A peer this near gets a receive buffer of a fixed size, which is enough for over 10 Gbit/s. For one that is further
/// away the kernel grows the buffer, in step with the round trip and with the rate at which we read.
const NEAR: Duration = Duration::from_micros(200);
const NEAR_RECEIVE_BUFFER: usize = 256 << 10;
/// A lookup keeps its thread even when nobody waits for it any more, so a dead resolver must not get them all.
static LOOKUPS: Semaphore = Semaphore::const_new(16);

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

    /// The addresses of `host:port`, in the system's order of preference.
    pub async fn resolve(&self, target: &str) -> io::Result<Vec<SocketAddr>> {
        match self {
            Self::Tcp => look_up(target).await,
            #[cfg(test)]
            Self::Simulated(network) => network.resolve(target),
        }
    }

    pub async fn connect(&self, address: SocketAddr) -> io::Result<Socket> {
        match self {
            Self::Tcp => {
                let tcp = TcpStream::connect(address).await?;
                // Dialling a free local port can end in a connection to oneself.
                if tcp.local_addr()? == address {
                    return Err(io::ErrorKind::ConnectionRefused.into());
                }
                Ok(Socket::Tcp(tcp))
            }
            #[cfg(test)]
            Self::Simulated(network) => network.connect(address).await.map(Socket::Simulated),
        }
    }
}

/// Gives at least one address.
async fn look_up(target: &str) -> io::Result<Vec<SocketAddr>> {
    if let Ok(address) = target.parse() {
        return Ok(vec![address]);
    }
    let (permit, target) = (LOOKUPS.acquire().await, target.to_owned());
    let lookup = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        target.to_socket_addrs().map(Vec::from_iter)
    });
    Some(lookup.await??)
        .filter(|found| !found.is_empty())
        .ok_or_else(|| io::Error::other("the name has no address"))
}

/// Listens on every address of the host that this machine has, all on one port.
async fn bind(address: &str) -> io::Result<Vec<TcpListener>> {
    let mut addresses = look_up(address).await?;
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
        let socket = SockRef::from(tcp);
        // Neither bound is needed for a session to work.
        #[cfg(target_os = "linux")]
        let _ = socket.set_tcp_notsent_lowat(MAX_UNSENT);
        if self.status().and_then(|status| status.shortest_round_trip).is_some_and(|time| time < NEAR) {
            let _ = socket.set_recv_buffer_size(NEAR_RECEIVE_BUFFER);
        }
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(TCP_KEEPALIVE))
    }

    /// `None` where the system does not tell.
    pub fn status(&self) -> Option<TcpStatus> {
        match self {
            Self::Tcp(tcp) => tcp_status::query(tcp.local_addr().ok()?, tcp.peer_addr().ok()?),
            #[cfg(test)]
            Self::Simulated(socket) => {
                Some(TcpStatus { in_transit: socket.in_transit(), shortest_round_trip: None })
            }
        }
    }

    /// Waits for a byte, which stays unread. Returns `false` if the connection ends first.
    pub async fn has_more(&self) -> bool {
        match self {
            Self::Tcp(tcp) => matches!(tcp.peek(&mut [0]).await, Ok(1..)),
            #[cfg(test)]
            Self::Simulated(socket) => socket.has_more().await,
        }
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

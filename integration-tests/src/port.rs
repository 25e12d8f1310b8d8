use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpStream};

use anyhow::{Context, Result};
use socket2::{Domain, Socket, Type};

/// A loopback port that is bound but not listening.
///
/// Linux gives it to nobody who asks for a free port, yet lets a program that sets `SO_REUSEADDR` listen on it by
/// number. So tests do not race for ports, even across a restart. Until someone listens, connections are refused.
#[derive(Debug)]
pub struct Port {
    pub(crate) socket: Socket,
    address: SocketAddr,
}

impl Port {
    pub fn reserve() -> Result<Self> {
        Self::reserve_on(Ipv4Addr::LOCALHOST.into())
    }

    pub fn reserve_on(host: IpAddr) -> Result<Self> {
        let any_port = SocketAddr::new(host, 0);
        let socket = Socket::new(Domain::for_address(any_port), Type::STREAM, None)?;
        socket.bind(&any_port.into())?;
        socket.set_reuse_address(true)?;
        let address = socket.local_addr()?.as_socket().context("not an IP address")?;
        Ok(Self { socket, address })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address.fmt(f)
    }
}

/// Connects from another loopback address than 127.0.0.1.
pub fn connect_from(host: [u8; 4], to: SocketAddr) -> Result<TcpStream> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.bind(&SocketAddr::from((host, 0)).into())?;
    socket.connect(&to.into())?;
    Ok(socket.into())
}

use std::io::{self, IoSlice, Read, Write};
use std::mem::MaybeUninit;
use std::net::TcpStream;

use openssl::ssl::SslStream;
use socket2::SockRef;

/// Linux drops what a TCP `recv` with this flag would have copied.
const MSG_TRUNC: i32 = 0x20;

pub enum Connection {
    Plain(TcpStream),
    Tls(SslStream<TcpStream>),
}

impl Connection {
    pub fn socket(&self) -> &TcpStream {
        match self {
            Self::Plain(socket) => socket,
            Self::Tls(stream) => stream.get_ref(),
        }
    }

    /// Drops up to `void.len()` bytes without copying them, where that can be done.
    pub fn discard(&mut self, void: &mut [MaybeUninit<u8>]) -> Option<io::Result<usize>> {
        let Self::Plain(socket) = self else { return None };
        Some(SockRef::from(&*socket).recv_with_flags(void, MSG_TRUNC))
    }
}

impl Read for Connection {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(socket) => socket.read(buffer),
            Self::Tls(stream) => stream.read(buffer),
        }
    }
}

impl Write for Connection {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(socket) => socket.write(bytes),
            Self::Tls(stream) => stream.write(bytes),
        }
    }

    fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        match self {
            Self::Plain(socket) => socket.write_vectored(slices),
            Self::Tls(stream) => stream.write_vectored(slices),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

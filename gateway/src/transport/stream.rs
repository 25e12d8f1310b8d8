//! A TCP connection, with or without TLS.

use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::task::{Context, Poll};

use bytes::BufMut;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use tokio::io::{AsyncReadExt, AsyncWrite, BufReader};
use tokio::net::TcpStream;

/// rustls reads 4 KiB at a time, so a buffer below it saves system calls.
pub type TlsStream = tokio_rustls::TlsStream<BufReader<TcpStream>>;

pub enum Stream {
    Plain(TcpStream),
    Tls(Box<TlsStream>),
}

impl Stream {
    /// Appends to `buffer` without zeroing it first. Zero bytes mean the end of the stream.
    pub fn poll_read(&mut self, cx: &mut Context<'_>, buffer: &mut impl BufMut) -> Poll<io::Result<usize>> {
        match self {
            Self::Plain(tcp) => pin!(tcp.read_buf(buffer)).poll(cx),
            // TCPCL has its own framing and its own ending, so a missing close_notify hides nothing.
            Self::Tls(tls) => pin!(tls.read_buf(buffer)).poll(cx).map(|result| match result {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(0),
                other => other,
            }),
        }
    }

    /// Reads what is there, whether or not the runtime knows of it. Zero bytes mean nothing: the end of the stream,
    /// and all of a TLS stream, are left for [`poll_read`](Self::poll_read).
    pub fn read_now(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self::Plain(tcp) = self else { return Ok(0) };
        // Unlike a read, this does not wait for the socket's lock.
        if poll(&mut [PollFd::new(tcp, PollFlags::IN)], Some(&Timespec::default())) != Ok(1) {
            return Ok(0);
        }
        match rustix::io::read(tcp, buffer) {
            Err(Errno::WOULDBLOCK | Errno::INTR) => Ok(0),
            read => Ok(read?),
        }
    }

    pub fn poll_write(&mut self, cx: &mut Context<'_>, slices: &[IoSlice<'_>]) -> Poll<io::Result<usize>> {
        let written = match slices {
            [slice] => self.writer().poll_write(cx, slice),
            _ => self.writer().poll_write_vectored(cx, slices),
        };
        written.map(|result| match result {
            Ok(0) => Err(io::ErrorKind::WriteZero.into()),
            other => other,
        })
    }

    pub fn writer(&mut self) -> Pin<&mut (dyn AsyncWrite + Send + Unpin)> {
        match self {
            Self::Plain(tcp) => Pin::new(tcp),
            Self::Tls(tls) => Pin::new(&mut **tls),
        }
    }

    /// Has TCP acknowledge at once. A sender that leaves Nagle's algorithm on, as dtn7 does, holds back the rest of
    /// a segment until then, which would otherwise take 40 ms.
    pub fn quick_ack(&self) {
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(self.tcp()).set_tcp_quickack(true);
    }

    pub fn tcp(&self) -> &TcpStream {
        match self {
            Self::Plain(tcp) => tcp,
            Self::Tls(tls) => tls.get_ref().0.get_ref(),
        }
    }
}

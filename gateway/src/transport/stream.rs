//! A connection, with or without TLS.

use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::task::{Context, Poll};

use bytes::BufMut;
use tokio::io::{AsyncReadExt, AsyncWrite, BufReader, Sink};

use super::Socket;

/// rustls reads 4 KiB at a time, so a buffer below it saves system calls.
pub type TlsStream = tokio_rustls::TlsStream<BufReader<Socket>>;

pub enum Stream {
    Plain(Socket),
    Tls(Box<TlsStream>),
    /// Stands in for a connection that has gone.
    Closed(Sink),
}

impl Stream {
    /// Appends to `buffer` without zeroing it first. Zero bytes mean the end of the stream.
    pub fn poll_read(&mut self, cx: &mut Context<'_>, buffer: &mut impl BufMut) -> Poll<io::Result<usize>> {
        match self {
            Self::Plain(socket) => pin!(socket.read_buf(buffer)).poll(cx),
            // TCPCL has its own framing and its own ending, so a missing close_notify hides nothing.
            Self::Tls(tls) => pin!(tls.read_buf(buffer)).poll(cx).map(|result| match result {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(0),
                other => other,
            }),
            Self::Closed(_) => Poll::Ready(Ok(0)),
        }
    }

    /// Reads what is there, whether or not the runtime knows of it. Zero bytes mean nothing: the end of the stream,
    /// and all of a TLS stream, are left for [`poll_read`](Self::poll_read).
    pub fn read_now(&self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(socket) => socket.read_now(buffer),
            Self::Tls(_) | Self::Closed(_) => Ok(0),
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
            Self::Plain(socket) => Pin::new(socket),
            Self::Tls(tls) => Pin::new(&mut **tls),
            Self::Closed(sink) => Pin::new(sink),
        }
    }

    pub fn socket(&self) -> Option<&Socket> {
        match self {
            Self::Plain(socket) => Some(socket),
            Self::Tls(tls) => Some(tls.get_ref().0.get_ref()),
            Self::Closed(_) => None,
        }
    }

    /// As [`Socket::quick_ack`].
    pub fn quick_ack(&self) {
        self.socket().into_iter().for_each(Socket::quick_ack);
    }
}

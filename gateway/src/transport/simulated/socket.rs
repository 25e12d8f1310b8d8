//! A simulated TCP connection. In each direction, one task puts packets on the line and another takes them off.

use std::future::poll_fn;
use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::{Instant, sleep, sleep_until};

use super::Line;

/// The resolution of tokio's timers.
const TICK: Duration = Duration::from_millis(1);
/// A packet is as long as Ethernet's, or longer on a fast line, so that there are at most this many in a second.
const PACKETS_PER_SECOND: usize = 100;
const ETHERNET_PAYLOAD: usize = 1460;

pub struct Socket {
    connection: Arc<Connection>,
    /// It writes to the pipe of this index, and reads from the other.
    end: usize,
}

pub(super) struct Connection {
    line: Line,
    pipes: [Mutex<Pipe>; 2],
}

/// One direction.
#[derive(Default)]
struct Pipe {
    unsent: BytesMut,
    unread: BytesMut,
    /// Bytes that were written and have not reached the other socket.
    in_transit: usize,
    write_closed: bool,
    /// The end of the stream has reached the reader's socket.
    ended: bool,
    read_closed: bool,
    reset: bool,
    writer: Option<Waker>,
    transmitter: Option<Waker>,
    reader: Option<Waker>,
}

/// When it arrives, and its bytes. An empty one is the end of the stream.
type Packet = (Instant, BytesMut);

fn wake(waker: &mut Option<Waker>) {
    waker.take().into_iter().for_each(Waker::wake);
}

fn wait<T>(waker: &mut Option<Waker>, cx: &Context<'_>) -> Poll<T> {
    *waker = Some(cx.waker().clone());
    Poll::Pending
}

impl Connection {
    fn pipe(&self, index: usize) -> MutexGuard<'_, Pipe> {
        self.pipes[index].lock().unwrap()
    }

    pub(super) fn reset(&self) {
        for index in [0, 1] {
            let pipe = &mut *self.pipe(index);
            pipe.reset = true;
            [&mut pipe.writer, &mut pipe.transmitter, &mut pipe.reader].into_iter().for_each(wake);
        }
    }

    /// `None` after a reset.
    fn poll_packet(&self, index: usize, cx: &Context<'_>) -> Poll<Option<BytesMut>> {
        let (properties, mut pipe) = (self.line.properties(), self.pipe(index));
        if pipe.reset {
            return Poll::Ready(None);
        }
        if pipe.unread.len() >= properties.buffer || pipe.unsent.is_empty() && !pipe.write_closed {
            return wait(&mut pipe.transmitter, cx);
        }
        let longest = ETHERNET_PAYLOAD.max(properties.bits_per_second as usize / 8 / PACKETS_PER_SECOND);
        let length = longest.min(pipe.unsent.len());
        wake(&mut pipe.writer);
        Poll::Ready(Some(pipe.unsent.split_to(length)))
    }

    async fn transmit(self: Arc<Self>, index: usize, line: UnboundedSender<Packet>) {
        let mut free_at = Instant::now();
        while let Some(packet) = poll_fn(|cx| self.poll_packet(index, cx)).await {
            self.line.until_up().await;
            let (properties, is_last) = (self.line.properties(), packet.is_empty());
            // A timer wakes up to a tick late, which must not lower the rate.
            free_at = free_at.max(Instant::now() - TICK)
                + Duration::from_secs_f64(8.0 * packet.len() as f64 / properties.bits_per_second as f64);
            if free_at > Instant::now() {
                sleep_until(free_at).await;
            }
            if line.send((Instant::now() + properties.delay, packet)).is_err() || is_last {
                return;
            }
        }
    }

    async fn deliver(self: Arc<Self>, index: usize, mut line: UnboundedReceiver<Packet>) {
        while let Some((arrival, packet)) = line.recv().await {
            sleep_until(arrival).await;
            self.line.until_up().await;
            let pipe = &mut *self.pipe(index);
            if pipe.reset {
                return;
            }
            if pipe.read_closed && !packet.is_empty() {
                // A closed socket answers data with a reset, which follows what it has put on the line.
                let this = Arc::clone(&self);
                tokio::spawn(async move {
                    sleep(this.line.properties().delay + TICK).await;
                    this.reset();
                });
                return;
            }
            pipe.ended = packet.is_empty();
            pipe.in_transit -= packet.len();
            pipe.unread.extend_from_slice(&packet);
            wake(&mut pipe.reader);
        }
    }
}

impl Socket {
    pub(super) fn pair(line: &Line) -> [Self; 2] {
        let connection = Arc::new(Connection { line: line.clone(), pipes: Default::default() });
        line.0.lock().unwrap().connections.push(Arc::downgrade(&connection));
        [0, 1].map(|end| {
            let (sender, receiver) = unbounded_channel();
            tokio::spawn(Arc::clone(&connection).transmit(end, sender));
            tokio::spawn(Arc::clone(&connection).deliver(end, receiver));
            Self { connection: Arc::clone(&connection), end }
        })
    }

    pub fn read_now(&self, buffer: &mut [u8]) -> usize {
        let mut pipe = self.connection.pipe(1 - self.end);
        let length = buffer.len().min(pipe.unread.len());
        pipe.unread.copy_to_slice(&mut buffer[..length]);
        wake(&mut pipe.transmitter);
        length
    }

    pub fn in_transit(&self) -> u64 {
        self.connection.pipe(self.end).in_transit as u64
    }

    pub async fn has_more(&self) -> bool {
        poll_fn(|cx| {
            let mut pipe = self.connection.pipe(1 - self.end);
            match pipe.unread.is_empty() && !pipe.ended && !pipe.reset {
                true => wait(&mut pipe.reader, cx),
                false => Poll::Ready(!pipe.unread.is_empty()),
            }
        })
        .await
    }

    fn close_for_writing(&self) {
        let mut pipe = self.connection.pipe(self.end);
        pipe.write_closed = true;
        wake(&mut pipe.transmitter);
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut pipe = self.connection.pipe(1 - self.end);
        if pipe.unread.is_empty() && !pipe.ended {
            return if pipe.reset {
                Poll::Ready(Err(ErrorKind::ConnectionReset.into()))
            } else {
                wait(&mut pipe.reader, cx)
            };
        }
        let length = buffer.remaining().min(pipe.unread.len());
        buffer.put_slice(&pipe.unread.split_to(length));
        wake(&mut pipe.transmitter);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let (capacity, mut pipe) = (self.connection.line.properties().buffer, self.connection.pipe(self.end));
        if pipe.reset || pipe.write_closed {
            return Poll::Ready(Err(ErrorKind::BrokenPipe.into()));
        }
        let before = pipe.unsent.len();
        if before >= capacity {
            return wait(&mut pipe.writer, cx);
        }
        for slice in slices {
            let room = capacity - pipe.unsent.len();
            pipe.unsent.extend_from_slice(&slice[..room.min(slice.len())]);
        }
        wake(&mut pipe.transmitter);
        pipe.in_transit += pipe.unsent.len() - before;
        Poll::Ready(Ok(pipe.unsent.len() - before))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.close_for_writing();
        Poll::Ready(Ok(()))
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.close_for_writing();
        let mut pipe = self.connection.pipe(1 - self.end);
        pipe.read_closed = true;
        pipe.unread.clear();
        wake(&mut pipe.transmitter);
    }
}

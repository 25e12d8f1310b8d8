//! Writes on a thread of its own, so that a test can queue any amount and still read.

use std::io::{self, BufWriter, Write};
use std::net::TcpStream;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};

#[derive(Debug)]
pub(super) struct Writer {
    queue: Sender<Piece>,
    unsent: Arc<AtomicU64>,
}

#[derive(Debug)]
struct Piece {
    head: Vec<u8>,
    data: Option<(Arc<[u8]>, Range<usize>)>,
}

impl Writer {
    pub(super) fn new(stream: Arc<TcpStream>) -> Self {
        let ((queue, pieces), unsent) = (channel(), Arc::new(AtomicU64::new(0)));
        let counter = unsent.clone();
        // The reading half tells of a broken connection.
        std::thread::spawn(move || write_pieces(&stream, &pieces, &counter));
        Self { queue, unsent }
    }

    pub(super) fn write(&self, head: Vec<u8>, data: Option<(Arc<[u8]>, Range<usize>)>) {
        let length = head.len() + data.as_ref().map_or(0, |(_, range)| range.len());
        self.unsent.fetch_add(length as u64, Ordering::SeqCst);
        let _ = self.queue.send(Piece { head, data });
    }

    pub(super) fn unsent(&self) -> u64 {
        self.unsent.load(Ordering::SeqCst)
    }
}

fn write_pieces(stream: &TcpStream, pieces: &Receiver<Piece>, unsent: &AtomicU64) -> io::Result<()> {
    let mut output = BufWriter::with_capacity(64 << 10, Counted { stream, unsent });
    for first in pieces {
        for Piece { head, data } in std::iter::once(first).chain(pieces.try_iter()) {
            output.write_all(&head)?;
            if let Some((bytes, range)) = data {
                output.write_all(
                    bytes.get(range).ok_or_else(|| io::Error::other("a segment lies outside its bundle"))?,
                )?;
            }
        }
        output.flush()?;
    }
    Ok(())
}

struct Counted<'a> {
    stream: &'a TcpStream,
    unsent: &'a AtomicU64,
}

impl Write for Counted<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.stream.write(bytes)?;
        self.unsent.fetch_sub(written as u64, Ordering::SeqCst);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

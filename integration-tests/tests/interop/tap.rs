//! A relay between the gateway and a peer, which records one TCP connection.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use anyhow::Result;

use crate::capture::{Capture, Writer};

/// Where a version 4 stream has its segment MRU: after the contact header, SESS_INIT's type and the keepalive.
const SEGMENT_MRU: Range<usize> = 9..17;
/// Each read becomes one IP packet of the capture.
const READ_SIZE: usize = 32 << 10;

pub struct Tap {
    address: SocketAddr,
    capture: Arc<Mutex<Capture>>,
}

impl Tap {
    /// Relays the first connection to `target`, and refuses any other. `dialler` says who will make it.
    ///
    /// The gateway and dtn7 offer segments as long as a transfer. With `segment_mru`, which is for version 4 in
    /// the clear, each end is shown that figure instead of the other's, and so has to cut its transfers.
    pub fn new(dialler: Writer, target: SocketAddr, segment_mru: Option<u64>) -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let capture = Arc::new(Mutex::new(Capture::new(dialler)));
        let tap = Self { address: listener.local_addr()?, capture: capture.clone() };
        thread::spawn(move || -> io::Result<()> {
            let (active, _) = listener.accept()?;
            drop(listener);
            let passive = TcpStream::connect(target)?;
            thread::scope(|scope| {
                scope.spawn(|| relay(&active, &passive, dialler, segment_mru, &capture));
                relay(&passive, &active, dialler.other(), segment_mru, &capture)
            })
        });
        Ok(tap)
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// All that either end can have read so far.
    pub fn capture(&self) -> Capture {
        self.capture.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

fn relay(
    mut from: &TcpStream,
    mut to: &TcpStream,
    writer: Writer,
    segment_mru: Option<u64>,
    capture: &Mutex<Capture>,
) -> io::Result<()> {
    to.set_nodelay(true)?;
    let mut offset = 0;
    loop {
        let mut bytes = vec![0; READ_SIZE];
        let length = from.read(&mut bytes).unwrap_or(0);
        if length == 0 {
            return to.shutdown(Shutdown::Write);
        }
        bytes.truncate(length);
        for (position, value) in SEGMENT_MRU.zip(segment_mru.into_iter().flat_map(u64::to_be_bytes)) {
            if let Some(byte) = position.checked_sub(offset).and_then(|index| bytes.get_mut(index)) {
                *byte = value;
            }
        }
        offset += length;
        capture.lock().unwrap_or_else(PoisonError::into_inner).packets.push((writer, bytes.clone()));
        to.write_all(&bytes)?;
    }
}

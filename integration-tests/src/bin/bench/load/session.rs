//! An established session of the load: it sends bundles or acknowledges them, and does as little as it can.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};

use super::connection::Connection;
use super::template::Template;

const XFER_SEGMENT: u8 = 1;
const XFER_ACK: u8 = 2;
const KEEPALIVE: u8 = 4;
const END: u8 = 1;
const START: u8 = 2;
/// Bytes queued for one write and taken in one read.
const BATCH: usize = 256 << 10;
/// Longer runs are written from the template, and dropped unread at the sink.
const COPY_LIMIT: usize = 32 << 10;
/// Holds a bundle up to its sequence number.
const OPENING_LEN: usize = 64;

/// What the sessions of a load share.
pub struct Traffic<'a> {
    template: &'a Template,
    pub window: usize,
    pub sent: u64,
    pub acknowledged: u64,
    pub arrived: u64,
    /// Nanoseconds from queueing a bundle to its last byte at the sink.
    pub latencies: Vec<u64>,
    epoch: Instant,
    last_stamp: u64,
    buffer: Vec<u8>,
    void: Box<[MaybeUninit<u8>]>,
}

impl<'a> Traffic<'a> {
    pub fn new(template: &'a Template, window: usize) -> Self {
        let (buffer, void) = (vec![0; BATCH], Box::new_uninit_slice(4 * BATCH));
        let latencies = Vec::with_capacity(1 << 22);
        Self {
            template,
            window,
            sent: 0,
            acknowledged: 0,
            arrived: 0,
            latencies,
            epoch: Instant::now(),
            last_stamp: 0,
            buffer,
            void,
        }
    }

    fn now(&self) -> u64 {
        self.epoch.elapsed().as_nanos() as u64
    }
}

enum Piece {
    Own(Range<usize>),
    Tail(Range<usize>),
}

#[derive(Default)]
struct Incoming {
    flags: u8,
    id: u64,
    total: u64,
    segment_len: usize,
    left: usize,
    opening: Vec<u8>,
}

pub struct Session {
    pub connection: Connection,
    /// The relay's segment MRU, on a session that sends.
    segment_mru: Option<usize>,
    next_id: u64,
    unacknowledged: usize,
    own: Vec<u8>,
    /// How much of `own` is in `pieces`.
    own_queued: usize,
    pieces: VecDeque<Piece>,
    /// The start of a message that the last read cut.
    partial: Vec<u8>,
    incoming: Incoming,
}

impl Session {
    pub fn new(connection: Connection, segment_mru: Option<usize>) -> Self {
        let (own, pieces, partial, incoming) = Default::default();
        Self {
            connection,
            segment_mru,
            next_id: 0,
            unacknowledged: 0,
            own,
            own_queued: 0,
            pieces,
            partial,
            incoming,
        }
    }

    /// Reads and writes about one batch. Gives whether there may be more to do without a new event.
    pub fn step(&mut self, traffic: &mut Traffic<'_>) -> Result<bool> {
        let more_to_read = self.read(traffic)?;
        if let Some(segment_mru) = self.segment_mru.filter(|_| self.pieces.is_empty()) {
            let (now, mut queued) = (traffic.now(), 0);
            while self.unacknowledged < traffic.window && queued < BATCH {
                traffic.last_stamp = now.max(traffic.last_stamp + 1);
                queued += self.queue_bundle(traffic.template, traffic.last_stamp, segment_mru);
                traffic.sent += 1;
            }
        }
        let all_written = self.write(traffic.template)?;
        Ok(more_to_read || all_written && self.segment_mru.is_some() && self.unacknowledged < traffic.window)
    }

    fn queue_bundle(&mut self, template: &Template, stamp: u64, segment_mru: usize) -> usize {
        let (head_len, len) = (template.head_len(), template.head_len() + template.tail.len());
        for start in (0..len).step_by(segment_mru) {
            let end = len.min(start + segment_mru);
            self.own.extend([
                XFER_SEGMENT,
                if start == 0 { START } else { 0 } | if end == len { END } else { 0 },
            ]);
            self.own.extend(self.next_id.to_be_bytes());
            if start == 0 {
                self.own.extend(0u32.to_be_bytes());
            }
            self.own.extend(((end - start) as u64).to_be_bytes());
            if start == 0 {
                template.write_head(stamp, &mut self.own);
            }
            let part = start.saturating_sub(head_len)..end - head_len;
            if let Some(short) = template.tail.get(part.clone()).filter(|bytes| bytes.len() <= COPY_LIMIT) {
                self.own.extend_from_slice(short);
            } else {
                self.queue_own();
                self.pieces.push_back(Piece::Tail(part));
            }
        }
        (self.next_id, self.unacknowledged) = (self.next_id + 1, self.unacknowledged + 1);
        len
    }

    fn queue_own(&mut self) {
        if self.own_queued < self.own.len() {
            self.pieces.push_back(Piece::Own(self.own_queued..self.own.len()));
            self.own_queued = self.own.len();
        }
    }

    /// Gives whether everything was written.
    fn write(&mut self, template: &Template) -> Result<bool> {
        self.queue_own();
        while !self.pieces.is_empty() {
            let slices = self.pieces.iter().take(64).map(|piece| match piece {
                Piece::Own(range) => self.own.get(range.clone()),
                Piece::Tail(range) => template.tail.get(range.clone()),
            });
            let slices: Option<Vec<_>> = slices.map(|slice| slice.map(IoSlice::new)).collect();
            let slices = anyhow::Context::context(slices, "a piece lies outside its buffer")?;
            let Some(mut written) = unless_blocked(self.connection.write_vectored(&slices))? else {
                return Ok(false);
            };
            while let Some(Piece::Own(range) | Piece::Tail(range)) = self.pieces.front_mut() {
                if written < range.len() {
                    range.start += written;
                    break;
                }
                written -= range.len();
                self.pieces.pop_front();
            }
        }
        self.own.clear();
        self.own_queued = 0;
        Ok(true)
    }

    /// Gives whether the socket may hold more.
    fn read(&mut self, traffic: &mut Traffic<'_>) -> Result<bool> {
        let mut taken = 0;
        while taken < 4 * BATCH {
            let Some((got, wanted)) = self.read_once(traffic)? else { return Ok(false) };
            if got < wanted && matches!(self.connection, Connection::Plain(_)) {
                return Ok(false);
            }
            taken += got;
        }
        Ok(true)
    }

    fn read_once(&mut self, traffic: &mut Traffic<'_>) -> Result<Option<(usize, usize)>> {
        let long = self.incoming.segment_len > COPY_LIMIT && matches!(self.connection, Connection::Plain(_));
        if long && self.incoming.left > 0 && self.incoming.opening.len() == OPENING_LEN {
            let wanted = self.incoming.left.min(traffic.void.len());
            let dropped = traffic
                .void
                .get_mut(..wanted)
                .and_then(|void| self.connection.discard(void))
                .context("no discarding")?;
            let Some(got) = unless_blocked(dropped)? else { return Ok(None) };
            self.take_data(got, traffic.now(), traffic);
            return Ok(Some((got, wanted)));
        }
        let mut buffer = std::mem::take(&mut traffic.buffer);
        let (kept, free) = buffer.split_at_mut(self.partial.len());
        kept.copy_from_slice(&self.partial);
        let wanted = if long { 512 } else { free.len() };
        let got = unless_blocked(self.connection.read(free.split_at_mut(wanted).0))?;
        if let Some(got) = got {
            self.parse(buffer.split_at(self.partial.len() + got).0, traffic)?;
        }
        traffic.buffer = buffer;
        Ok(got.map(|got| (got, wanted)))
    }

    fn parse(&mut self, mut bytes: &[u8], traffic: &mut Traffic<'_>) -> Result<()> {
        let now = traffic.now();
        while !bytes.is_empty() {
            if self.incoming.left > 0 {
                let (data, rest) = bytes.split_at(self.incoming.left.min(bytes.len()));
                let lacking = OPENING_LEN - self.incoming.opening.len();
                self.incoming.opening.extend_from_slice(data.split_at(lacking.min(data.len())).0);
                self.take_data(data.len(), now, traffic);
                bytes = rest;
            } else if let Some(rest) = self.parse_message(bytes, traffic)? {
                bytes = rest;
            } else {
                break;
            }
        }
        ensure!(bytes.len() < 1024, "the relay sent over 1 KiB of transfer extensions");
        self.partial.clear();
        self.partial.extend_from_slice(bytes);
        Ok(())
    }

    /// Gives what follows the message, or `None` if it is not all there.
    fn parse_message<'b>(&mut self, bytes: &'b [u8], traffic: &mut Traffic<'_>) -> Result<Option<&'b [u8]>> {
        Ok(match *bytes {
            [KEEPALIVE, ref rest @ ..] => {
                self.own.push(KEEPALIVE);
                Some(rest)
            }
            [XFER_ACK, flags, ref rest @ ..] => rest.get(16..).inspect(|_| {
                self.unacknowledged = self.unacknowledged.saturating_sub((flags & END).into());
                traffic.acknowledged += u64::from(flags & END);
            }),
            [XFER_SEGMENT, flags, ref rest @ ..] => self.parse_segment_head(flags, rest),
            [XFER_ACK | XFER_SEGMENT] | [] => None,
            [kind, ..] => bail!("the relay sent message type {kind}"),
        })
    }

    fn parse_segment_head<'b>(&mut self, flags: u8, bytes: &'b [u8]) -> Option<&'b [u8]> {
        let (id, mut rest) = bytes.split_first_chunk()?;
        if flags & START != 0 {
            let (extensions_len, extensions) = rest.split_first_chunk()?;
            rest = extensions.get(u32::from_be_bytes(*extensions_len) as usize..)?;
        }
        let (len, rest) = rest.split_first_chunk()?;
        let (incoming, len) = (&mut self.incoming, u64::from_be_bytes(*len));
        if flags & START != 0 {
            incoming.opening.clear();
            incoming.total = 0;
        }
        (incoming.flags, incoming.id, incoming.total) =
            (flags, u64::from_be_bytes(*id), incoming.total + len);
        (incoming.segment_len, incoming.left) = (len as usize, len as usize);
        Some(rest)
    }

    fn take_data(&mut self, len: usize, now: u64, traffic: &mut Traffic<'_>) {
        let incoming = &mut self.incoming;
        incoming.left -= len;
        if incoming.left > 0 {
            return;
        }
        self.own.extend([XFER_ACK, incoming.flags]);
        self.own.extend([incoming.id.to_be_bytes(), incoming.total.to_be_bytes()].as_flattened());
        if incoming.flags & END != 0
            && let Some(stamp) = traffic.template.stamp_of(&incoming.opening)
        {
            traffic.arrived += 1;
            traffic.latencies.push(now.saturating_sub(stamp));
        }
    }
}

fn unless_blocked(result: io::Result<usize>) -> Result<Option<usize>> {
    match result {
        Ok(0) => bail!("the relay closed a session"),
        Ok(count) => Ok(Some(count)),
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        Err(error) => Err(error.into()),
    }
}

//! Both directions of a TCP connection, and the account of what could not be read from them.

use std::net::SocketAddr;

use anyhow::Result;
use bpgate_tcpcl::Error;
use bytes::BytesMut;

use super::packet::Segment;
use super::reassembly::{Piece, Reassembly};
use super::transfers::{Losses, State, Transfers};
use super::{End, Route, Sink, Stamp};
use crate::input::InputBundle;
use crate::output::count;

pub struct Connection {
    directions: [Direction; 2],
    dialler: Option<SocketAddr>,
    pub last_packet: u64,
}

struct Direction {
    sender: SocketAddr,
    stream: Reassembly,
    reader: Reader,
}

#[derive(Default)]
struct Reader {
    transfers: Transfers,
    /// The latest packet that the stream so far depends on.
    stamp: Stamp,
    complete: Vec<(BytesMut, Stamp)>,
}

impl Reader {
    fn take(&mut self, piece: Piece, max_bundle: u64) {
        match piece {
            Piece::Data(data, stamp) => {
                self.stamp = self.stamp.max(stamp);
                self.transfers.feed(data, max_bundle, &mut |bytes| self.complete.push((bytes, self.stamp)));
            }
            Piece::Gap(len) => self.transfers.gap(len),
        }
    }
}

impl Connection {
    pub fn new(ends: [SocketAddr; 2]) -> Self {
        let direction =
            |sender| Direction { sender, stream: Reassembly::default(), reader: Reader::default() };
        Self { directions: ends.map(direction), dialler: None, last_packet: 0 }
    }

    pub fn held(&self) -> usize {
        self.directions.iter().map(|each| each.stream.held + each.reader.transfers.held()).sum()
    }

    /// Whether a segment opens a new connection between the same ports.
    pub fn is_superseded_by(&self, segment: &Segment) -> bool {
        let first = self
            .directions
            .iter()
            .find(|each| each.sender == segment.source)
            .and_then(|each| each.stream.first);
        segment.syn && first.is_some_and(|first| first != segment.sequence.wrapping_add(1))
    }

    pub fn take(&mut self, segment: &Segment, stamp: Stamp, sink: &mut Sink) -> Result<()> {
        self.last_packet = stamp.packet;
        if segment.syn {
            let dialler = if segment.acknowledged.is_none() { segment.source } else { segment.destination };
            self.dialler.get_or_insert(dialler);
        }
        for Direction { sender, stream, reader } in &mut self.directions {
            if *sender == segment.source {
                reader.transfers.from_start |= segment.syn;
                stream.take(segment, stamp, &mut |piece| reader.take(piece, sink.max_bundle));
            } else if let Some(sequence) = segment.acknowledged {
                stream.acknowledged(sequence);
            }
        }
        self.deliver(sink)
    }

    /// Gives up all that is held, for want of memory.
    pub fn release(&mut self, sink: &mut Sink) -> Result<()> {
        let [a, b] = &self.directions;
        sink.say(format!("{} <-> {}: too much is under way at once, so some is dropped", a.sender, b.sender));
        self.flush(sink)?;
        self.directions.iter_mut().for_each(|each| each.reader.transfers.abandon());
        Ok(())
    }

    pub fn close(mut self, sink: &mut Sink) -> Result<()> {
        self.flush(sink)?;
        self.directions.iter_mut().for_each(|each| each.reader.transfers.finish());
        let [a, b] = &self.directions;
        let both = [&a.reader.transfers, &b.reader.transfers];
        let is_tcpcl = both.iter().any(|each| each.version.is_some());
        if both.iter().any(|each| each.state == State::Tls) {
            sink.say(format!("{} <-> {} uses TLS, so its bundles cannot be read", a.sender, b.sender));
        } else if !is_tcpcl && both.iter().any(|each| each.state == State::NotTcpcl) {
            sink.not_tcpcl += 1;
        } else if !is_tcpcl && both.iter().any(|each| each.losses.joined_late) {
            sink.say(format!(
                "{} <-> {} began before the capture and shows no bundle: it is idle, uses TLS or is not TCPCL",
                a.sender, b.sender
            ));
        } else {
            for (from, to) in [(a, b), (b, a)] {
                let troubles = troubles(&from.reader.transfers, sink.max_bundle);
                if !troubles.is_empty() {
                    sink.say(format!("{} -> {}: {}", from.sender, to.sender, troubles.join("; ")));
                }
            }
        }
        Ok(())
    }

    fn flush(&mut self, sink: &mut Sink) -> Result<()> {
        for Direction { stream, reader, .. } in &mut self.directions {
            stream.flush(&mut |piece| reader.take(piece, sink.max_bundle));
        }
        self.deliver(sink)
    }

    fn deliver(&mut self, sink: &mut Sink) -> Result<()> {
        let complete = self.directions.each_mut().map(|each| std::mem::take(&mut each.reader.complete));
        let [a, b] = &self.directions;
        for ((from, to), bundles) in [(a, b), (b, a)].into_iter().zip(complete) {
            for (bytes, stamp) in bundles {
                let sender_dialled = self.dialler.map(|dialler| dialler == from.sender);
                (sink.visit)(InputBundle {
                    bytes,
                    origin: format!("{}, packet {}", sink.name, stamp.packet),
                    peer: from.end().node_id,
                    time: stamp.time,
                    route: Some(Route { sender: from.end(), receiver: to.end(), sender_dialled }),
                    ..InputBundle::default()
                })?;
            }
        }
        Ok(())
    }
}

impl Direction {
    fn end(&self) -> End {
        End { address: self.sender, node_id: self.reader.transfers.node_id.clone() }
    }
}

fn troubles(transfers: &Transfers, max_bundle: u64) -> Vec<String> {
    let Losses { joined_late, gaps, missing_bytes, skipped_bytes, unfinished, oversize, broken } =
        &transfers.losses;
    let troubles = [
        joined_late
            .then(|| "the session began before the capture, so the sender's node ID is unknown".into()),
        (transfers.state == State::NotTcpcl).then(|| Error::NotTcpcl.to_string()),
        (*gaps > 0).then(|| {
            format!("the capture misses {} in {}", count(*missing_bytes, "byte"), count(*gaps, "gap"))
        }),
        broken.as_ref().map(|error| format!("the stream is broken ({error})")),
        (*unfinished > 0).then(|| format!("{} left out", count(*unfinished, "incomplete transfer"))),
        (*oversize > 0)
            .then(|| format!("{} over {} left out", count(*oversize, "transfer"), count(max_bundle, "byte"))),
        (*skipped_bytes > 0).then(|| format!("{} skipped", count(*skipped_bytes, "byte"))),
    ];
    troubles.into_iter().flatten().collect()
}

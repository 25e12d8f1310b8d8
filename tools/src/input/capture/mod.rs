//! The bundles in a pcap or pcapng capture of TCPCL sessions, read as a stream.
//!
//! `file` yields frames, `packet` finds their TCP segments, `reassembly` puts each direction in order, and
//! `transfers` reads TCPCL from it. `connection` joins the two directions and says what could not be read.

mod connection;
mod file;
mod packet;
mod reassembly;
mod transfers;

use std::collections::{BTreeMap, HashMap};
use std::io::Read;
use std::net::SocketAddr;

use anyhow::Result;
use bpgate_bundle::{DtnTime, Eid};

use super::{Notices, Visit};
use crate::output::count;
use connection::Connection;
pub use file::Format;
use packet::{Segment, Unread};

const MAX_CONNECTIONS: usize = 32_768;
/// Unfinished transfers and early segments, over all connections, besides one bundle of the largest size.
const MAX_HELD: usize = 512 << 20;

/// The session that carried a bundle.
#[derive(Debug, Clone)]
pub struct Route {
    pub sender: End,
    pub receiver: End,
    /// `None` where the capture lacks the TCP handshake.
    pub sender_dialled: Option<bool>,
}

#[derive(Debug, Clone)]
pub struct End {
    pub address: SocketAddr,
    pub node_id: Option<Eid>,
}

/// Where and when a packet was captured.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Stamp {
    /// From 1, as Wireshark counts.
    packet: u64,
    time: Option<DtnTime>,
}

/// Where connections put their bundles and their troubles.
struct Sink<'a> {
    name: &'a str,
    max_bundle: u64,
    notices: &'a mut Notices,
    visit: Visit<'a>,
    not_tcpcl: u64,
}

impl Sink<'_> {
    fn say(&mut self, notice: impl std::fmt::Display) {
        self.notices.push(format!("{}: {notice}", self.name));
    }
}

pub fn read<'a>(
    format: Format,
    source: impl Read,
    name: &'a str,
    max_bundle: u64,
    notices: &'a mut Notices,
    visit: Visit<'a>,
) -> Result<()> {
    let mut sink = Sink { name, max_bundle, notices, visit, not_tcpcl: 0 };
    let mut connections = Connections::default();
    let mut unread = BTreeMap::<Unread, u64>::new();
    let damage = file::frames(format, source, |frame| match packet::segment(frame.link_type, frame.data) {
        Ok(Some(segment)) => {
            if segment.cut_short {
                *unread.entry(Unread::CutShort).or_default() += 1;
            }
            connections.take(&segment, frame.stamp, &mut sink)
        }
        Ok(None) => Ok(()),
        Err(why) => {
            *unread.entry(why).or_default() += 1;
            Ok(())
        }
    })?;
    if let Some(damage) = damage {
        sink.say(damage);
    }
    for (why, packets) in unread {
        sink.say(format!("{}: {why}", count(packets, "packet")));
    }
    connections.close_oldest(usize::MAX, &mut sink)?;
    if sink.not_tcpcl > 0 {
        sink.say(format!(
            "passed over {} of other protocols than TCPCL",
            count(sink.not_tcpcl, "TCP connection")
        ));
    }
    Ok(())
}

/// A connection stays after its FIN, so that a late retransmission is not taken for a new session.
#[derive(Default)]
struct Connections {
    by_ends: HashMap<[SocketAddr; 2], Connection>,
    held: usize,
}

impl Connections {
    fn take(&mut self, segment: &Segment, stamp: Stamp, sink: &mut Sink) -> Result<()> {
        let mut ends = [segment.source, segment.destination];
        ends.sort();
        let connection = self.by_ends.entry(ends).or_insert_with(|| Connection::new(ends));
        self.held -= connection.held();
        if connection.is_superseded_by(segment) {
            std::mem::replace(connection, Connection::new(ends)).close(sink)?;
        }
        connection.take(segment, stamp, sink)?;
        self.held += connection.held();
        while self.held.saturating_sub(MAX_HELD) as u64 > sink.max_bundle
            && let Some(largest) = self.by_ends.values_mut().max_by_key(|connection| connection.held())
        {
            self.held -= largest.held();
            largest.release(sink)?;
        }
        if self.by_ends.len() > MAX_CONNECTIONS {
            self.close_oldest(MAX_CONNECTIONS / 2, sink)?;
        }
        Ok(())
    }

    fn close_oldest(&mut self, amount: usize, sink: &mut Sink) -> Result<()> {
        let mut by_age: Vec<_> = self.by_ends.iter().map(|(ends, each)| (each.last_packet, *ends)).collect();
        by_age.sort_unstable();
        for connection in by_age.iter().take(amount).filter_map(|(_, ends)| self.by_ends.remove(ends)) {
            self.held -= connection.held();
            connection.close(sink)?;
        }
        Ok(())
    }
}

//! A closed-loop load for any TCPCLv4 relay. One thread runs the senders and the sink, so it takes one core.

mod connection;
mod handshake;
mod session;
mod template;

use std::net::{SocketAddr, TcpListener};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use openssl::ssl::SslContext;
use session::{Session, Traffic};
pub use template::Protection;
use template::Template;

use crate::figures::Sample;
use crate::usage;

pub const SENDER: &str = "ipn:1.0";
pub const SINK: &str = "ipn:3.0";
pub const WINDOW: usize = 64;
const LEAST_BUNDLES: u64 = 10;
const LEAST_WARM_UP: Duration = Duration::from_millis(100);
const DRAIN_LIMIT: Duration = Duration::from_secs(30);

pub struct Tls {
    pub sender: SslContext,
    pub sink: SslContext,
}

/// Where the relay is, and where it forwards to.
pub struct Ends<'a> {
    pub relay: SocketAddr,
    pub sink: &'a TcpListener,
    pub tls: Option<&'a Tls>,
    pub pids: &'a [u32],
}

pub struct Load<'a> {
    pub size: usize,
    pub protection: &'a Protection,
    /// The most transfers that one session has unacknowledged.
    pub window: usize,
    pub sessions: usize,
    pub interval: Duration,
}

impl Load<'_> {
    /// A warm-up, the measured interval and a drain. Fails unless every bundle sent reaches the sink.
    pub fn run(&self, ends: &Ends<'_>) -> Result<Sample> {
        Ok(self.connect(ends)?.run(ends.pids)?.sample)
    }

    pub fn connect(&self, ends: &Ends<'_>) -> Result<Connected> {
        Ok(Connected {
            template: Template::new(self.size, self.protection)?,
            sessions: handshake::establish(ends, self.sessions)?,
            window: self.window,
            interval: self.interval,
        })
    }
}

/// A load whose sessions are up.
pub struct Connected {
    template: Template,
    sessions: Vec<Session>,
    window: usize,
    interval: Duration,
}

pub struct Run {
    pub sample: Sample,
    /// Of each bundle, in nanoseconds, the shortest first.
    pub latencies: Vec<u64>,
}

impl Connected {
    pub fn run(self, pids: &[u32]) -> Result<Run> {
        let mut engine = Engine::new(self.sessions, Traffic::new(&self.template, self.window))?;
        let idle_bytes = usage::resident_memory(pids)? as f64;

        engine.run_for(LEAST_WARM_UP.max(self.interval / 4), |_| false)?;
        engine.traffic.latencies.clear();
        let (started, cpu_before, arrived_before) =
            (Instant::now(), usage::cpu_time(pids)?, engine.traffic.arrived);
        engine.run_for(self.interval, |_| false)?;
        // A few bundles make no rate.
        engine.run_for(DRAIN_LIMIT, |traffic| traffic.arrived >= arrived_before + LEAST_BUNDLES)?;
        let (elapsed, cpu) = (started.elapsed(), usage::cpu_time(pids)? - cpu_before);
        let (count, loaded_bytes) =
            ((engine.traffic.arrived - arrived_before) as f64, usage::resident_memory(pids)? as f64);
        let mut latencies = std::mem::take(&mut engine.traffic.latencies);

        engine.traffic.window = 0;
        engine.run_for(DRAIN_LIMIT, |traffic| {
            traffic.arrived >= traffic.sent && traffic.acknowledged >= traffic.sent
        })?;
        let Traffic { sent, arrived, .. } = engine.traffic;
        ensure!(arrived == sent && count > 0.0, "{sent} bundles were sent and {arrived} arrived");

        latencies.sort_unstable();
        let percentile = |percent: usize| {
            latencies.get(latencies.len() * percent / 100).map_or(f64::NAN, |&nanos| nanos as f64 / 1e3)
        };
        let sample = Sample {
            bundles_per_second: count / elapsed.as_secs_f64(),
            cpu_us: cpu.as_secs_f64() * 1e6 / count,
            latency_p50_us: percentile(50),
            latency_p99_us: percentile(99),
            idle_bytes,
            loaded_bytes,
        };
        Ok(Run { sample, latencies })
    }
}

struct Engine<'a> {
    poll: Poll,
    sessions: Vec<Session>,
    traffic: Traffic<'a>,
}

impl<'a> Engine<'a> {
    fn new(sessions: Vec<Session>, traffic: Traffic<'a>) -> Result<Self> {
        let poll = Poll::new()?;
        for (place, session) in sessions.iter().enumerate() {
            let socket = session.connection.socket();
            socket.set_nonblocking(true)?;
            poll.registry().register(
                &mut SourceFd(&socket.as_raw_fd()),
                Token(place),
                Interest::READABLE | Interest::WRITABLE,
            )?;
        }
        Ok(Self { poll, sessions, traffic })
    }

    fn run_for(&mut self, limit: Duration, done: impl Fn(&Traffic<'_>) -> bool) -> Result<()> {
        let (deadline, mut events) = (Instant::now() + limit, Events::with_capacity(256));
        // Sessions that stopped before their socket did, to give the others a turn.
        let (mut unfinished, mut ready) = (Vec::new(), Vec::new());
        while !done(&self.traffic) && Instant::now() < deadline {
            let patience = if unfinished.is_empty() { Duration::from_millis(10) } else { Duration::ZERO };
            self.poll.poll(&mut events, Some(patience))?;
            ready.append(&mut unfinished);
            ready.extend(events.iter().map(|event| event.token().0));
            ready.sort_unstable();
            ready.dedup();
            for place in ready.drain(..) {
                if let Some(session) = self.sessions.get_mut(place)
                    && session.step(&mut self.traffic)?
                {
                    unfinished.push(place);
                }
            }
        }
        // Registering again raises their events again.
        for (place, session) in
            unfinished.into_iter().filter_map(|place| Some((place, self.sessions.get(place)?)))
        {
            let socket = session.connection.socket().as_raw_fd();
            self.poll.registry().reregister(
                &mut SourceFd(&socket),
                Token(place),
                Interest::READABLE | Interest::WRITABLE,
            )?;
        }
        Ok(())
    }
}

//! A session with a caller around it.

use std::time::{Duration, Instant};

use bpgate_tcpcl::{Config, Error, Event, Inbound, Outbound, Parameters, Role, Session, TlsPolicy, Version};

pub const MRU: u64 = 1 << 20;

pub fn parameters(node_id: &str) -> Parameters {
    Parameters { node_id: node_id.into(), keepalive: 30, segment_mru: MRU, transfer_mru: MRU }
}

/// Bytes from hex digits, spaced as the fields are.
pub fn wire(digits: &str) -> Vec<u8> {
    hex::decode(digits.split_whitespace().collect::<String>()).unwrap()
}

/// A version 4 contact header and SESS_INIT: keepalive 30, MRUs of 1 MiB, `ipn:1.0`.
pub const V4_GREETING: &str =
    "64746e21 04 00  07 001e 0000000000100000 0000000000100000 0007 69706e3a312e30 00000000";

pub struct End {
    pub session: Session,
    pub events: Vec<Event>,
    pub received: Vec<(Inbound, Vec<u8>)>,
    pub error: Option<Error>,
    /// Acknowledge each transfer as it completes.
    pub eager: bool,
    now: Instant,
    input: Vec<u8>,
    output: Vec<u8>,
    partial: Vec<u8>,
}

impl End {
    pub fn new(role: Role, version: Option<Version>) -> Self {
        Self::with(Config { role, version, tls: TlsPolicy::Never })
    }

    pub fn with(config: Config) -> Self {
        let now = Instant::now();
        let (events, received, input, output, partial) = Default::default();
        Self {
            session: Session::new(config, now),
            events,
            received,
            error: None,
            eager: false,
            now,
            input,
            output,
            partial,
        }
    }

    /// A passive end that has been greeted, and whose own greeting is out of the way.
    pub fn greeted(greeting: &str) -> Self {
        let mut end = Self::new(Role::Passive, None);
        end.session.announce(parameters("ipn:2.0"));
        end.hear(greeting);
        assert!(end.session.is_open());
        end.take_output();
        end.events.clear();
        end
    }

    pub fn joined(version: Version, passive_says: Parameters) -> (Self, Self) {
        let (mut active, mut passive) =
            (Self::new(Role::Active, Some(version)), Self::new(Role::Passive, None));
        active.session.announce(parameters("ipn:1.0"));
        passive.session.announce(passive_says);
        exchange(&mut active, &mut passive, usize::MAX);
        active.events.clear();
        passive.events.clear();
        (active, passive)
    }

    pub fn hear(&mut self, digits: &str) {
        self.feed(&wire(digits));
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
        loop {
            if let Some(left) = self.session.data_expected() {
                let length = left.min(self.input.len() as u64) as usize;
                self.partial.extend(self.input.drain(..length));
                if let Some(transfer) = self.session.data_received(length) {
                    self.received.push((transfer, std::mem::take(&mut self.partial)));
                    if self.eager {
                        self.session.acknowledge(transfer);
                    }
                }
            }
            let (used, event) = self.session.receive(&self.input).unwrap_or_else(|error| {
                self.error = Some(error);
                (0, None)
            });
            self.input.drain(..used);
            match event {
                None => return,
                Some(Event::Segment { first: true, .. }) => self.partial.clear(),
                Some(Event::Segment { .. }) => {}
                Some(event) => self.events.push(event),
            }
        }
    }

    pub fn send(&mut self, mut data: &[u8]) -> Outbound {
        self.session.write_control(&mut self.output);
        let transfer = self.session.begin_transfer(data.len() as u64).unwrap();
        while let Some(length) = self.session.write_segment_header(&mut self.output) {
            self.output.extend_from_slice(data.split_off(..length).unwrap());
        }
        transfer
    }

    pub fn take_output(&mut self) -> Vec<u8> {
        self.session.write_control(&mut self.output);
        std::mem::take(&mut self.output)
    }

    #[track_caller]
    pub fn expect_output(&mut self, digits: &str) {
        assert_eq!(hex::encode(self.take_output()), hex::encode(wire(digits)));
    }

    /// Lets time pass, minding only the deadline that the session gives.
    pub fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.session.set_time(self.now);
        if self.session.deadline().is_some_and(|deadline| deadline <= self.now) {
            self.error = self.error.take().or(self.session.check_timers().err());
        }
    }

    pub fn bundles(&self) -> Vec<&[u8]> {
        self.received.iter().map(|(_, bundle)| bundle.as_slice()).collect()
    }
}

/// Carries bytes both ways, in pieces of the given size, until both ends are silent.
pub fn exchange(one: &mut End, other: &mut End, piece: usize) {
    loop {
        let (there, back) = (one.take_output(), other.take_output());
        if there.is_empty() && back.is_empty() {
            return;
        }
        there.chunks(piece).for_each(|bytes| other.feed(bytes));
        back.chunks(piece).for_each(|bytes| one.feed(bytes));
    }
}

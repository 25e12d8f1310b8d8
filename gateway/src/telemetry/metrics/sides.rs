//! The series of one side of a link, and of the bundles that arrive from it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use bpgate_bundle::Reason;
use bpgate_policy::Record;
use prometheus::{Histogram, IntCounter, IntGauge};

use super::Metrics;
use crate::telemetry::{Event, Limit, Observer};

const REASONS: [u64; 9] = [1, 8, 9, 10, 12, 13, 14, 15, 16];
/// The limits that the engine keeps, as [`Record::limit`] names them.
const BUNDLE_LIMITS: [&str; 3] = ["blocks", "nesting", "work"];

pub struct DirectionMetrics {
    pub link: String,
    pub from: String,
    pub to: String,
    pub processing: Histogram,
    pub faults: IntCounter,
    pub delivered: IntCounter,
    pub(super) index: usize,
    rejections: [IntCounter; REASONS.len()],
    last_update: IntGauge,
}

impl DirectionMetrics {
    /// `index` counts the gateway's directions from zero.
    pub fn new(metrics: &Metrics, index: usize, labels @ [link, from, to]: [&str; 3]) -> Self {
        Self {
            link: link.into(),
            from: from.into(),
            to: to.into(),
            processing: metrics.processing.with_label_values(&labels),
            faults: metrics.faults.with_label_values(&labels),
            delivered: metrics.delivered.with_label_values(&labels),
            index,
            rejections: REASONS
                .map(|reason| metrics.rejections.with_label_values(&[link, from, to, &reason.to_string()])),
            last_update: metrics.last_update.with_label_values(&labels),
        }
    }

    pub(super) fn labels(&self) -> [&str; 3] {
        [&self.link, &self.from, &self.to]
    }

    /// The bundles forwarded and rejected so far.
    pub fn totals(&self) -> [u64; 2] {
        let rejected: u64 = self.rejections.iter().map(IntCounter::get).sum();
        let evaluated = self.processing.get_sample_count();
        [evaluated.saturating_sub(rejected), rejected]
    }

    pub(super) fn count_rejection(&self, metrics: &Metrics, record: &Record) {
        let Reason(reason) = record.reason.unwrap_or(Reason::NO_INFORMATION);
        match REASONS.iter().zip(&self.rejections).find(|(known, _)| **known == reason) {
            Some((_, counter)) => counter.inc(),
            None => {
                let [link, from, to] = self.labels();
                metrics.rejections.with_label_values(&[link, from, to, &reason.to_string()]).inc()
            }
        }
        if let Some(limit) = record.limit {
            metrics.limits.with_label_values(&[self.link.as_str(), &self.from, limit]).inc();
        }
    }

    pub(super) fn note_update(&self, unix_seconds: u64) {
        // A store on every bundle would pass the cache line from core to core.
        if self.last_update.get() != unix_seconds as i64 {
            self.last_update.set(unix_seconds as i64);
        }
    }
}

pub struct SideMetrics {
    pub link: String,
    pub zone: String,
    metrics: Arc<Metrics>,
    sessions: IntGauge,
    handshake_failures: IntCounter,
    oversize: IntCounter,
    reconnects: IntCounter,
    /// By the gateway, by the peer, and by the peer after its ack.
    refusals: [IntCounter; 3],
    /// How many sessions fit each description.
    peers: Mutex<BTreeMap<String, usize>>,
}

impl SideMetrics {
    pub fn new(metrics: &Arc<Metrics>, labels @ [link, zone]: [&str; 2]) -> Self {
        for limit in Limit::ALL.map(Limit::label).into_iter().chain(BUNDLE_LIMITS) {
            metrics.limits.with_label_values(&[link, zone, limit]);
        }
        Self {
            link: link.into(),
            zone: zone.into(),
            metrics: Arc::clone(metrics),
            sessions: metrics.sessions.with_label_values(&labels),
            handshake_failures: metrics.handshake_failures.with_label_values(&labels),
            oversize: metrics.oversize.with_label_values(&labels),
            reconnects: metrics.reconnects.with_label_values(&labels),
            refusals: ["gateway", "peer", "peer_after_ack"]
                .map(|by| metrics.refusals.with_label_values(&[link, zone, by])),
            peers: Mutex::default(),
        }
    }

    pub fn sessions(&self) -> i64 {
        self.sessions.get()
    }

    /// Up to `most` descriptions of peers, each with its number of sessions.
    pub fn peers(&self, most: usize) -> Vec<(String, usize)> {
        let peers = self.peers.lock().unwrap_or_else(PoisonError::into_inner);
        peers.iter().take(most).map(|(peer, sessions)| (peer.clone(), *sessions)).collect()
    }

    fn change_sessions(&self, peer: String, change: isize) {
        let mut peers = self.peers.lock().unwrap_or_else(PoisonError::into_inner);
        let sessions = peers.remove(&peer).unwrap_or(0).saturating_add_signed(change);
        if sessions > 0 {
            peers.insert(peer, sessions);
        }
        self.sessions.add(change as i64);
    }
}

impl Observer for SideMetrics {
    fn observe(&self, event: &Event<'_>) {
        let [by_gateway, by_peer, after_ack] = &self.refusals;
        match event {
            Event::SessionUp(peer) => self.change_sessions(peer.to_string(), 1),
            Event::SessionDown { peer, .. } => self.change_sessions(peer.to_string(), -1),
            Event::HandshakeFailed { .. } => self.handshake_failures.inc(),
            Event::Limit { limit, .. } => {
                self.metrics.limits.with_label_values(&[self.link.as_str(), &self.zone, limit.label()]).inc()
            }
            Event::Oversize { .. } => self.oversize.inc(),
            Event::Declined { .. } => by_gateway.inc(),
            Event::NextHopRefused { late: false, .. } => by_peer.inc(),
            Event::NextHopRefused { late: true, .. } => after_ack.inc(),
            Event::Reconnected(_) => self.reconnects.inc(),
            Event::NoAcks(_) => {}
        }
    }
}

//! One side of a running link: what all its sessions share.

use std::sync::Arc;

use bpgate_config::{LinkLimits, OnOversize};
use bpgate_tcpcl::Parameters;

use super::addresses::DeadAddresses;
use super::budget::Account;
use super::{FilterFactory, Resources};
use crate::telemetry::{Event, EventLog, Limit, Observer};
use crate::transport::connection::{Connection, Failure, Options};
use crate::transport::{Network, TlsSource};

/// A side's configuration, and the parts of the gateway that serve it.
pub struct SideSetup {
    pub config: bpgate_config::Side,
    pub tls: Option<TlsSource>,
    /// For the bundles that arrive from this side.
    pub filter: Arc<dyn FilterFactory>,
    pub observer: Arc<dyn Observer>,
}

pub(super) struct Side {
    link: String,
    pub(super) config: bpgate_config::Side,
    pub(super) tls: Option<TlsSource>,
    pub(super) filter: Arc<dyn FilterFactory>,
    /// With this side's own timers in place of the common ones.
    pub(super) limits: LinkLimits,
    pub(super) network: Network,
    /// Pays for what arrives from this side.
    pub(super) account: Account,
    pub(super) dead: DeadAddresses,
    observer: Arc<dyn Observer>,
    log: EventLog,
}

impl Side {
    pub(super) fn new(link: &str, setup: SideSetup, resources: &Resources) -> Self {
        let SideSetup { config, tls, filter, observer } = setup;
        let (network, account, all) =
            (resources.network.clone(), resources.budget.account(), resources.limits);
        let (stall, handshake) =
            (config.stall.unwrap_or(all.stall), config.handshake.unwrap_or(all.handshake));
        let limits = LinkLimits { stall, handshake, ..all };
        Self {
            link: link.into(),
            config,
            tls,
            filter,
            limits,
            network,
            account,
            dead: DeadAddresses::default(),
            observer,
            log: EventLog::default(),
        }
    }

    pub(super) fn options(&self) -> Options {
        let tls: Option<Arc<_>> = self.tls.as_ref().map(|current| current());
        Options { version: self.config.version, tls, time_limit: self.limits.handshake }
    }

    pub(super) fn discards_oversize(&self) -> bool {
        self.config.on_oversize == OnOversize::Discard
    }

    pub(super) fn max_bundle(&self) -> u64 {
        self.limits.max_bundle.min(self.account.largest() as u64)
    }

    /// Tells a peer on this side who it is speaking to and what it may send, given the peer on the other side.
    pub(super) fn announce(&self, connection: &mut Connection, other: Option<&Parameters>) {
        let node_id = match &self.config.announce {
            Some(node_id) => node_id.to_string(),
            None => other.map(|other| other.node_id.clone()).unwrap_or_default(),
        };
        let next_hop = other.map_or(u64::MAX, |other| other.transfer_mru);
        let headroom = self.filter.headroom().min(next_hop / 2);
        // Never zero, which HDTN would divide by.
        let transfer_mru = self.max_bundle().min(next_hop - headroom).max(1);
        // Data is streamed, so a segment may be as long as a transfer. HDTN aborts where the two are far apart.
        let segment_mru = transfer_mru;
        if self.discards_oversize() {
            connection.session.take_oversize_transfers();
        }
        connection.announce(Parameters {
            node_id,
            keepalive: self.config.keepalive,
            segment_mru,
            transfer_mru,
        });
    }

    pub(super) fn report(&self, event: Event<'_>) {
        self.log.write(&self.link, &self.config.zone, &event);
        self.observer.observe(&event);
    }

    pub(super) fn report_limit(&self, limit: Limit, detail: &str) {
        self.report(Event::Limit { limit, detail });
    }

    pub(super) fn report_failure(&self, address: &str, failure: &Failure) {
        if let Failure::TimedOut(_) = failure {
            self.report_limit(Limit::Handshake, &format!("{address}: {failure}"));
        }
        self.report(Event::HandshakeFailed { address, cause: &failure.to_string() });
    }
}

//! Counts accepted connections, overall and by address.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bpgate_config::LinkLimits;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::telemetry::Limit;

/// How many connections over a limit are being told so at a time. Any more are just closed.
const MAX_TURNED_AWAY: usize = 64;

pub(super) struct Admission {
    sessions: Arc<Semaphore>,
    turned_away: Arc<Semaphore>,
    per_address: usize,
    addresses: Mutex<HashMap<IpAddr, usize>>,
}

/// A connection's slot, either among the sessions or among those to be turned away.
pub(super) struct Slot {
    admission: Arc<Admission>,
    permit: OwnedSemaphorePermit,
    address: Option<IpAddr>,
    exceeded: Option<Limit>,
}

impl Admission {
    pub(super) fn new(limits: &LinkLimits) -> Arc<Self> {
        Arc::new(Self {
            sessions: Arc::new(Semaphore::new(limits.sessions.min(Semaphore::MAX_PERMITS))),
            turned_away: Arc::new(Semaphore::new(MAX_TURNED_AWAY)),
            per_address: limits.sessions_per_address,
            addresses: Mutex::default(),
        })
    }

    /// `None` where there is no slot even to be turned away.
    pub(super) fn enter(self: &Arc<Self>) -> Option<Slot> {
        let (permit, exceeded) = match self.sessions.clone().try_acquire_owned() {
            Ok(permit) => (permit, None),
            Err(_) => (self.turned_away.clone().try_acquire_owned().ok()?, Some(Limit::Sessions)),
        };
        Some(Slot { admission: self.clone(), permit, address: None, exceeded })
    }

    fn addresses(&self) -> MutexGuard<'_, HashMap<IpAddr, usize>> {
        self.addresses.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A limit that a connection exceeds, and whether it can be told so.
pub(super) struct Exceeded {
    pub(super) limit: Limit,
    pub(super) can_notify: bool,
}

impl Slot {
    /// Counts the connection against its address, which a PROXY header may only now have told.
    pub(super) fn claim(&mut self, address: IpAddr) -> Result<(), Exceeded> {
        if let Some(limit) = self.exceeded {
            return Err(Exceeded { limit, can_notify: true });
        }
        // One IPv6 host commonly has a whole /64.
        let address = match address {
            IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
            v4 => v4,
        };
        let mut addresses = self.admission.addresses();
        if addresses.get(&address).copied().unwrap_or(0) >= self.admission.per_address {
            // Those over this limit must not use up the slots of other addresses while they are turned away.
            let permit = self.admission.turned_away.clone().try_acquire_owned();
            let can_notify = permit.map(|permit| self.permit = permit).is_ok();
            return Err(Exceeded { limit: Limit::SessionsPerAddress, can_notify });
        }
        *addresses.entry(address).or_default() += 1;
        self.address = Some(address);
        Ok(())
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let Some(address) = self.address else { return };
        if let Entry::Occupied(mut count) = self.admission.addresses().entry(address) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}

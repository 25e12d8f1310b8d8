//! The claims of one session. Those for bundles that are still queued are asked for early, so that a session does
//! not wait for one round trip to Redis after another.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bpgate_policy::engine::ReplayId;
use bpgate_tools::replay::{Replay, ReplayKey};

use super::redis::Answer;
use super::{Claim, ReplayGuard, Sighting, Store, lock};

/// How often a bundle asks again while another replica has a copy in flight.
const POLL: Duration = Duration::from_millis(50);

pub(in crate::filter) enum ReplayCheck {
    First(Box<Claim>),
    Replay(Replay),
    /// The bundle is to be evaluated again once `until` completes, with the claim that it gives.
    Wait {
        until: Pin<Box<dyn Future<Output = Option<Box<Claim>>> + Send>>,
        /// It waits for the next hop's ack of a copy that this process has sent.
        for_original: bool,
    },
}

pub(in crate::filter) struct SessionClaims {
    guard: Arc<ReplayGuard>,
    early: Mutex<Early>,
}

#[derive(Default)]
struct Early {
    /// One for each bundle that is queued, in order.
    claims: VecDeque<Option<Box<Claim>>>,
    /// The first bundle waits for something that may itself wait for one of these claims.
    is_paused: bool,
}

impl SessionClaims {
    pub fn new(guard: &Arc<ReplayGuard>) -> Arc<Self> {
        Arc::new(Self { guard: Arc::clone(guard), early: Mutex::default() })
    }

    /// Notes that a bundle is queued. If an early claim is of use, `evaluate` is asked what it is to be for.
    pub fn look_ahead(&self, to: &str, evaluate: impl FnOnce() -> Option<ReplayId>) {
        if !self.is_shared() {
            return;
        }
        let is_useful = self.guard.health.is_up() && !lock(&self.early).is_paused;
        let sighting =
            is_useful.then(evaluate).flatten().map(|id| self.guard.claim(ReplayKey::new(to, &id), &id, true));
        let claim = if let Some(Sighting::First(claim)) = sighting { Some(claim) } else { None };
        lock(&self.early).claims.push_back(claim);
    }

    /// The early claim of the bundle whose turn has come.
    #[inline]
    pub fn next_early(&self) -> Option<Box<Claim>> {
        if !self.is_shared() {
            return None;
        }
        let mut early = lock(&self.early);
        early.is_paused = false;
        early.claims.pop_front().flatten()
    }

    /// Gives the early claims up until the next bundle's turn. Two sessions could otherwise each wait for a claim
    /// that the other holds further back.
    pub fn pause(&self) {
        let mut early = lock(&self.early);
        early.is_paused = true;
        early.claims.iter_mut().for_each(|claim| *claim = None);
    }

    /// `held` is the claim that the bundle has from before, if any.
    pub fn check(
        self: &Arc<Self>,
        to: &str,
        id: &ReplayId,
        enforced: bool,
        held: Option<Box<Claim>>,
    ) -> ReplayCheck {
        let key = ReplayKey::new(to, id);
        let held = held.filter(|claim| claim.is_for(key, id.forget_after, enforced));
        if enforced && !self.guard.health.is_up() {
            let guard = Arc::clone(&self.guard);
            return self.wait_for(async move { guard.health.up().await }, held, false);
        }
        let mut claim = match held.map_or_else(|| self.guard.claim(key, id, enforced), Sighting::First) {
            Sighting::First(claim) => claim,
            Sighting::Replay(replay) => return ReplayCheck::Replay(replay),
            Sighting::InFlight(original) => return self.wait_for(original.outcome(), None, true),
        };
        match claim.answer() {
            Some(Answer::Granted) => ReplayCheck::First(claim),
            Some(Answer::Replay(replay)) => ReplayCheck::Replay(replay),
            Some(Answer::Taken) | None => {
                ReplayCheck::Wait { until: Box::pin(Arc::clone(self).answered(claim)), for_original: false }
            }
        }
    }

    fn wait_for(
        &self,
        event: impl Future<Output = ()> + Send + 'static,
        claim: Option<Box<Claim>>,
        for_original: bool,
    ) -> ReplayCheck {
        self.pause();
        let until = Box::pin(async move {
            event.await;
            claim
        });
        ReplayCheck::Wait { until, for_original }
    }

    /// Waits until the shared store grants the claim, or finds a replay.
    async fn answered(self: Arc<Self>, mut claim: Box<Claim>) -> Option<Box<Claim>> {
        let shared = claim.shared()?;
        while shared.answered().await == Answer::Taken {
            self.pause();
            tokio::time::sleep(POLL).await;
            shared.ask_again();
        }
        Some(claim)
    }

    #[inline]
    fn is_shared(&self) -> bool {
        matches!(self.guard.store, Store::Redis(_))
    }
}

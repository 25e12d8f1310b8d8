//! A rule's `rate`. Unlike a token bucket, it can admit a bundle that is larger than a whole period's allowance.

use std::time::{Duration, Instant};

use bpgate_policy::rules::{Pace, Rate};
use tokio::sync::Mutex;

use crate::clock;

/// Far enough for any use, and near enough that adding it to an instant cannot overflow.
const LONGEST: Duration = Duration::from_secs(100 * 365 * 86_400);

pub(super) struct Pacer {
    rate: Rate,
    /// The lock is fair, and is held while waiting: sessions take turns, and one that leaves has used nothing.
    meters: Mutex<Meters>,
}

/// For bundles and for bytes: when the rate will have caught up with all that was admitted.
struct Meters([Instant; 2]);

impl Pacer {
    pub(super) fn new(rate: Rate) -> Self {
        Self { rate, meters: Mutex::new(Meters([clock::now(); 2])) }
    }

    pub(super) fn rate(&self) -> Rate {
        self.rate
    }

    pub(super) fn admits_now(&self, size: usize) -> bool {
        self.meters.try_lock().is_ok_and(|mut meters| meters.admit(self.rate, size, clock::now()).is_ok())
    }

    pub(super) async fn wait_for_turn(&self, size: usize) {
        let mut meters = self.meters.lock().await;
        while let Err(earliest) = meters.admit(self.rate, size, clock::now()) {
            tokio::time::sleep_until(earliest.into()).await;
        }
    }
}

impl Meters {
    /// Charges for a bundle, or says when to ask again. One period's allowance may come as a burst.
    fn admit(&mut self, rate: Rate, size: usize, now: Instant) -> Result<(), Instant> {
        let charges = [(rate.bundles, 1), (rate.bytes, size)]
            .map(|(pace, amount)| pace.map(|pace| (cost(pace, amount), pace.period)).unwrap_or_default());
        let waits = self.0.iter().zip(charges).map(|(paid, (cost, period))| {
            paid.saturating_duration_since(now).saturating_sub(period.saturating_sub(cost))
        });
        if let Some(wait) = waits.max().filter(|wait| !wait.is_zero()) {
            return Err(now + wait);
        }
        self.0.iter_mut().zip(charges).for_each(|(paid, (cost, _))| *paid = now.max(*paid) + cost);
        Ok(())
    }
}

fn cost(pace: Pace, amount: usize) -> Duration {
    Duration::try_from_secs_f64(amount as f64 / pace.per_second()).map_or(LONGEST, |cost| cost.min(LONGEST))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When each bundle passes, in milliseconds, if all are offered at once.
    fn times(bundles: Option<u64>, bytes: Option<u64>, sizes: &[usize]) -> Vec<u128> {
        let per_second = |amount| Pace { amount, period: Duration::from_secs(1) };
        let (rate, start) =
            (Rate { bundles: bundles.map(per_second), bytes: bytes.map(per_second) }, Instant::now());
        let (mut meters, mut now) = (Meters([start; 2]), start);
        let pass = |&size: &usize| {
            while let Err(later) = meters.admit(rate, size, now) {
                now = later;
            }
            (now - start).as_millis()
        };
        sizes.iter().map(pass).collect()
    }

    #[test]
    fn one_period_comes_as_a_burst_and_the_rest_evenly() {
        assert_eq!(times(Some(2), None, &[9; 5]), [0, 0, 500, 1000, 1500]);
    }

    #[test]
    fn a_bundle_larger_than_the_allowance_passes_and_is_paid_for() {
        assert_eq!(times(None, Some(100), &[500, 50, 500]), [0, 4500, 5500]);
    }

    #[test]
    fn the_stricter_of_two_rates_holds() {
        assert_eq!(times(Some(1), Some(100), &[1, 1, 300, 1]), [0, 1000, 2000, 4010]);
    }
}

//! The last minutes, for the status page.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use bpgate_bundle::DtnTime;
use bpgate_policy::Record;

use crate::telemetry::metrics::DirectionMetrics;

const REJECTIONS: usize = 20;

#[derive(Default)]
pub struct Recent {
    rejections: Mutex<VecDeque<Rejection>>,
    /// The totals delivered and rejected, once a second.
    totals: Mutex<VecDeque<[u64; 2]>>,
}

#[derive(Clone)]
pub struct Rejection {
    pub time: DtnTime,
    pub direction: Arc<DirectionMetrics>,
    pub record: Record,
}

impl Recent {
    pub const SECONDS: usize = 300;

    pub fn note(&self, rejection: Rejection) {
        push(&self.rejections, rejection, REJECTIONS);
    }

    pub fn sample(&self, totals: [u64; 2]) {
        push(&self.totals, totals, Self::SECONDS + 1);
    }

    /// The latest first.
    pub fn rejections(&self) -> Vec<Rejection> {
        latest_first(&self.rejections)
    }

    /// The bundles delivered and rejected in each second, the latest first.
    pub fn traffic(&self) -> Vec<[u64; 2]> {
        let totals = latest_first(&self.totals);
        let steps = totals.iter().zip(totals.iter().skip(1));
        steps.map(|([a, b], [c, d])| [a.saturating_sub(*c), b.saturating_sub(*d)]).collect()
    }
}

fn push<T>(queue: &Mutex<VecDeque<T>>, item: T, most: usize) {
    let mut queue = queue.lock().unwrap_or_else(PoisonError::into_inner);
    queue.truncate(most - 1);
    queue.push_front(item);
}

fn latest_first<T: Clone>(queue: &Mutex<VecDeque<T>>) -> Vec<T> {
    queue.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect()
}

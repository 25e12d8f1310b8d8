//! Every direction that a link has had since the start.

use std::sync::{Arc, Mutex, PoisonError};

use bpgate_config::Link;

use super::{DirectionMetrics, Metrics};

/// It only grows, so a direction keeps its index and its totals across reloads.
#[derive(Default)]
pub struct Directions(Mutex<Vec<Arc<DirectionMetrics>>>);

impl Directions {
    /// The direction with this link, `from` and `to`, which is added if it is new.
    pub fn get(&self, metrics: &Metrics, labels: [&str; 3]) -> Arc<DirectionMetrics> {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        all.iter().find(|known| known.labels() == labels).cloned().unwrap_or_else(|| {
            let new = Arc::new(DirectionMetrics::new(metrics, all.len(), labels));
            all.push(Arc::clone(&new));
            new
        })
    }

    /// Both directions of each of these links.
    pub fn of(&self, metrics: &Metrics, links: &[Link]) -> Vec<Arc<DirectionMetrics>> {
        let labels = links.iter().flat_map(|Link { name, sides: [first, second], .. }| {
            [[name, &first.zone, &second.zone], [name, &second.zone, &first.zone]]
        });
        labels.map(|labels| self.get(metrics, labels.map(String::as_str))).collect()
    }

    pub fn all(&self) -> Vec<Arc<DirectionMetrics>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

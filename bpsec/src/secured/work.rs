//! Limiting the work that a bundle causes.

use super::SecuredBundle;
use crate::{LocalParameters, Service, Work};

impl SecuredBundle {
    /// Limits what COSE operations on this bundle may cost to [`Work::LIMIT`], those that are added included. Call
    /// it first for a bundle from the network, with its size in bytes. Past the limit they fail with
    /// [`SecurityError::WorkLimit`](crate::SecurityError::WorkLimit).
    #[inline]
    pub fn limit_work(&mut self, size: usize) {
        self.known.budget.limit(size);
    }

    /// Whether any step was refused for the limit on work. Some operation then went unchecked, so the bundle must
    /// not be forwarded.
    #[inline]
    pub fn exceeded_work_limit(&self) -> bool {
        self.known.budget.is_exceeded()
    }

    /// What the COSE operations have cost so far.
    pub fn work(&self) -> Work {
        self.known.budget.work()
    }

    /// The place of the key to try first, so that a long list of keys does not use up the limit.
    #[inline]
    pub(super) fn named_key(
        &self,
        service: Service,
        target: u64,
        local: &LocalParameters<'_>,
    ) -> Option<usize> {
        if local.keys.len() < 2 {
            return None;
        }
        let (context, operation) = self.received(service, target).ok()?;
        context.named_key(&operation, local)
    }
}

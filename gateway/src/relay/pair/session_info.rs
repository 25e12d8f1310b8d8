//! Who a session is with, and why it ends.

use std::fmt::Display;
use std::sync::Arc;

use bpgate_tcpcl::Termination;

use crate::relay::side::Side;
use crate::telemetry::{Event, Limit};
use crate::transport::Peer;

/// Dropping it reports the session down, so not even a panic can skip that.
pub(super) struct SessionInfo {
    pub(super) side: Arc<Side>,
    pub(super) peer: Peer,
    /// Unless it stands in for one that has gone.
    is_up: bool,
    close_reason: Option<String>,
    /// The code in our SESS_TERM.
    pub(super) termination: Termination,
}

impl SessionInfo {
    pub(super) fn new(side: Arc<Side>, peer: Peer, is_up: bool) -> Self {
        Self { side, peer, is_up, close_reason: None, termination: Termination::UNKNOWN }
    }

    /// Records why the session ends. The first cause stands.
    pub(super) fn set_close_reason(&mut self, cause: impl Display) {
        self.close_reason.get_or_insert_with(|| cause.to_string());
    }

    /// Records that the session ends because `other` did, unless it has a reason of its own.
    pub(super) fn end_with(&mut self, other: &Self) {
        self.set_close_reason(format_args!("its counterpart in zone {} ended", other.side.config.zone));
    }

    pub(super) fn report_limit(&self, limit: Limit, detail: &str) {
        self.side.report_limit(limit, &format!("{}: {detail}", self.peer));
    }
}

impl Drop for SessionInfo {
    fn drop(&mut self) {
        let cause = self.close_reason.as_deref().unwrap_or("the gateway's task for it was cut short");
        if self.is_up {
            self.side.report(Event::SessionDown { peer: &self.peer, cause });
        }
    }
}

//! What a link is started with.

use std::sync::Arc;

use super::Checkpoint;
use crate::telemetry::Observer;
use crate::transport::TlsSource;

/// Two zones, and how to reach each.
pub struct Link {
    pub name: String,
    pub sides: [SideSetup; 2],
}

/// A side's configuration, and the parts of the gateway that serve it.
pub struct SideSetup {
    pub config: bpgate_config::Side,
    pub tls: Option<TlsSource>,
    /// Evaluates the bundles that arrive from this side.
    pub checkpoint: Arc<dyn Checkpoint>,
    pub observer: Arc<dyn Observer>,
}

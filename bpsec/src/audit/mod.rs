//! Audit across gateways: SBAM and StrongBPSec.

mod trail;

pub use trail::{Fate, TrailEntry};

//! What the gateway tells of itself: metrics, the decision log and the log.

mod decision_log;
mod entry;
mod events;
pub mod log;
pub mod metrics;
mod recent;
mod throttle;

pub use self::decision_log::DecisionLog;
pub use self::entry::{Entry, Shadow};
pub use self::events::{Event, EventLog, Limit, Observer};
pub use self::recent::{Recent, Rejection};
pub use self::throttle::Throttle;

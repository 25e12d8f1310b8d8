//! A harness that runs the real `bpgate` binary between scripted peers, on loopback sockets. It needs Linux.
//!
//! ```no_run
//! use bpgate_integration_tests::{Setup, bundles};
//!
//! let rig = Setup::new("default: forward").partner("on_reject: refuse").start()?;
//! let (mut partner, mut mission) = rig.connect()?;
//! let bundle = bundles::numbered(1).build();
//! assert_eq!(partner.deliver(&bundle, &mut mission)?, bundle);
//! rig.gateway.wait_for_metric("bpgate_bundles_total", &[("verdict", "forward")], 1)?;
//! # Ok::<(), anyhow::Error>(())
//! ```

mod admin;
mod binary;
pub mod bundles;
pub mod certificates;
mod folder;
mod gateway;
mod halt;
pub mod keys;
pub mod peer;
mod port;
mod process;
mod redis;
mod setup;
pub mod soak;
mod wait;

pub use admin::{Labels, Metrics};
pub use binary::binary;
pub use bpgate_skip::{has_program, skip, vectors};
pub use folder::Folder;
pub use gateway::Gateway;
pub use halt::{Halt, lock};
pub use port::{Port, connect_from};
pub use process::{Process, Signal};
pub use redis::Redis;
pub use setup::{Rig, Setup};
pub use wait::{PATIENCE, wait_for, wait_until};

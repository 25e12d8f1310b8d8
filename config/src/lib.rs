//! Users' files on disk: `gateway.yaml`, rule files, keys and certificates.
//!
//! This crate is internal to bpgate, and its API may change with any release.
//!
//! ```
//! let text = "
//! node_id: ipn:2.0
//! rules: rules.yaml
//! links:
//!   - name: border
//!     between: [{zone: partner, listen: 127.0.0.1:4556}, {zone: mission, connect: 127.0.0.1:4557}]
//! ";
//! let config = bpgate_config::Config::parse("etc/gateway.yaml".as_ref(), text.as_bytes())?;
//! assert_eq!(config.rules.to_str(), Some("etc/rules.yaml"));
//! assert_eq!(config.zones(), [["partner", "mission"]]);
//! # Ok::<(), anyhow::Error>(())
//! ```

#![warn(missing_docs)]

pub mod load;
mod loaded;
mod replay_store;
mod settings;
mod stack;
mod time;
pub mod tls;

pub use bpgate_policy::document::printable;

pub use self::loaded::Loaded;
pub use self::replay_store::StoreCredentials;
pub use self::settings::*;
pub use self::time::parse_time;

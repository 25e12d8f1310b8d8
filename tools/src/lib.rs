//! What an officer does offline: check, test, diff, eval, suggest, inspect and keys. There is no async code here, and no
//! socket. Each command is a module with its `Args` and a `run`.
//!
//! This crate is internal to bpgate, and its API may change with any release.
//!
//! ```
//! assert_eq!(bpgate_tools::output::count(12_000, "bundle"), "12,000 bundles");
//! ```

#![warn(missing_docs)]

pub mod check;
pub mod diff;
pub mod eval;
mod evaluator;
pub mod init;
mod input;
pub mod inspect;
pub mod keys;
pub mod output;
mod policy_args;
pub mod replay;
pub mod schema;
pub mod suggest;
pub mod test;

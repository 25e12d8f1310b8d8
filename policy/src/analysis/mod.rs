//! Reasoning about rule files: lint and diff.

mod dtn_set;
mod eid_set;
mod example;
mod region;
mod search;

pub(crate) use example::Example;

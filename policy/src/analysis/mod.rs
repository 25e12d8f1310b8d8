//! Reasoning about rule files: lint and diff.

mod diff;
mod diff_report;
mod dtn_set;
mod effects;
mod eid_set;
mod essence;
mod example;
mod lint;
mod near_miss;
mod region;
mod search;
#[cfg(test)]
mod tests;
mod trust;
mod unmeetable;

pub use diff::Diff;
pub(crate) use example::Example;
pub use lint::Surroundings;

//! Reasoning about rule files: lint and diff.

mod allowance;
mod compare;
mod crossing;
mod diff;
mod diff_report;
mod dtn_set;
mod eid_set;
mod lint;
mod near_miss;
mod region;
mod search;
mod shared_keys;
#[cfg(test)]
mod tests;
mod trust;
mod unmeetable;

pub use diff::Diff;
pub use lint::Surroundings;

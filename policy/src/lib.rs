//! Rule files and the evaluation of bundles against them.

mod analysis;
pub mod document;
pub mod engine;
mod matching;
mod pattern;
pub mod rules;
#[cfg(test)]
mod samples;

pub use analysis::{Diff, Surroundings};
pub use engine::{Arrival, Cleared, Decision, Fault, Outcome, Policy, Record};
pub use matching::Traffic;
pub use pattern::{EidPattern, InvalidPattern};
pub use rules::{Rule, RuleSet};

//! Rule files and the evaluation of bundles against them. Nothing here does I/O or reads a clock.
//!
//! A [`RuleSet`] is a valid rule file. With its keys it becomes a [`Policy`], which gives each bundle a [`Decision`].
//! [`RuleSet::lint`] finds likely mistakes in one file, and [`Diff`] compares two.
//!
//! ```
//! use bpgate_bpsec::{Algorithm, Key, KeySet};
//! use bpgate_bundle::{BundleBuilder, DtnTime, Eid, Reason};
//! use bpgate_policy::{Arrival, Outcome, Policy, RuleSet};
//!
//! let rules = "
//! version: 2
//! default: reject
//! rules:
//!   - {name: sign, match: {from: mission}, add: {bib: payload, key: link}}
//!   - {name: verify, match: {from: partner}, require: {bib: payload, role: verifier, key: link}}
//! ";
//! let mut keys = KeySet::default();
//! keys.insert(Key::generate("link", Algorithm::Hs384)?)?;
//! let policy = Policy::new(RuleSet::parse("rules.yaml", rules.as_bytes())?, &keys, Eid::ipn(2, 0))?;
//!
//! let now = DtnTime::now();
//! let unsigned = BundleBuilder::new(Eid::ipn(10, 1), Eid::ipn(20, 1)).created(now, 0).payload("hello").build();
//! let (inbound, outbound) = (Arrival::new("partner", "mission", now), Arrival::new("mission", "partner", now));
//!
//! let decision = policy.evaluate(&inbound, unsigned.as_slice().into())?;
//! assert_eq!(decision.record.reason, Some(Reason::MISSING_SECURITY));
//!
//! let Outcome::Forward(signed) = policy.evaluate(&outbound, unsigned.as_slice().into())?.outcome else {
//!     return Err("the rule `sign` rejected it".into());
//! };
//! assert!(policy.evaluate(&inbound, signed.to_vec().as_slice().into())?.record.authenticated);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Each folder uses only those above it:
//!
//! | Folder | Job |
//! |---|---|
//! | [`document`] | Reads YAML, with located errors and a JSON Schema |
//! | `pattern` | EID patterns |
//! | `matching` | The conditions of `match`, and the index that finds a bundle's rule |
//! | [`rules`] | Rule files, and the description of what a rule admits, proves and lets out |
//! | [`engine`] | Evaluation |
//! | `analysis` | Lint and diff |

#![warn(missing_docs, clippy::missing_errors_doc)]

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

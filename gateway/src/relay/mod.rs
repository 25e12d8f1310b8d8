//! Carries bundles between the two sides of a link, and acks back.
//!
//! `link` starts and drains a link. `accept` and `dial` pair each session on one side with one on the other, and
//! `pair` moves their bundles. What becomes of a bundle is for a [`BundleFilter`] to say.

mod accept;
mod admission;
mod budget;
mod dial;
mod disposition;
mod drain;
mod link;
mod pair;
mod side;
#[cfg(test)]
mod tests;

pub use self::disposition::{BundleFilter, Disposition, FilterFactory, HUGE, Receipt, Timing};
pub use self::link::{BoundLink, Resources};
pub use self::side::SideSetup;

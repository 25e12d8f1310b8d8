//! Carries bundles between the two sides of a link, and acks back.
//!
//! `link` starts and drains a link. `accept` and `dial` pair each session on one side with one on the other, and
//! `pair` moves their bundles. What becomes of a bundle is for a [`BundleFilter`] to say.

mod accept;
mod addresses;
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

pub use self::disposition::{
    BundleFilter, Confirmation, Disposition, FilterFactory, HUGE, Onward, Receipt, Timing,
};
#[cfg(test)]
pub use self::link::RunningLink;
pub use self::link::{BoundLink, Resources};
pub use self::side::SideSetup;

//! Keys, what each may be used for, and the files that they come from.

mod json;
mod jwk;
mod key;
mod set;
mod suitability;

pub use key::Key;
pub use set::{KeyFileError, KeySet};
pub(crate) use suitability::{Direction, SymmetricUse};
pub use suitability::{KeyError, Usage};

//! Keys, what each may be used for, and the files that they come from.

mod certificate;
mod cose_key;
mod equivalence;
mod export;
mod json;
mod jwk;
mod key;
mod kind;
mod pair;
mod parts;
mod pem;
mod set;
mod suitability;
#[cfg(test)]
mod tests;

pub(crate) use certificate::{Authority, Certificate, MAX_CERTIFICATES};
pub(crate) use cose_key::read_public_key;
pub use key::Key;
pub(crate) use key::Material;
pub(crate) use kind::{Form, Kind};
pub(crate) use pair::KeyPair;
pub(crate) use parts::Parts;
pub use set::{KeyFileError, KeySet};
pub(crate) use suitability::{Direction, SymmetricUse};
pub use suitability::{KeyError, Usage};

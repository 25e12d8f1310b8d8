//! BPSec (RFC 9172): security blocks, their contexts and their keys.
//!
//! Start with [`SecuredBundle`]. Its methods are the six services of CCSDS 734.5 section 4:
//!
//! | Service | Method | Afterwards |
//! |---|---|---|
//! | ApplyBIB | [`apply_bib`](SecuredBundle::apply_bib) | a new BIB covers the targets |
//! | ApplyBCB | [`apply_bcb`](SecuredBundle::apply_bcb) | the targets, and the BIBs on them, are ciphertext |
//! | VerifyBIB | [`verify_bib`](SecuredBundle::verify_bib) | unchanged |
//! | VerifyBCB | [`verify_bcb`](SecuredBundle::verify_bcb) | unchanged |
//! | AcceptBIB | [`accept_bib`](SecuredBundle::accept_bib) | the operation is gone |
//! | AcceptBCB | [`accept_bcb`](SecuredBundle::accept_bcb) | the operation is gone, and the target is plaintext |
//!
//! A call is the request and its result is the indication. Where a block's parameters and the
//! [`LocalParameters`] or the key disagree, the local side wins: the operation fails.
//!
//! ```
//! use std::sync::Arc;
//!
//! use bpgate_bpsec::{Algorithm, Key, LocalParameters, SecuredBundle, SourceParameters};
//! use bpgate_bundle::{Bundle, BundleBuilder, DtnTime, Eid, PAYLOAD_NUMBER};
//!
//! let (node, now) = (Eid::ipn(20, 0), DtnTime::now());
//! let keys = [Arc::new(Key::generate("shared", Algorithm::Hs384)?)];
//! let plain = BundleBuilder::new(Eid::ipn(20, 1), Eid::ipn(10, 1)).payload(b"open the valve").build();
//!
//! let mut outgoing = SecuredBundle::new(Bundle::parse(plain.as_slice().into())?);
//! outgoing.apply_bib(&[PAYLOAD_NUMBER], &SourceParameters::new(&node, &keys, now))?;
//! let sent = outgoing.finish()?.encode().to_vec();
//!
//! let mut incoming = SecuredBundle::new(Bundle::parse(sent.as_slice().into())?);
//! incoming.limit_work(sent.len());
//! let verified = incoming.accept_bib(PAYLOAD_NUMBER, &LocalParameters::new(&keys, now))?;
//! assert!(verified.covers_primary);
//! assert_eq!(incoming.finish()?.encode().to_vec(), plain);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(missing_docs, clippy::missing_errors_doc)]

mod algorithm;
mod asb;
pub mod audit;
mod context;
mod cose;
mod crypto;
mod dispatch;
mod error;
mod keys;
mod labels;
mod parameters;
mod rfc9173;
mod secured;
mod terms;
mod work;

pub use algorithm::Algorithm;
pub use crypto::{random_bytes, sha256};
pub use error::SecurityError;
pub use keys::{Key, KeyError, KeyFileError, KeySet, Usage};
pub use parameters::{
    CertificateHeader, DEFAULT_KEY_ID_PARAMETER, HiddenCoverage, LocalParameters, PrimaryForm, ReadOptions,
    SourceParameters,
};
pub use secured::{Conflict, HiddenBib, Operation, Proof, SecuredBundle, Verified};
pub use terms::{Conformance, Context, Dialect, Scope, Service};
pub use work::Work;

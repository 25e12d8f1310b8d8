use bpgate_bundle::cbor::CborError;
use bpgate_bundle::{Malformed, NoFreeNumber};

/// Why a security service was not performed. The first four are the events of RFC 9172 section 7.1.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SecurityError {
    /// The operation is absent, or is not the one that was asked for.
    #[error("{0}")]
    Missing(String),
    /// Its context or a parameter is not understood.
    #[error("{0}")]
    Unknown(String),
    /// The operation did not verify or decrypt, or could not be added to this bundle.
    #[error("{0}")]
    Failed(String),
    /// It breaks, or would break, a rule of RFC 9172 sections 3.2 to 3.9.
    #[error("{0}")]
    Conflict(String),
    /// A fault of our own, such as an expired key. It says nothing about the bundle.
    #[error("{0}")]
    Fault(String),
    /// The bundle has used up its [limit on work](crate::SecuredBundle::limit_work). It must not be forwarded.
    #[error("the bundle's COSE operations need more work than the limit for one bundle allows")]
    WorkLimit,
}

impl From<openssl::error::ErrorStack> for SecurityError {
    #[cold]
    fn from(error: openssl::error::ErrorStack) -> Self {
        Self::Fault(format!("OpenSSL failed: {error}"))
    }
}

impl From<CborError> for SecurityError {
    #[cold]
    fn from(error: CborError) -> Self {
        Self::Failed(error.to_string())
    }
}

impl From<Malformed> for SecurityError {
    #[cold]
    fn from(error: Malformed) -> Self {
        Self::Failed(error.to_string())
    }
}

impl From<NoFreeNumber> for SecurityError {
    #[cold]
    fn from(error: NoFreeNumber) -> Self {
        Self::Failed(error.to_string())
    }
}

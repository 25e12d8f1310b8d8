//! Passes each request to the security context that it is for.

use bpgate_bundle::{BlockHeader, Bundle};
use smallvec::SmallVec;

use crate::asb::Written;
use crate::context::{Coverage, Received, Unsealing};
use crate::keys::Material;
use crate::work::Budget;
use crate::{
    Context, Key, KeyError, LocalParameters, Scope, SecurityError, SourceParameters, Usage, cose, rfc9173,
};

impl Key {
    /// Checks that this key can serve `usage`.
    ///
    /// # Errors
    ///
    /// Its type, size, algorithm, `key_ops` or certificate does not allow that use.
    pub fn suits(&self, usage: Usage) -> Result<(), KeyError> {
        if let Material::Unusable(why) = &self.material {
            return Err(KeyError(why.clone()));
        }
        match usage.context {
            Some(Context::Rfc9173) => rfc9173::key_suits(self, usage),
            Some(Context::Cose) => cose::key_suits(self, usage),
            None => rfc9173::key_suits(self, usage).or_else(|error| {
                // The reason comes from the context that the key is more likely meant for.
                cose::key_suits(self, usage)
                    .map_err(|cose_error| if self.secret().is_some() { error } else { cose_error })
            }),
        }
    }
}

impl Context {
    /// Reads the parameters, and fails on one that is not understood.
    pub(crate) fn coverage(
        self,
        operation: &Received<'_>,
        key_id_parameter: Option<u64>,
    ) -> Result<Coverage, SecurityError> {
        match self {
            Self::Rfc9173 => Ok(Coverage {
                scope: rfc9173::scope(operation, key_id_parameter)?,
                other_blocks: SmallVec::new(),
            }),
            Self::Cose => cose::coverage(*operation, key_id_parameter),
        }
    }

    #[inline]
    pub(crate) fn scope(
        self,
        operation: &Received<'_>,
        key_id_parameter: Option<u64>,
    ) -> Result<Scope, SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::scope(operation, key_id_parameter),
            Self::Cose => Ok(cose::coverage(*operation, key_id_parameter)?.scope),
        }
    }

    /// The place in `local.keys` of the key that the operation names, if its context names keys.
    pub(crate) fn named_key(self, operation: &Received<'_>, local: &LocalParameters<'_>) -> Option<usize> {
        match self {
            Self::Rfc9173 => None,
            Self::Cose => cose::named_key(*operation, local),
        }
    }

    pub(crate) fn verify(
        self,
        operation: &Received<'_>,
        key: &Key,
        local: &LocalParameters<'_>,
    ) -> Result<(), SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::verify(operation, key, local),
            Self::Cose => cose::verify(*operation, key, local),
        }
    }

    pub(crate) fn unsealing(
        self,
        operation: &Received<'_>,
        key: &Key,
        local: &LocalParameters<'_>,
    ) -> Result<Unsealing, SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::unsealing(operation, key, local),
            Self::Cose => cose::unsealing(*operation, key, local),
        }
    }

    /// The new BIB `header`.
    pub(crate) fn sign(
        self,
        bundle: &Bundle,
        header: BlockHeader,
        targets: &[u64],
        key: &Key,
        source: &SourceParameters<'_>,
        budget: &Budget,
    ) -> Result<Written, SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::sign(bundle, header, targets, key, source),
            Self::Cose => cose::sign(bundle, header, targets, key, source, budget),
        }
    }

    /// Encrypts `target`, and gives the new BCB `header`.
    pub(crate) fn encrypt(
        self,
        bundle: &mut Bundle,
        header: BlockHeader,
        target: u64,
        key: &Key,
        source: &SourceParameters<'_>,
        budget: &Budget,
    ) -> Result<Written, SecurityError> {
        match self {
            Self::Rfc9173 => rfc9173::encrypt(bundle, header, target, key, source),
            Self::Cose => cose::encrypt(bundle, header, target, key, source, budget),
        }
    }
}

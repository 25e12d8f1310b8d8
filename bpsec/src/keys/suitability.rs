//! Whether a key may do what is asked of it. The key and the rule choose the algorithm, never the bundle.

use std::sync::Arc;

use super::Key;
use crate::crypto::Secret;
use crate::{Algorithm, Context, Dialect, SecurityError, Service};

/// What a rule asks of a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Usage {
    /// Whether the operation is a BIB's or a BCB's.
    pub service: Service,
    /// To add operations; otherwise to verify or accept them.
    pub as_source: bool,
    /// `None` where a verifier takes any context.
    pub context: Option<Context>,
    /// The algorithm that the rule names, if any.
    pub algorithm: Option<Algorithm>,
    /// The form in which operations are written.
    pub dialect: Dialect,
}

/// Why a key does not suit, as a clause that starts with "it".
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct KeyError(pub(crate) String);

impl From<KeyError> for SecurityError {
    fn from(error: KeyError) -> Self {
        Self::Failed(error.0)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Protect,
    Check,
}

/// One way of using a symmetric key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct SymmetricUse {
    /// The HMAC or AES-GCM variant that protects the target.
    pub content: Algorithm,
    /// The key wraps a content key, rather than being one.
    pub wraps: bool,
}

impl Key {
    /// How a source uses this key, given the algorithm that the rule has `named`.
    pub(crate) fn symmetric_use(
        &self,
        service: Service,
        named: Option<Algorithm>,
        dialect: Dialect,
    ) -> SymmetricUse {
        let ion = dialect == Dialect::Ion41 && service == Service::Bib;
        let wraps = ion || self.algorithm.into_iter().chain(named).any(Algorithm::is_key_wrap);
        let stated = [self.content_algorithm, self.algorithm, named].into_iter().flatten();
        let content = stated.into_iter().find(|algorithm| algorithm.service() == Some(service));
        let content = content.unwrap_or(match service {
            Service::Bib if ion => Algorithm::Hs256,
            Service::Bib => Algorithm::Hs384,
            Service::Bcb if self.secret().is_some_and(|secret| secret.len() == 16) => Algorithm::A128Gcm,
            Service::Bcb => Algorithm::A256Gcm,
        });
        SymmetricUse { content, wraps }
    }

    /// The key's material, if the key and the algorithm that the rule has `named` both allow this use.
    pub(crate) fn secret_for(
        &self,
        usage: SymmetricUse,
        named: Option<Algorithm>,
        direction: Direction,
    ) -> Result<&Arc<Secret>, KeyError> {
        let SymmetricUse { content, wraps } = usage;
        let secret = self
            .secret()
            .ok_or_else(|| KeyError("it is not a symmetric key, so it needs the context cose".into()))?;
        let own = match (wraps, secret.len()) {
            (false, _) => content,
            (true, 16) => Algorithm::A128Kw,
            (true, 24) => Algorithm::A192Kw,
            (true, _) => Algorithm::A256Kw,
        };
        if let Some(bound) = self.algorithm.filter(|&bound| bound != own) {
            let asked = if wraps { "wrapping keys" } else { own.name() };
            return Err(KeyError(format!("it is for {bound}, not for {asked}")));
        }
        if let Some(bound) = self.content_algorithm.filter(|&bound| bound != content) {
            return Err(KeyError(format!("it is for {bound} content keys, not for {content}")));
        }
        if let Some(named) = named.filter(|&named| named != own && named != content) {
            return Err(KeyError(format!("it would serve {own}, and the rule names {named}")));
        }
        if own.service() != Some(Service::Bib) && own.key_len() != Some(secret.len()) {
            return Err(KeyError(format!("it has {} bytes, which does not fit {own}", secret.len())));
        }
        self.allows(match (own.service(), direction) {
            (Some(Service::Bib), Direction::Protect) => "sign",
            (Some(Service::Bib), Direction::Check) => "verify",
            (Some(Service::Bcb), Direction::Protect) => "encrypt",
            (Some(Service::Bcb), Direction::Check) => "decrypt",
            (None, Direction::Protect) => "wrapKey",
            (None, Direction::Check) => "unwrapKey",
        })?;
        Ok(secret)
    }

    pub(crate) fn allows(&self, operation: &str) -> Result<(), KeyError> {
        match self.operations {
            Some(operations) if !operations.allows(operation) => {
                Err(KeyError(format!("it does not allow {operation:?} in its key_ops or use")))
            }
            _ => Ok(()),
        }
    }
}

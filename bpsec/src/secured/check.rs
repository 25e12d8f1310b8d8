//! The verifier's and the acceptor's services (RFC 9172 section 5.1).

use std::sync::Arc;

use bpgate_bundle::PAYLOAD_NUMBER;

use super::history::{Fact, RemovalCause};
use super::{SecuredBundle, Verified};
use crate::context::{Received, Unsealing, block_of, no_block};
use crate::{Context, Key, LocalParameters, Scope, SecurityError, Service};

impl SecuredBundle {
    /// VerifyBIB: checks the integrity operation on `target` and keeps it.
    ///
    /// # Errors
    /// `Missing` if there is none or its scope is too narrow, `Unknown` if it is not understood, `Failed` if no key
    /// verifies it, and `Fault` if no key is valid.
    ///
    /// ```
    #[doc = include_str!("example_setup.txt")]
    /// # bundle.apply_bib(&[PAYLOAD_NUMBER], &SourceParameters::new(&node, &hmac, now))?;
    /// let verified = bundle.verify_bib(PAYLOAD_NUMBER, &LocalParameters::new(&hmac, now))?;
    /// assert!(verified.covers_primary);
    /// assert!(bundle.verify_bib(PAYLOAD_NUMBER, &LocalParameters::new(&aes, now)).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn verify_bib<'k>(
        &self,
        target: u64,
        local: &LocalParameters<'k>,
    ) -> Result<Verified<'k>, SecurityError> {
        self.check_is_whole(target)?;
        let (context, operation) = self.received(Service::Bib, target)?;
        if self.options.allow_clear_bib && self.is_encrypted(target) {
            // RFC 9172 section 3.9: the result is over the plaintext.
            return Err(SecurityError::Missing("it cannot be checked while its target is encrypted".into()));
        }
        let covers_primary = self.check_terms(context, &operation, local)?;
        let first = self.named_key(Service::Bib, target, local);
        let (key, ()) = try_keys(local, first, |key| context.verify(&operation, key, local))?;
        Ok(Verified { key, covers_primary, service: Service::Bib, target, anonymous: false })
    }

    /// AcceptBIB: checks the integrity operation on `target` and removes it. Others in its block stay.
    ///
    /// # Errors
    /// As [`verify_bib`](Self::verify_bib). The operation then stays.
    ///
    /// ```
    #[doc = include_str!("example_setup.txt")]
    /// # bundle.apply_bib(&[PAYLOAD_NUMBER], &SourceParameters::new(&node, &hmac, now))?;
    /// bundle.accept_bib(PAYLOAD_NUMBER, &LocalParameters::new(&hmac, now))?;
    /// assert!(bundle.operation(Service::Bib, PAYLOAD_NUMBER).is_none());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn accept_bib<'k>(
        &mut self,
        target: u64,
        local: &LocalParameters<'k>,
    ) -> Result<Verified<'k>, SecurityError> {
        let verified = self.verify_bib(target, local)?;
        self.remove_operation(Service::Bib, target, RemovalCause::Accepted);
        Ok(verified)
    }

    /// VerifyBCB: checks that the ciphertext of `target` is authentic, and leaves it ciphertext.
    ///
    /// # Errors
    /// As [`verify_bib`](Self::verify_bib).
    ///
    /// ```
    #[doc = include_str!("example_setup.txt")]
    /// # bundle.apply_bcb(&[PAYLOAD_NUMBER], &SourceParameters::new(&node, &aes, now))?;
    /// bundle.verify_bcb(PAYLOAD_NUMBER, &LocalParameters::new(&aes, now))?;
    /// assert_ne!(bundle.bundle().payload(), b"open the valve");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn verify_bcb<'k>(
        &self,
        target: u64,
        local: &LocalParameters<'k>,
    ) -> Result<Verified<'k>, SecurityError> {
        let covers_primary = self.precheck(Service::Bcb, target, local)?;
        let (key, anonymous) = try_keys(local, self.named_key(Service::Bcb, target, local), |key| {
            let Unsealing { key, iv, aad, tag, ciphertext_len, anonymous } =
                self.unsealing(target, key, local)?;
            let ciphertext = block_of(&self.bundle, target)?
                .data
                .get(..ciphertext_len)
                .ok_or_else(shorter_than_ciphertext)?;
            authentic(key.authenticate(&iv, &aad, &tag, ciphertext)?).map(|()| anonymous)
        })?;
        Ok(Verified::of_bcb(key, target, covers_primary, anonymous))
    }

    /// AcceptBCB: decrypts `target` in place and removes the operation. On failure the ciphertext is as it was.
    ///
    /// A BIB that was encrypted with the target is a target of its own: accept it after the blocks that it
    /// covers, and its operations join the index. See [`hidden_bibs`](Self::hidden_bibs).
    ///
    /// # Errors
    /// As [`verify_bib`](Self::verify_bib), and a conflict if a second BCB claims the target.
    ///
    /// ```
    #[doc = include_str!("example_setup.txt")]
    /// # bundle.apply_bcb(&[PAYLOAD_NUMBER], &SourceParameters::new(&node, &aes, now))?;
    /// bundle.accept_bcb(PAYLOAD_NUMBER, &LocalParameters::new(&aes, now))?;
    /// assert_eq!(bundle.finish()?.payload(), b"open the valve");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn accept_bcb<'k>(
        &mut self,
        target: u64,
        local: &LocalParameters<'k>,
    ) -> Result<Verified<'k>, SecurityError> {
        if self.is_bib(target) {
            let (verified, bib) = self.peek_hidden_bib(target, local)?;
            return self.reveal(bib).map(|()| verified);
        }
        let covers_primary = self.precheck(Service::Bcb, target, local)?;
        self.check_sole_bcb(target)?;
        let (key, (len, anonymous)) = try_keys(local, self.named_key(Service::Bcb, target, local), |key| {
            let unsealing = self.unsealing(target, key, local)?;
            unsealing.open(self.bundle.data_mut(target).ok_or_else(|| no_block(target))?)
        })?;
        self.bundle.truncate_data(target, len);
        self.known.history.record(target, Fact::Decrypted);
        self.remove_operation(Service::Bcb, target, RemovalCause::of_acceptance(anonymous));
        Ok(Verified::of_bcb(key, target, covers_primary, anonymous))
    }

    pub(super) fn check_sole_bcb(&self, target: u64) -> Result<(), SecurityError> {
        match self.known.conflicts.iter().find(|conflict| conflict.encrypts(target)) {
            Some(conflict) => Err(SecurityError::Conflict(conflict.cause.clone())),
            None => Ok(()),
        }
    }

    pub(super) fn unsealing(
        &self,
        target: u64,
        key: &Key,
        local: &LocalParameters<'_>,
    ) -> Result<Unsealing, SecurityError> {
        let (context, operation) = self.received(Service::Bcb, target)?;
        context.unsealing(&operation, key, local)
    }

    /// All that can be checked without a key. Gives whether the operation covers the primary block.
    pub(super) fn precheck(
        &self,
        service: Service,
        target: u64,
        local: &LocalParameters<'_>,
    ) -> Result<bool, SecurityError> {
        self.check_is_whole(target)?;
        let (context, operation) = self.received(service, target)?;
        self.check_terms(context, &operation, local)
    }

    #[inline]
    fn check_is_whole(&self, target: u64) -> Result<(), SecurityError> {
        if target == PAYLOAD_NUMBER && self.bundle.primary().fragment.is_some() {
            return Err(SecurityError::Failed(
                "the bundle is a fragment, so its payload cannot be verified".into(),
            ));
        }
        Ok(())
    }

    #[inline]
    fn check_terms(
        &self,
        context: Context,
        operation: &Received<'_>,
        local: &LocalParameters<'_>,
    ) -> Result<bool, SecurityError> {
        if let Some(wanted) = local.context.filter(|&wanted| wanted != context) {
            let (found, wanted) = (context.name(), wanted.name());
            return Err(SecurityError::Unknown(format!(
                "its context is {found}, and only {wanted} is accepted"
            )));
        }
        let scope = self.scope_of(context, operation)?;
        if !scope.contains(local.scope) {
            return Err(SecurityError::Missing(format!(
                "its scope {scope} is narrower than {}",
                local.scope
            )));
        }
        Ok(scope.contains(Scope::PRIMARY))
    }
}

impl Unsealing {
    /// Decrypts the target's `data` and gives the plaintext's length, and whether the sender is anonymous.
    pub(super) fn open(&self, data: &mut [u8]) -> Result<(usize, bool), SecurityError> {
        let ciphertext = data.get_mut(..self.ciphertext_len).ok_or_else(shorter_than_ciphertext)?;
        authentic(self.key.open(&self.iv, &self.aad, &self.tag, ciphertext)?)
            .map(|()| (self.ciphertext_len, self.anonymous))
    }
}

#[cold]
fn shorter_than_ciphertext() -> SecurityError {
    SecurityError::Fault("a block is shorter than the ciphertext that was found in it".into())
}

fn authentic(tag_matches: bool) -> Result<(), SecurityError> {
    if tag_matches {
        Ok(())
    } else {
        Err(SecurityError::Failed("the authentication tag does not match".into()))
    }
}

/// The first valid key with which `attempt` succeeds. Having no valid key is our fault, not the bundle's.
pub(super) fn try_keys<'k, T>(
    local: &LocalParameters<'k>,
    first: Option<usize>,
    mut attempt: impl FnMut(&Key) -> Result<T, SecurityError>,
) -> Result<(&'k Arc<Key>, T), SecurityError> {
    let (mut causes, mut tried, mut unknown) = (Vec::new(), false, None);
    for turn in 0..local.keys.len() {
        // `first` moves to the front, and the others keep their order.
        let place = match first {
            Some(first) if turn <= first => turn.checked_sub(1).unwrap_or(first),
            _ => turn,
        };
        let Some(key) = local.keys.get(place) else { break };
        if !key.is_valid_at(local.now) {
            causes.push(format!("key {} is not valid at {}", key.id(), local.now));
            continue;
        }
        tried = true;
        match attempt(key) {
            Ok(value) => return Ok((key, value)),
            Err(SecurityError::Failed(cause)) => causes.push(format!("key {}: {cause}", key.id())),
            // Only this key's recipient or signer may be of an unknown kind.
            Err(error @ SecurityError::Unknown(_)) => _ = unknown.get_or_insert(error),
            Err(other) => return Err(other),
        }
    }
    if let Some(error) = unknown {
        return Err(error);
    }
    let causes = if causes.is_empty() { "there is no key".into() } else { causes.join("; ") };
    Err(if tried { SecurityError::Failed(causes) } else { SecurityError::Fault(causes) })
}

#[cfg(test)]
mod tests {
    use bpgate_bundle::DtnTime;

    use super::*;

    #[test]
    fn the_named_key_is_tried_first_and_then_every_other() {
        let keys = ["a", "b", "c"].map(|id| Arc::new(Key::generate(id, "HS256".parse().unwrap()).unwrap()));
        for (first, order) in [(None, "abc"), (Some(0), "abc"), (Some(1), "bac"), (Some(2), "cab")] {
            let mut tried = String::new();
            let result = try_keys(&LocalParameters::new(&keys, DtnTime(1)), first, |key| {
                tried += key.id();
                Err::<(), _>(SecurityError::Failed("no".into()))
            });
            assert!(result.is_err());
            assert_eq!(tried, order);
        }
    }
}

//! What verification has proved of a bundle.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::{Key, Service};

/// Proof that an operation's cryptography held.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Verified<'k> {
    /// The key with which it held.
    pub key: &'k Arc<Key>,
    /// The primary block was the target or in scope, so the bundle's addresses and times are authentic.
    /// Never so for ECDH-ES and RSA-OAEP, which anyone can encrypt with.
    pub covers_primary: bool,
    pub(super) service: Service,
    pub(super) target: u64,
    /// Anyone who has our public key could have made the operation.
    pub(super) anonymous: bool,
}

impl<'k> Verified<'k> {
    pub(super) fn of_bcb(key: &'k Arc<Key>, target: u64, primary_in_scope: bool, anonymous: bool) -> Self {
        Self { key, covers_primary: primary_in_scope && !anonymous, service: Service::Bcb, target, anonymous }
    }
}

/// The operations of one bundle that a key holder made. Only a [`Verified`] extends it, so an operation that is
/// merely present, and anonymous encryption, prove nothing.
#[derive(Debug, Clone, Default)]
pub struct Proof<'k>(SmallVec<[Verified<'k>; 2]>);

impl<'k> Proof<'k> {
    /// Adds what one verification showed.
    #[inline]
    pub fn extend(&mut self, verified: Verified<'k>) {
        if !verified.anonymous {
            self.0.push(verified);
        }
    }

    /// Whether the bundle's addresses and times are authentic.
    #[inline]
    pub fn covers_primary(&self) -> bool {
        self.0.iter().any(|verified| verified.covers_primary)
    }

    /// The key that proved the operation of `service` on `target`.
    pub fn key(&self, service: Service, target: u64) -> Option<&'k Arc<Key>> {
        self.on(target).find(|verified| verified.service == service).map(|verified| verified.key)
    }

    /// Whether a key holder wrote this block, though perhaps for another bundle.
    pub fn covers(&self, target: u64) -> bool {
        self.on(target).next().is_some()
    }

    /// Whether a key holder wrote this block for this very primary block.
    pub fn binds(&self, target: u64) -> bool {
        self.on(target).any(|verified| verified.covers_primary)
    }

    fn on(&self, target: u64) -> impl Iterator<Item = &Verified<'k>> {
        self.0.iter().filter(move |verified| verified.target == target)
    }
}

//! The limit on the work that one bundle can cause.
//!
//! A few bytes of a COSE message can ask for milliseconds of arithmetic, so each step is paid for before it is done.
//! Costs are fixed estimates and never measured time, so a bundle gets the same verdict on every machine.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::{Key, SecurityError};

/// So many times a bundle's own size are hashed at no cost, so that a large payload is never too much work.
const FREE_PASSES: u64 = 64;
const HASHED_BYTES_PER_UNIT: u64 = 256;

/// What the COSE operations of one bundle have cost so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// Certificate chains that were read and validated, whatever the outcome.
    pub chain_validations: u64,
    /// Signatures made or checked, key agreements and RSA key transports, apart from those within a chain.
    pub public_key_operations: u64,
    /// The bytes given to a hash, a MAC, a signature or a cipher.
    pub hashed_bytes: u64,
    /// All of it, in units of about a microsecond of one core.
    pub cost: u64,
}

impl Work {
    /// The most that a bundle may [`cost`](Self::cost) after [`limit_work`](crate::SecuredBundle::limit_work).
    pub const LIMIT: u64 = 40_000;
}

/// The SHA-256 hash of everything that the outcome of validating a chain depends on.
pub(crate) type ChainId = [u8; 32];
type CertifiedKey = Result<Arc<Key>, SecurityError>;

/// One bundle's account. Verifying takes `&self`, so it is kept behind a lock.
#[derive(Debug, Default)]
pub(crate) struct Budget {
    /// The bundle's size, once its work is limited.
    limited_size: Option<usize>,
    exceeded: AtomicBool,
    /// Absent until it is needed, since most bundles have no COSE operation.
    spent: Mutex<Option<Box<Spent>>>,
}

#[derive(Debug, Clone, Default)]
struct Spent {
    work: Work,
    chains: Vec<(ChainId, CertifiedKey)>,
}

impl Budget {
    pub fn limit(&mut self, bundle_size: usize) {
        self.limited_size = Some(bundle_size);
    }

    pub fn is_exceeded(&self) -> bool {
        self.exceeded.load(Ordering::Relaxed)
    }

    pub fn work(&self) -> Work {
        self.with_spent(|spent| spent.work)
    }

    pub fn spend(&self, cost: u64) -> Result<(), SecurityError> {
        self.record(|work| work.cost += cost)
    }

    pub fn spend_on_public_key(&self, cost: u64) -> Result<(), SecurityError> {
        self.record(|work| {
            work.public_key_operations += 1;
            work.cost += cost;
        })
    }

    pub fn spend_on_hashing(&self, len: usize) -> Result<(), SecurityError> {
        let free = FREE_PASSES.saturating_mul(self.limited_size.unwrap_or(0) as u64);
        let cost = |bytes: u64| bytes.saturating_sub(free) / HASHED_BYTES_PER_UNIT;
        self.record(|work| {
            let total = work.hashed_bytes + len as u64;
            work.cost += cost(total).saturating_sub(cost(work.hashed_bytes));
            work.hashed_bytes = total;
        })
    }

    /// Calls `validate` the first time that a chain is seen, and remembers its outcome, a failure too.
    pub fn validate_once(&self, id: ChainId, validate: impl FnOnce() -> CertifiedKey) -> CertifiedKey {
        let known = self.with_spent(|spent| spent.chains.iter().find(|(known, _)| *known == id).cloned());
        if let Some((_, outcome)) = known {
            return outcome;
        }
        self.record(|work| work.chain_validations += 1)?;
        let outcome = validate();
        self.with_spent(|spent| spent.chains.push((id, outcome.clone())));
        outcome
    }

    /// After one refusal every step is refused, however cheap, so that order does not decide what gets checked.
    fn record(&self, step: impl FnOnce(&mut Work)) -> Result<(), SecurityError> {
        self.with_spent(|spent| {
            let mut work = spent.work;
            step(&mut work);
            if self.is_exceeded() || self.limited_size.is_some() && work.cost > Work::LIMIT {
                self.exceeded.store(true, Ordering::Relaxed);
                return Err(SecurityError::WorkLimit);
            }
            spent.work = work;
            Ok(())
        })
    }

    fn with_spent<T>(&self, access: impl FnOnce(&mut Spent) -> T) -> T {
        access(self.spent.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert_default())
    }
}

impl Clone for Budget {
    fn clone(&self) -> Self {
        let spent = self.spent.lock().unwrap_or_else(PoisonError::into_inner).clone();
        Self {
            limited_size: self.limited_size,
            exceeded: self.is_exceeded().into(),
            spent: Mutex::new(spent),
        }
    }
}

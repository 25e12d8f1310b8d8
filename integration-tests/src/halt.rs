//! What the threads of a load share, to stop together.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::Result;

#[derive(Debug, Default)]
pub struct Halt {
    stopped: AtomicBool,
    failure: Mutex<Option<anyhow::Error>>,
}

impl Halt {
    /// The first failure stands, and stops everyone.
    pub fn note(&self, result: Result<()>) {
        if let Err(error) = result {
            lock(&self.failure).get_or_insert(error);
            self.stop();
        }
    }

    pub fn stop(&self) {
        self.stopped.store(true, SeqCst);
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.load(SeqCst)
    }

    /// Takes the first failure, if there was one.
    pub fn outcome(&self) -> Result<()> {
        lock(&self.failure).take().map_or(Ok(()), Err)
    }
}

/// A thread that panicked must not hide the first failure behind a poisoned lock.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

//! The memory that all links share.
//!
//! An eighth of it is split into reserves, one for each side of each link, so that no side can starve another.
//!
//! A transfer is charged for its buffer, which grows as data arrives. It may grow only while all that the transfer
//! still needs is free. So the last to grow can always finish, and half-finished transfers cannot deadlock, yet a
//! length that is merely claimed takes nothing from anyone. Transfers of untold length can still get stuck
//! together; then one of them is told to give up.
//!
//! Working memory (read buffers and bookkeeping) is charged even when none is free, so it can take what a transfer
//! still needs. A waiting session keeps its working memory, so waiting would not help. Therefore one transfer may
//! exceed the budget while no other large transfer is under way.
//!
//! While a side waits for memory, those that hold more than it does begin no large transfer. So memory passes from a
//! slow link to the others as fast as it is freed.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

/// A slow transfer that holds less than this is never evicted, so other transfers must not wait for it to end.
const SMALL_LEASE: usize = 64 << 10;

pub(super) struct Budget {
    /// What is split into reserves, and what all accounts share beyond those.
    reserved: usize,
    common: usize,
    // The counts change only while `waiters` is locked, and are read without.
    reserve: AtomicUsize,
    common_used: AtomicUsize,
    waiting: AtomicUsize,
    /// Leases that have overdrawn or grown beyond [`SMALL_LEASE`], and are not waiting.
    under_way: AtomicUsize,
    waiters: Mutex<HashMap<u64, Waiter>>,
    /// Locked after `waiters`.
    accounts: Mutex<Vec<Usage>>,
    next_key: AtomicU64,
}

/// What one account is charged.
#[derive(Clone)]
struct Usage {
    key: u64,
    bytes: Arc<AtomicUsize>,
}

impl Usage {
    fn get(&self) -> usize {
        self.bytes.load(Relaxed)
    }
}

struct Waiter {
    account: Usage,
    held: usize,
    missing: usize,
    waker: Waker,
}

impl Budget {
    pub(super) fn new(bytes: u64) -> Arc<Self> {
        let bytes = usize::try_from(bytes).unwrap_or(usize::MAX).min(usize::MAX / 8);
        Arc::new(Self {
            reserved: bytes / 8,
            common: bytes - bytes / 8,
            reserve: AtomicUsize::new(0),
            common_used: AtomicUsize::new(0),
            waiting: AtomicUsize::new(0),
            under_way: AtomicUsize::new(0),
            waiters: Mutex::default(),
            accounts: Mutex::default(),
            next_key: AtomicU64::new(0),
        })
    }

    /// A new account. It has its share of the reserves until it and its leases are dropped.
    pub(super) fn account(self: &Arc<Self>) -> Account {
        let usage = Usage { key: self.next_key.fetch_add(1, Relaxed), bytes: Arc::default() };
        self.change_accounts(|accounts| accounts.push(usage.clone()));
        Account(Arc::new(Member { budget: Arc::clone(self), usage }))
    }

    fn change_accounts(&self, change: impl FnOnce(&mut Vec<Usage>)) {
        let (waiters, mut accounts) = (self.lock(), self.accounts());
        change(&mut accounts);
        let reserve = self.reserved / accounts.len().max(1);
        self.reserve.store(reserve, Relaxed);
        self.common_used.store(accounts.iter().map(|used| used.get().saturating_sub(reserve)).sum(), Relaxed);
        self.wake_satisfied(&waiters);
    }

    pub(super) fn in_use(&self) -> usize {
        self.accounts().iter().map(Usage::get).sum()
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<u64, Waiter>> {
        self.waiters.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn accounts(&self) -> MutexGuard<'_, Vec<Usage>> {
        self.accounts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn reserve(&self) -> usize {
        self.reserve.load(Relaxed)
    }

    fn free(&self, account: &Usage) -> usize {
        self.free_given(account.get(), self.common_used.load(Relaxed))
    }

    fn free_given(&self, used: usize, common_used: usize) -> usize {
        self.reserve().saturating_sub(used) + self.common.saturating_sub(common_used)
    }

    fn is_small(&self, bytes: usize) -> bool {
        bytes <= SMALL_LEASE.min(self.common / 16)
    }

    fn charge(&self, account: &Usage, from: usize, to: usize) {
        let before = account.get();
        let after = before - from + to;
        account.bytes.store(after, Relaxed);
        let others = self.common_used.load(Relaxed) - before.saturating_sub(self.reserve());
        self.common_used.store(others + after.saturating_sub(self.reserve()), Relaxed);
    }

    /// What would be free to an account if everyone but the waiters gave their memory back.
    fn attainable(&self, waiters: &HashMap<u64, Waiter>) -> impl Fn(&Usage) -> usize + use<'_> {
        let mut held = HashMap::<u64, usize>::new();
        for waiter in waiters.values() {
            *held.entry(waiter.account.key).or_default() += waiter.held;
        }
        let common_held = held.values().map(|held| held.saturating_sub(self.reserve())).sum();
        move |account| self.free_given(held.get(&account.key).copied().unwrap_or(0), common_held)
    }

    /// What a waiter of an account may take now.
    fn available(&self, waiters: &HashMap<u64, Waiter>) -> impl Fn(&Usage) -> usize + use<'_> {
        let overdraft = (self.under_way.load(Relaxed) == 0).then(|| self.attainable(waiters));
        move |account| overdraft.as_ref().map_or_else(|| self.free(account), |attainable| attainable(account))
    }

    fn wake_satisfied(&self, waiters: &HashMap<u64, Waiter>) {
        let available = self.available(waiters);
        let satisfied = waiters.values().filter(|waiter| waiter.missing <= available(&waiter.account));
        satisfied.for_each(|waiter| waiter.waker.wake_by_ref());
    }

    /// Whether no waiter that holds memory could go on, even if everyone else gave theirs back.
    fn is_deadlocked(&self, waiters: &HashMap<u64, Waiter>) -> bool {
        let attainable = self.attainable(waiters);
        let mut holders = waiters.values().filter(|waiter| waiter.held > 0);
        holders.all(|waiter| waiter.missing > attainable(&waiter.account))
    }

    /// Whether a transfer of another side goes first: one whose side holds less, or as little and that has waited longer
    /// and can go on now. `key` is ours among the waiters.
    fn is_outranked(&self, waiters: &HashMap<u64, Waiter>, account: &Usage, key: Option<u64>) -> bool {
        // In coarse steps, so that read buffers do not decide it.
        let holding = |account: &Usage| account.get() / self.reserved.max(1);
        waiters.iter().filter(|(_, waiter)| waiter.account.key != account.key).any(|(&theirs, waiter)| {
            let is_due = key.is_none_or(|ours| theirs < ours) && waiter.missing <= self.free(&waiter.account);
            holding(&waiter.account) < holding(account) + usize::from(is_due)
        })
    }

    fn set_under_way(&self, flag: &mut bool, under_way: bool) {
        let others = self.under_way.load(Relaxed) - usize::from(std::mem::replace(flag, under_way));
        self.under_way.store(others + usize::from(under_way), Relaxed);
    }
}

/// One side's access to the budget.
#[derive(Clone)]
pub(super) struct Account(Arc<Member>);

struct Member {
    budget: Arc<Budget>,
    usage: Usage,
}

impl Drop for Member {
    fn drop(&mut self) {
        self.budget.change_accounts(|accounts| accounts.retain(|other| other.key != self.usage.key));
    }
}

impl Account {
    pub(super) fn lease(&self) -> Lease {
        Lease { account: self.clone(), bytes: 0, waiting: None, under_way: false }
    }

    /// The largest transfer that is sure to fit, sooner or later.
    pub(super) fn largest(&self) -> usize {
        self.0.budget.common
    }

    /// Whether this side has next to nothing left, and should work in small steps.
    pub(super) fn is_tight(&self) -> bool {
        self.0.budget.free(&self.0.usage) < self.0.budget.reserve() / 2
    }

    /// Whether a transfer is waiting for memory, on any link.
    pub(super) fn is_contended(&self) -> bool {
        self.0.budget.waiting.load(Relaxed) > 0
    }

    /// Whether a transfer is waiting for memory on this side, or on one that holds less.
    pub(super) fn is_wanted(&self) -> bool {
        let Member { budget, usage } = &*self.0;
        self.is_contended() && budget.lock().values().any(|waiter| waiter.account.get() <= usage.get())
    }

    /// Whether so much is free that a buffer can be kept for reuse.
    pub(super) fn is_ample(&self) -> bool {
        !self.is_contended() && self.0.budget.common_used.load(Relaxed) <= self.0.budget.common / 2
    }
}

/// Memory that is charged to an account until this is dropped.
pub(super) struct Lease {
    account: Account,
    bytes: usize,
    waiting: Option<u64>,
    under_way: bool,
}

/// Waiting would never end.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Deadlock;

impl Lease {
    pub(super) fn account(&self) -> &Account {
        &self.account
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.waiting.is_some()
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn shrink_to(&mut self, bytes: usize) {
        self.set(bytes.min(self.bytes));
    }

    /// Charges `bytes` whether they are free or not. For giving back, and for small amounts that are bounded by
    /// the number of sessions.
    pub(super) fn set(&mut self, bytes: usize) {
        if bytes == self.bytes && self.waiting.is_none() {
            return;
        }
        let Member { budget, usage } = &*self.account.0;
        let (mut waiters, was_waiting) = (budget.lock(), self.waiting.is_some());
        if let Some(key) = self.waiting.take() {
            waiters.remove(&key);
            budget.waiting.store(waiters.len(), Relaxed);
        }
        let before = std::mem::replace(&mut self.bytes, bytes);
        budget.charge(usage, before, bytes);
        if budget.is_small(bytes) {
            budget.set_under_way(&mut self.under_way, false);
        }
        if (bytes < before || was_waiting) && !waiters.is_empty() {
            budget.wake_satisfied(&waiters);
        }
    }

    /// Waits until `needed` bytes in all could be had, then grows towards `wanted`. Returns the new size.
    pub(super) fn poll_grow(
        &mut self,
        cx: &Context<'_>,
        needed: usize,
        wanted: usize,
    ) -> Poll<Result<usize, Deadlock>> {
        let Member { budget, usage } = &*self.account.0;
        let mut waiters = budget.lock();
        let (held, was_waiting) = (self.bytes, self.waiting.is_some());
        let mut within_reach = held + budget.free(usage);
        let gives_way = held == 0
            && usage.get() + needed > budget.reserve()
            && budget.is_outranked(&waiters, usage, self.waiting);
        let is_short = gives_way || needed > within_reach;
        if is_short {
            let key = *self.waiting.get_or_insert_with(|| budget.next_key.fetch_add(1, Relaxed));
            let waker = cx.waker().clone();
            waiters.insert(key, Waiter { account: usage.clone(), held, missing: needed - held, waker });
            budget.set_under_way(&mut self.under_way, false);
            within_reach = held + budget.available(&waiters)(usage);
        }
        let result = if needed <= within_reach && !gives_way {
            if let Some(key) = self.waiting.take() {
                waiters.remove(&key);
            }
            self.bytes = wanted.min(within_reach);
            budget.charge(usage, held, self.bytes);
            budget.set_under_way(&mut self.under_way, is_short || !budget.is_small(self.bytes));
            if was_waiting {
                budget.wake_satisfied(&waiters);
            }
            Poll::Ready(Ok(self.bytes))
        } else if held > 0 && budget.is_deadlocked(&waiters) {
            Poll::Ready(Err(Deadlock))
        } else {
            if !was_waiting {
                budget.wake_satisfied(&waiters);
            }
            Poll::Pending
        };
        budget.waiting.store(waiters.len(), Relaxed);
        result
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.set(0);
    }
}

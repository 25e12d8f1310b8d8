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

    /// Charges `bytes` whether they are free or not. For giving back, and for small amounts that are bounded by
    /// the number of sessions.
    pub(super) fn set(&mut self, bytes: usize) {
        if bytes == self.bytes && self.waiting.is_none() {
            return;
        }
        let Member { budget, usage } = &*self.account.0;
        let mut waiters = budget.lock();
        if let Some(key) = self.waiting.take() {
            waiters.remove(&key);
            budget.waiting.store(waiters.len(), Relaxed);
        }
        let before = std::mem::replace(&mut self.bytes, bytes);
        budget.charge(usage, before, bytes);
        if budget.is_small(bytes) {
            budget.set_under_way(&mut self.under_way, false);
        }
        if bytes < before && !waiters.is_empty() {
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
        let is_short = needed > within_reach;
        if is_short {
            let key = *self.waiting.get_or_insert_with(|| budget.next_key.fetch_add(1, Relaxed));
            let waker = cx.waker().clone();
            waiters.insert(key, Waiter { account: usage.clone(), held, missing: needed - held, waker });
            budget.set_under_way(&mut self.under_way, false);
            within_reach = held + budget.available(&waiters)(usage);
        }
        let result = if needed <= within_reach {
            if let Some(key) = self.waiting.take() {
                waiters.remove(&key);
            }
            self.bytes = wanted.min(within_reach);
            budget.charge(usage, held, self.bytes);
            budget.set_under_way(&mut self.under_way, is_short || !budget.is_small(self.bytes));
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

#[cfg(test)]
mod tests {
    use super::*;

    fn grow(lease: &mut Lease, needed: usize, wanted: usize) -> Poll<Result<usize, Deadlock>> {
        lease.poll_grow(&Context::from_waker(Waker::noop()), needed, wanted)
    }

    #[test]
    fn a_claim_takes_nothing_from_others() {
        let account = Budget::new(800).account();
        let (mut claimant, mut other) = (account.lease(), account.lease());
        assert_eq!(grow(&mut claimant, 700, 10), Poll::Ready(Ok(10)));
        assert_eq!(grow(&mut other, 700, 700), Poll::Ready(Ok(700)));
    }

    #[test]
    fn the_last_transfer_to_grow_can_finish() {
        let budget = Budget::new(800);
        let account = budget.account();
        let (mut first, mut second) = (account.lease(), account.lease());
        assert_eq!(grow(&mut first, 600, 150), Poll::Ready(Ok(150)));
        assert_eq!(grow(&mut second, 600, 300), Poll::Ready(Ok(300)));
        assert_eq!(grow(&mut first, 600, 300), Poll::Pending);
        assert_eq!(grow(&mut second, 600, 600), Poll::Ready(Ok(600)));
        drop(second);
        assert_eq!(grow(&mut first, 600, 600), Poll::Ready(Ok(600)));
        drop(first);
        assert_eq!(budget.in_use(), 0);
        assert!(account.is_ample());
    }

    #[test]
    fn of_two_stuck_transfers_one_gives_up() {
        let account = Budget::new(800).account();
        let (mut first, mut second) = (account.lease(), account.lease());
        assert_eq!(grow(&mut first, 400, 400), Poll::Ready(Ok(400)));
        assert_eq!(grow(&mut second, 400, 400), Poll::Ready(Ok(400)));
        assert_eq!(grow(&mut first, 500, 500), Poll::Pending);
        assert_eq!(grow(&mut second, 500, 500), Poll::Ready(Err(Deadlock)));
        drop(second);
        assert_eq!(grow(&mut first, 500, 500), Poll::Ready(Ok(500)));
    }

    #[test]
    fn working_memory_holds_up_a_transfer_only_while_another_is_under_way() {
        let account = Budget::new(800).account();
        let (mut first, mut second, mut working) = (account.lease(), account.lease(), account.lease());
        assert_eq!(grow(&mut first, 600, 200), Poll::Ready(Ok(200)));
        assert_eq!(grow(&mut second, 600, 300), Poll::Ready(Ok(300)));
        working.set(100);
        assert_eq!(grow(&mut second, 600, 600), Poll::Pending);
        assert_eq!(grow(&mut first, 600, 400), Poll::Pending);
        assert_eq!(grow(&mut second, 600, 600), Poll::Ready(Ok(600)));
        assert_eq!(grow(&mut first, 600, 400), Poll::Pending);
    }

    #[test]
    fn only_one_transfer_overdraws_however_small() {
        let account = Budget::new(800).account();
        let (mut first, mut second, mut working) = (account.lease(), account.lease(), account.lease());
        working.set(800);
        assert_eq!(grow(&mut first, 20, 10), Poll::Ready(Ok(10)));
        assert_eq!(grow(&mut second, 20, 10), Poll::Pending);
    }

    #[test]
    fn each_side_keeps_its_reserve() {
        let budget = Budget::new(1600);
        let (mut greedy, mut modest) = (budget.account().lease(), budget.account().lease());
        assert_eq!(grow(&mut greedy, 1400, 1600), Poll::Ready(Ok(1500)));
        assert!(greedy.account().is_tight() && !modest.account().is_tight());
        assert_eq!(grow(&mut modest, 100, 100), Poll::Ready(Ok(100)));
    }

    #[test]
    fn the_reserves_follow_the_sides_that_come_and_go() {
        let budget = Budget::new(1600);
        let (mut first, second) = (budget.account().lease(), budget.account());
        assert_eq!(grow(&mut first, 1400, 1600), Poll::Ready(Ok(1500)));
        let mut added = [budget.account().lease(), budget.account().lease()];
        assert_eq!(grow(&mut added[0], 50, 100), Poll::Ready(Ok(50)));
        drop((added, second));
        assert_eq!(grow(&mut first, 1600, 1700), Poll::Ready(Ok(1600)));
        assert_eq!(budget.in_use(), 1600);
    }
}

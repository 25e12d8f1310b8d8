//! Who gets memory, and who waits.

use std::task::{Context, Poll, Waker};

use crate::relay::budget::{Budget, Deadlock, Lease};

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
fn freed_memory_goes_first_to_the_side_that_holds_less() {
    let budget = Budget::new(1600);
    let (slow, other) = (budget.account(), budget.account());
    let [mut first, mut second, mut third] = [(); 3].map(|()| slow.lease());
    assert_eq!(
        [grow(&mut first, 700, 700), grow(&mut second, 700, 700)],
        [const { Poll::Ready(Ok(700)) }; 2]
    );
    assert_eq!(grow(&mut third, 700, 700), Poll::Pending);
    assert!(slow.is_wanted() && !other.is_wanted());
    let mut waiting = other.lease();
    assert_eq!(grow(&mut waiting, 700, 700), Poll::Pending);
    drop(first);
    assert_eq!(
        [grow(&mut third, 700, 700), grow(&mut waiting, 700, 700)],
        [Poll::Pending, Poll::Ready(Ok(700))]
    );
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

//! Kills the gateway and cuts its connections under load, with senders that resend what was not acknowledged.
//!
//! Each ack that a sender gets is checked on the spot: the next hop must have that bundle already. Each bundle that
//! the next hop gets is checked too: it must be a permitted one, encrypted, with the payload that was sent. Where replays
//! are rejected, it must not be an attacker's copy.

mod attacker;
mod nodes;
mod site;
mod traffic;

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use anyhow::{Result, ensure};
use fastrand::Rng;

use self::site::Site;
use self::traffic::Traffic;
use crate::peer::{Hello, Listener};
use crate::{Halt, lock, wait_until};

#[derive(Debug, Clone, Copy, clap::Args)]
pub struct Plan {
    /// The least number of bundles to have acknowledged
    #[arg(long, default_value_t = 1_000_000)]
    pub bundles: u64,
    /// How many faults to cause: in turn kill -9, a cut at a sender, a cut at the next hop, and kill -9 of any Redis
    #[arg(long, default_value_t = 300)]
    pub faults: u64,
    /// Chooses the bundles and the points of the faults
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
}

/// Where the gateway remembers the bundles that it has delivered.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum ReplayMemory {
    /// Nowhere else, so the first kill lets copies pass and the run fails
    Process,
    /// In a `state` folder
    State,
    /// In Redis, for two replicas behind HAProxy
    Redis,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Outcome {
    pub kills: u64,
    /// Those of Redis.
    pub store_kills: u64,
    pub cuts: u64,
    pub acknowledged: u64,
    /// Those of the acknowledged that the rules forbid.
    pub forbidden: u64,
    /// Distinct bundles at the next hop.
    pub delivered: u64,
    pub resent: u64,
    pub duplicates: u64,
    /// The attacker's copies that were rejected.
    pub replays: u64,
    pub elapsed: Duration,
}

/// What the nodes and the fault injector share.
#[derive(Default)]
struct Run {
    traffic: Traffic,
    next_number: AtomicU64,
    outcome: Mutex<Outcome>,
    stored: Mutex<HashSet<u64>>,
    /// The permitted bundles, in the order of their acks.
    recorded: Mutex<Vec<u64>>,
    /// Cleared by the node that makes the cut.
    cut_sender: AtomicBool,
    cut_next_hop: AtomicBool,
    /// The senders finish what they have begun.
    winding_down: AtomicBool,
    halt: Halt,
}

/// Fails at the first bundle that is lost, leaked or changed.
pub fn run(plan: Plan) -> Result<Outcome> {
    run_with(plan, None)
}

/// As [`run`]. With `replay`, it also fails at the first of an attacker's copies that reaches the next hop.
pub fn run_with(plan: Plan, replay: Option<ReplayMemory>) -> Result<Outcome> {
    let mission = Listener::new(Hello::v4("ipn:10.0"))?;
    let mut site = Site::start(replay, mission.address())?;
    let (run, began) = (&Run { traffic: Traffic::new(plan.seed), ..Run::default() }, Instant::now());
    let address = site.address;
    thread::scope(|scope| {
        scope.spawn(|| nodes::next_hop(run, &mission));
        let senders = [Hello::v4("ipn:20.0"), Hello::v3("ipn:20.0")]
            .map(|hello| scope.spawn(move || run.halt.note(nodes::sender(run, address, &hello))));
        if replay.is_some() {
            scope.spawn(move || run.halt.note(attacker::attacker(run, address, plan.seed)));
        }
        run.halt.note(cause_faults(run, &mut site, plan, replay));
        run.winding_down.store(true, SeqCst);
        run.halt.note(run.wait("the last acks", || senders.iter().all(|sender| sender.is_finished())));
        run.halt.stop();
    });
    run.halt.outcome()?;
    let delivered = lock(&run.stored).len() as u64;
    let outcome = Outcome { delivered, elapsed: began.elapsed(), ..*lock(&run.outcome) };
    ensure!(
        outcome.delivered + outcome.forbidden == outcome.acknowledged,
        "the counts do not add up: {outcome:?}"
    );
    Ok(outcome)
}

fn cause_faults(run: &Run, site: &mut Site, plan: Plan, replay: Option<ReplayMemory>) -> Result<()> {
    let mut rng = Rng::with_seed(plan.seed);
    let mut points: Vec<_> = (0..plan.faults).map(|_| rng.u64(..=plan.bundles)).collect();
    points.sort_unstable();
    let kinds = if replay == Some(ReplayMemory::Redis) { 4 } else { 3 };
    for (turn, point) in points.into_iter().enumerate() {
        // Traffic must be flowing again, or the fault would hit an idle gateway.
        run.reach(point.max(run.acknowledged() + 1))?;
        thread::sleep(Duration::from_micros(rng.u64(..2000)));
        site.check_is_running()?;
        match turn % kinds {
            0 => site.restart_gateway().map(|()| lock(&run.outcome).kills += 1)?,
            1 => run.cut(&run.cut_sender)?,
            2 => run.cut(&run.cut_next_hop)?,
            _ => site.restart_redis().map(|()| lock(&run.outcome).store_kills += 1)?,
        }
        if replay.is_some() {
            let enough = lock(&run.outcome).replays + 2 * attacker::LATEST as u64;
            run.wait("the attacker's copies to be rejected", || lock(&run.outcome).replays >= enough)?;
        }
    }
    run.reach(plan.bundles)
}

impl Run {
    fn acknowledged(&self) -> u64 {
        lock(&self.outcome).acknowledged
    }

    fn cut(&self, order: &AtomicBool) -> Result<()> {
        order.store(true, SeqCst);
        self.wait("a connection to be cut", || !order.load(SeqCst))?;
        lock(&self.outcome).cuts += 1;
        Ok(())
    }

    /// Takes as long as it needs, while acks keep coming.
    fn reach(&self, count: u64) -> Result<()> {
        loop {
            let before = self.acknowledged();
            if before >= count {
                return Ok(());
            }
            self.wait("another ack", || self.acknowledged() > before)?;
        }
    }

    fn wait(&self, what: &str, holds: impl Fn() -> bool) -> Result<()> {
        wait_until(what, || {
            ensure!(!self.halt.is_stopped(), "a node has failed");
            Ok(holds())
        })
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kills, cuts, acknowledged, forbidden, delivered, resent, duplicates, elapsed, .. } = self;
        let redis =
            if self.store_kills > 0 { format!(", {} of Redis", self.store_kills) } else { String::new() };
        writeln!(f, "faults:        {kills} kills{redis} and {cuts} cut connections, in {elapsed:.1?}")?;
        writeln!(f, "acknowledged:  {acknowledged} bundles, of which {forbidden} are forbidden")?;
        writeln!(f, "next hop has:  {delivered}: each permitted bundle, and no forbidden one")?;
        write!(f, "sent again:    {resent}, of which {duplicates} reached the next hop again")?;
        match self.replays {
            0 => Ok(()),
            copies => write!(f, "\nattacker:      {copies} copies rejected, and none at the next hop"),
        }
    }
}

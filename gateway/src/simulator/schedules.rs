//! Seeded schedules: random lines, nodes, rules and mishaps, against what must always hold.
//!
//! `BPGATE_SCHEDULES` says how many to run, and `BPGATE_FIRST_SEED` where to begin.

use std::collections::BTreeSet;

use bpgate_config::Stack;
use fastrand::Rng;
use tokio::time::sleep;

use super::*;

const SCHEDULES: u64 = 200;
/// Always run. HDTN closes on SESS_TERM while its bundles are still on a slow line.
const HARD_SEEDS: [u64; 1] = [4311];
/// The rules reject bundles of about this size, and no other is made with it.
const FORBIDDEN: usize = 0;
const SMALLEST: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mishaps {
    /// Only reloads. No session may end.
    None,
    /// Also drains, and a next hop that restarts. Not even a sender that never resends may lose a bundle.
    Restarts,
    /// Also outages and resets.
    All,
}

struct Schedule {
    random: Rng,
    mishaps: Mishaps,
    simulation: Simulation,
    /// The partner's, then the mission's.
    habits: [Habits; 2],
    nodes: [Node; 2],
    sent: [Vec<u64>; 2],
    forbidden: BTreeSet<u64>,
    largest: usize,
    round_trip: Duration,
    /// The longest that one bundle takes, there and back.
    crossing: Duration,
}

#[test]
fn no_moving_transfer_is_cut_nothing_is_acknowledged_undelivered_and_nothing_deadlocks() {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let first = setting("BPGATE_FIRST_SEED").unwrap_or(0);
    let fails = |&seed: &u64| {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        let run = std::panic::AssertUnwindSafe(|| {
            runtime.block_on(async { Schedule::new(seed).await.run().await })
        });
        std::panic::catch_unwind(run).inspect_err(|_| println!("that was seed {seed}")).is_err()
    };
    let seeds = (first..first + setting("BPGATE_SCHEDULES").unwrap_or(SCHEDULES)).chain(HARD_SEEDS);
    assert_eq!(Vec::from_iter(seeds.filter(fails).take(5)), [0; 0], "these seeds fail");
}

fn rules(random: &mut Rng) -> String {
    let rate = if random.u8(0..4) == 0 { ", {name: paced, rate: {bundles: 1/s}}" } else { "" };
    format!(
        "default: forward\nrules: [{{name: closed, match: {{max_size: {SMALLEST}}}, action: reject}}{rate}]"
    )
}

impl Schedule {
    async fn new(seed: u64) -> Self {
        let (mut random, mut simulation) = (Rng::with_seed(seed), Simulation::new());
        let mishaps = random.choice([Mishaps::None, Mishaps::Restarts, Mishaps::All]).unwrap();
        let (mut round_trip, mut slowest) = (Duration::ZERO, u64::MAX);
        for address in [PARTNER, MISSION] {
            let bits_per_second = 1000 * 10_u64.pow(random.u32(0..=6));
            // Virtual hours cost real time, so far lines are rare.
            let millis = if random.u8(0..100) == 0 {
                random.choice([30_000, 300_000])
            } else {
                random.choice([0, 1, 20, 300, 1300])
            };
            let delay = Duration::from_millis(millis.unwrap());
            simulation.line(address).set(Properties {
                bits_per_second,
                delay,
                buffer: 2048 << random.u32(0..10),
            });
            (round_trip, slowest) = (round_trip + 2 * delay, slowest.min(bits_per_second));
        }
        // On the slowest line, the largest bundle takes longer than the limit `stall`.
        let largest = (10 * slowest as usize).min(40_000);
        let crossing = round_trip + SECOND + Duration::from_secs_f64(16.0 * largest as f64 / slowest as f64);
        let (handshake, keepalive) = (20 * SECOND + 4 * round_trip, 30 + round_trip.as_secs() as u16);
        let stacks = [(); 2].map(|()| {
            random
                .choice([None, Some(Stack::Ion), Some(Stack::Hdtn), Some(Stack::Hardy), Some(Stack::Dtn7)])
                .unwrap()
        });
        let habits = stacks.map(|stack| {
            let usual = Habits { segment_mru: 1000 << random.u32(0..8), ..Habits::default() };
            let reply_after = random.u32(0..3) * SECOND / 16;
            Habits { handshake: 3 * handshake, keepalive, reply_after, ..stack.map_or(usual, Habits::of) }
        });
        let [partner, mut mission] = stacks.map(|stack| {
            let stack = stack.map(|stack| format!(", stack: {}", stack.name())).unwrap_or_default();
            let stall = (MINUTE + 2 * round_trip).as_secs();
            format!("keepalive: {keepalive}s, stall: {stall}s, handshake: {}s{stack}", handshake.as_secs())
        });
        if !habits[0].resends || random.bool() {
            mission += &format!(", reconnect: {}s", (MINUTE + 40 * crossing).as_secs());
        }
        let drain = if mishaps == Mishaps::All { 20 } else { (handshake + 40 * crossing).as_secs() };
        let memory = random.choice(["1MiB", "1GiB"]).unwrap();
        simulation.configure(&partner, &mission, &format!("limits: {{drain: {drain}s, memory: {memory}}}"));
        simulation.write("rules.yaml", &rules(&mut random));
        let nodes = simulation.start_with_nodes(habits[0], habits[1]).await.into();
        let (sent, forbidden) = Default::default();
        Self { random, mishaps, simulation, habits, nodes, sent, forbidden, largest, round_trip, crossing }
    }

    async fn run(mut self) {
        sleep(3 * self.round_trip).await;
        // A node that never resends loses its own bundles when it restarts, and those for a session that has ended.
        let senders = if self.mishaps == Mishaps::Restarts && !self.habits[1].resends { 1 } else { 2 };
        for _ in 0..5 {
            for _ in 0..self.random.u8(1..4) {
                let sender = self.random.usize(0..senders);
                let length = self.random.choice([FORBIDDEN, SMALLEST, SMALLEST, 2000, self.largest]).unwrap();
                self.send(sender, length);
            }
            sleep(self.crossing.mul_f64(self.random.f64().powi(4))).await;
            self.mishap().await;
        }
        let must_arrive = self.habits.map(|habits| habits.resends || self.mishaps != Mishaps::All);
        self.until("bundles are missing", |this| {
            (0..2).all(|sender| !must_arrive[sender] || this.has_all_of(sender))
        })
        .await;
        if must_arrive != [true; 2] {
            self.check_that_the_link_recovers().await;
        }
        self.check();
    }

    fn send(&mut self, sender: usize, length: usize) -> u64 {
        let number = self.simulation.next_number.get();
        self.nodes[sender].send(self.simulation.bundle(length).build());
        self.sent[sender].push(number);
        self.forbidden.extend((length == FORBIDDEN).then_some(number));
        number
    }

    async fn mishap(&mut self) {
        let line = self.simulation.line(if self.random.bool() { PARTNER } else { MISSION });
        let kinds = match self.mishaps {
            Mishaps::None => 2,
            Mishaps::Restarts => 5,
            Mishaps::All => 7,
        };
        match self.random.u8(0..kinds) {
            0 => {}
            1 => {
                self.simulation.write("rules.yaml", &rules(&mut self.random));
                self.simulation.reload();
            }
            2 => {
                self.simulation.drain().await;
                self.simulation.start().await;
            }
            kind @ (3 | 4) => {
                if kind == 3 {
                    self.nodes[1].stop().await
                } else {
                    self.nodes[1].kill().await
                }
                sleep(self.random.u32(0..10) * SECOND).await;
                self.nodes[1].start();
            }
            5 => line.outage(self.random.u32(1..150) * SECOND),
            _ => line.reset(),
        }
    }

    fn has_all_of(&self, sender: usize) -> bool {
        let (acknowledged, received) = (self.nodes[sender].acknowledged(), self.nodes[1 - sender].received());
        self.sent[sender].iter().all(|number| match self.habits[sender].resends {
            true => acknowledged.contains(number),
            false => received.contains(number) || self.forbidden.contains(number),
        })
    }

    /// A sender that never resends may have lost bundles, but its next ones get through.
    async fn check_that_the_link_recovers(&mut self) {
        let mut pause = self.crossing;
        for _ in 0..14 {
            let probes = [0, 1].map(|sender| self.send(sender, SMALLEST));
            sleep(pause).await;
            if (0..2).all(|sender| self.nodes[sender].acknowledged().contains(&probes[sender])) {
                return;
            }
            pause = pause * 3 / 2 + SECOND;
        }
        self.fail("the link has not recovered");
    }

    async fn until(&self, complaint: &str, condition: impl Fn(&Self) -> bool) {
        for _ in 0..400 {
            if condition(self) {
                return;
            }
            sleep(self.crossing / 2 + SECOND).await;
        }
        self.fail(complaint);
    }

    fn check(&mut self) {
        for (sender, next_hop) in [(&self.nodes[0], &self.nodes[1]), (&self.nodes[1], &self.nodes[0])] {
            let is_early = |number: &u64| {
                let received = next_hop.time_of(Event::Received(*number));
                !self.forbidden.contains(number)
                    && (received.is_none() || received > sender.time_of(Event::Acknowledged(*number)))
            };
            let received = next_hop.received();
            let is_calm = sender.count(Event::SessionDown) == 0 && received.is_sorted_by(|a, b| a < b);
            match () {
                () if sender.acknowledged().iter().any(is_early) => {
                    self.fail("a bundle was acknowledged undelivered")
                }
                () if received.iter().any(|number| self.forbidden.contains(number)) => {
                    self.fail("a rejected bundle crossed")
                }
                () if sender.count(Event::RefusedBeforeSessTerm) > 0 => {
                    self.fail("a refusal came before SESS_TERM")
                }
                () if self.mishaps == Mishaps::None && !is_calm => {
                    self.fail("a session was cut, or the order changed")
                }
                () => {}
            }
        }
    }

    fn fail(&self, complaint: &str) {
        let (lines, journals) = (
            [PARTNER, MISSION].map(|address| self.simulation.line(address).properties()),
            self.nodes.each_ref().map(Node::journal),
        );
        let config = std::fs::read_to_string(self.simulation.folder.path().join("gateway.yaml")).unwrap();
        panic!(
            "{complaint}, with mishaps {:?}\n{config}{lines:?}\nsent {:?}\n{journals:?}",
            self.mishaps, self.sent
        );
    }
}

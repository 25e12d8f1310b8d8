//! What docs/links.md promises, on lines that are slow, far away or broken.

use bpgate_tcpcl::{Refusal, Version};
use tokio::time::{Instant, sleep};

use super::*;

const STALLS: (&str, &str) = ("bpgate_limits_reached_total", "limit=\"stall\"");

fn radio() -> Properties {
    Properties { bits_per_second: 64_000, delay: SECOND, buffer: 16 << 10 }
}

fn numbers(count: u64) -> Vec<u64> {
    (0..count).collect()
}

async fn start(mission: Habits) -> (Simulation, Node, Node) {
    let mut simulation = Simulation::new();
    let (partner, mission) = simulation.start_with_nodes(Habits::default(), mission).await;
    (simulation, partner, mission)
}

#[track_caller]
fn assert_no_early_ack(sender: &Node, next_hop: &Node) {
    for number in sender.acknowledged() {
        let received = next_hop.time_of(Event::Received(number));
        let acknowledged = sender.time_of(Event::Acknowledged(number));
        assert!(
            received.is_some() && received <= acknowledged,
            "bundle {number} was acknowledged undelivered"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn for_an_hour_bundles_cross_both_ways_once_unchanged_and_in_order() {
    let versions = [Version::V4, Version::V3];
    for (near, far) in versions.into_iter().flat_map(|near| versions.map(|far| (near, far))) {
        let mut simulation = Simulation::new();
        simulation.configure("", &format!("tcpcl: {far}"), "");
        simulation.line(MISSION).set(radio());
        let habits = |version| Habits { version, segment_mru: 4000, ..Habits::default() };
        let (partner, mission) = simulation.start_with_nodes(habits(near), habits(far)).await;
        let (mut outward, mut inward) = (Vec::new(), Vec::new());
        for minute in 0..60 {
            for (node, sent, length) in [(&partner, &mut outward, 600 * minute), (&mission, &mut inward, 100)]
            {
                let bundle = simulation.bundle(length).build();
                sent.push(bundle.clone());
                node.send(bundle);
            }
            sleep(MINUTE).await;
        }
        assert!(mission.received_bytes() == outward && partner.received_bytes() == inward);
        assert_eq!(
            (partner.acknowledged(), mission.acknowledged()),
            (mission.received(), partner.received())
        );
        assert_no_early_ack(&partner, &mission);
        assert_no_early_ack(&mission, &partner);
        assert_eq!(partner.count(Event::SessionUp), 1);
        assert_eq!(simulation.metric("bpgate_delivered_total", "from=\"partner\""), 60);
    }
}

#[tokio::test(start_paused = true)]
async fn the_ack_takes_as_long_as_the_next_hop_and_the_way_there_and_back() {
    let mut simulation = Simulation::new();
    simulation.configure("", "keepalive: 1h", "limits: {handshake: 1h, stall: 1h}");
    simulation.line(MISSION).set(Properties { delay: 5 * MINUTE, ..Properties::default() });
    let patient = Habits { handshake: HOUR, keepalive: 3600, ..Habits::default() };
    let (partner, _mission) = simulation
        .start_with_nodes(Habits { keepalive: 30, ..patient }, Habits { reply_after: MINUTE, ..patient })
        .await;
    partner.send(simulation.bundle(100).build());
    sleep(HOUR).await;
    let waited = partner.time_of(Event::Acknowledged(0)).unwrap() - partner.time_of(Event::Sent(0)).unwrap();
    assert_eq!(waited.as_secs(), 11 * 60);
    assert_eq!(partner.count(Event::SessionDown), 0);
}

#[tokio::test(start_paused = true)]
async fn a_refusal_goes_back_with_its_reason() {
    let refusing = Habits { reply: Reply::Refuse(Refusal::NO_RESOURCES), ..Habits::default() };
    let (simulation, partner, _mission) = start(refusing).await;
    partner.send(simulation.bundle(100).build());
    sleep(SECOND).await;
    assert_eq!(partner.count(Event::Refused(0, Refusal::NO_RESOURCES)), 1);
    assert!(partner.acknowledged().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_short_outage_keeps_the_sessions_and_a_long_one_leaves_the_bundles_with_the_sender() {
    for (outage, sessions) in [(20 * SECOND, 1), (10 * MINUTE, 2)] {
        let (simulation, partner, mission) = start(Habits::default()).await;
        sleep(SECOND).await;
        simulation.line(MISSION).outage(outage);
        (0..20).for_each(|_| partner.send(simulation.bundle(1000).build()));
        sleep(outage - SECOND).await;
        assert!(partner.acknowledged().is_empty());
        sleep(MINUTE).await;
        assert_eq!((partner.acknowledged(), partner.count(Event::SessionUp)), (numbers(20), sessions));
        assert_no_early_ack(&partner, &mission);
    }
}

#[tokio::test(start_paused = true)]
async fn while_the_next_hop_is_down_the_sender_gets_no_session() {
    let (simulation, partner, mut mission) = start(Habits::default()).await;
    sleep(SECOND).await;
    mission.stop().await;
    sleep(SECOND).await;
    partner.send(simulation.bundle(100).build());
    sleep(10 * MINUTE).await;
    assert_eq!(
        [Event::SessionUp, Event::SessionDown, Event::Sent(0)].map(|event| partner.count(event)),
        [1, 1, 0]
    );
    mission.start();
    sleep(MINUTE).await;
    assert_eq!((partner.acknowledged(), mission.received()), (numbers(1), numbers(1)));
}

#[tokio::test(start_paused = true)]
async fn a_next_hop_that_stops_replying_or_reading_is_cut_after_the_limit_stall() {
    let faults: [fn(&mut Habits); 2] = [|it| it.reply = Reply::Never, |it| it.reads = false];
    for fault in faults {
        let (mut simulation, partner, mission) = start(Habits::default()).await;
        sleep(SECOND).await;
        mission.change(fault);
        partner.send(simulation.bundle(1 << 20).build());
        sleep(59 * SECOND).await;
        assert_eq!(simulation.metric(STALLS.0, STALLS.1), 0);
        sleep(4 * SECOND).await;
        assert_eq!((simulation.metric(STALLS.0, STALLS.1), partner.count(Event::SessionDown)), (1, 1));
        assert!(partner.acknowledged().is_empty());
        mission.change(|habits| *habits = Habits::default());
        sleep(MINUTE).await;
        assert_eq!(partner.acknowledged(), [0]);
        assert_no_early_ack(&partner, &mission);
    }
}

#[tokio::test(start_paused = true)]
async fn a_link_that_dials_both_sides_tries_again_after_250_ms_doubling_up_to_16_s() {
    let mut simulation = Simulation::new();
    let sides =
        format!("{{zone: a, connect: {PARTNER}, announce: gateway}}, {{zone: b, connect: {MISSION}}}");
    simulation.configure_links(&format!("links: [{{name: border, between: [{sides}]}}]"));
    simulation.start().await;
    let began = Instant::now();
    for (attempts, millis) in (1..).zip([0, 250, 750, 1750, 3750, 7750, 15_750, 31_750, 47_750, 63_750]) {
        tokio::time::sleep_until(began + Duration::from_millis(millis + 100)).await;
        assert_eq!(simulation.metric("bpgate_handshake_failures_total", ""), attempts);
    }
    let [a, b] =
        [PARTNER, MISSION].map(|address| simulation.listening_node("ipn:1.0", address, Habits::default()));
    a.send(simulation.bundle(100).build());
    sleep(17 * SECOND).await;
    assert_eq!(b.received(), [0]);
}

#[tokio::test(start_paused = true)]
async fn a_bundle_that_waited_for_its_rate_meets_the_clock_and_the_rules_of_its_turn() {
    let mut simulation = Simulation::new();
    simulation.configure("on_reject: refuse", "", "");
    simulation.write(
        "rules.yaml",
        "default: reject\nrules: [{name: slow, rate: {bundles: 1/min}, expired: reject}]",
    );
    let (partner, mission) = simulation.start_with_nodes(Habits::default(), Habits::default()).await;
    for seconds in [3600, 61, 119, 3600] {
        partner.send(simulation.bundle(100).lifetime(1000 * seconds).build());
    }
    sleep(150 * SECOND).await;
    simulation.write("rules.yaml", "default: reject");
    simulation.reload();
    sleep(MINUTE).await;
    let rejected = |number| partner.time_of(Event::Refused(number, Refusal::NOT_ACCEPTABLE));
    let times =
        [mission.time_of(Event::Received(0)), mission.time_of(Event::Received(1)), rejected(2), rejected(3)];
    assert_eq!(times.map(|time| time.unwrap().as_secs()), [0, 60, 120, 150]);
}

#[tokio::test(start_paused = true)]
async fn a_drain_waits_for_acks_until_its_deadline() {
    for (reply_after, finishes, seconds) in [(15 * SECOND, true, 14), (40 * SECOND, false, 20)] {
        let (mut simulation, partner, _mission) = start(Habits { reply_after, ..Habits::default() }).await;
        partner.send(simulation.bundle(100).build());
        sleep(SECOND).await;
        let began = Instant::now();
        assert_eq!((simulation.drain().await, began.elapsed().as_secs()), (finishes, seconds));
        sleep(MINUTE).await;
        assert_eq!(partner.acknowledged().len(), usize::from(finishes));
    }
}

#[tokio::test(start_paused = true)]
async fn one_link_drains_while_another_keeps_its_sessions() {
    let mut simulation = Simulation::new();
    let links = [("one", "127.0.0.1:1", "127.0.0.1:2"), ("other", "127.0.0.1:3", "127.0.0.1:4")];
    let texts = links.map(|(name, near, far)| {
        format!("{{name: {name}, between: [{{zone: a, listen: {near}}}, {{zone: b, connect: {far}}}]}}")
    });
    simulation.configure_links(&format!("links: [{}]", texts.join(", ")));
    simulation.start().await;
    let _next_hops = links.map(|(.., far)| simulation.listening_node("ipn:3.0", far, Habits::default()));
    let senders = links.map(|(_, near, _)| simulation.dialling_node("ipn:1.0", near, Habits::default()));
    sleep(SECOND).await;
    simulation.configure_links(&format!("links: [{}]", texts[1]));
    simulation.reload();
    sleep(SECOND).await;
    senders.iter().for_each(|sender| sender.send(simulation.bundle(100).build()));
    sleep(MINUTE).await;
    let seen = senders.map(|sender| (sender.count(Event::SessionDown), sender.acknowledged().len()));
    assert_eq!(seen, [(1, 0), (0, 1)]);
}

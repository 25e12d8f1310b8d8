//! Slow is not stalled, and one slow thing does not hold up another.

use tokio::time::sleep;

use super::*;

const LIMITS: &str = "bpgate_limits_reached_total";

fn line(bits_per_second: u64, buffer: usize) -> Properties {
    Properties { bits_per_second, delay: SECOND / 10, buffer }
}

#[tokio::test(start_paused = true)]
async fn a_transfer_that_outlasts_the_limit_stall_arrives_whatever_its_segments_and_buffers() {
    for (rate, length, segment_mru, buffer) in [
        (64_000, 1 << 20, 16 << 10, 4 << 20),
        (64_000, 1 << 20, 1 << 30, 4 << 20),
        (1000, 100_000, 1 << 30, 64 << 10),
    ] {
        for slow in [PARTNER, MISSION] {
            let mut simulation = Simulation::new();
            simulation.line(slow).set(line(rate, buffer));
            let (partner, _mission) = simulation
                .start_with_nodes(Habits::default(), Habits { segment_mru, ..Habits::default() })
                .await;
            partner.send(simulation.bundle(length).build());
            sleep(15 * MINUTE).await;
            assert_eq!((partner.acknowledged(), simulation.metric(LIMITS, "")), (vec![0], 0), "{rate} bit/s");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_next_hop_that_takes_keepalives_and_later_bundles_but_answers_none_is_cut_by_its_own_limit() {
    let mut simulation = Simulation::new();
    simulation.configure("", "stall: 5min", "");
    let mute = Habits { reply: Reply::Never, ..Habits::default() };
    let (partner, _mission) =
        simulation.start_with_nodes(Habits { window: 100, ..Habits::default() }, mute).await;
    for _ in 0..31 {
        partner.send(simulation.bundle(1000).build());
        sleep(10 * SECOND).await;
    }
    assert_eq!(partner.time_of(Event::SessionDown).unwrap().as_secs() / 5, 60);
}

#[tokio::test(start_paused = true)]
async fn bundles_that_wait_for_a_rate_hold_up_no_ack_of_the_opposite_direction() {
    let mut simulation = Simulation::new();
    simulation.write(
        "rules.yaml",
        "default: forward\nrules: [{name: slow, match: {from: partner}, rate: {bundles: 1/h}}]",
    );
    let (partner, mission) =
        simulation.start_with_nodes(Habits { window: 100, ..Habits::default() }, Habits::default()).await;
    (0..100).for_each(|_| partner.send(simulation.bundle(10_000).build()));
    sleep(MINUTE).await;
    mission.send(simulation.bundle(100).build());
    sleep(SECOND).await;
    assert_eq!((mission.acknowledged(), mission.received()), (vec![100], vec![0]));

    simulation.write("rules.yaml", "default: forward");
    simulation.reload();
    sleep(SECOND).await;
    assert_eq!(mission.received(), Vec::from_iter(0..100));
}

#[tokio::test(start_paused = true)]
async fn a_slow_link_that_holds_the_memory_gets_no_bundle_refused() {
    let mut simulation = Simulation::new();
    let next_hops = ["127.0.0.1:11", "127.0.0.1:12", "127.0.0.1:13"];
    let link = |name, listen, connect: &str| {
        format!("{{name: {name}, between: [{{zone: a, listen: {listen}}}, {{zone: b, connect: {connect}}}]}}")
    };
    let links = [
        link("slow", "127.0.0.1:1", next_hops[0]),
        link("slow2", "127.0.0.1:2", next_hops[1]),
        link("fast", "127.0.0.1:3", next_hops[2]),
    ];
    simulation.configure_links(&format!("limits: {{memory: 1MiB}}\nlinks: [{}]", links.join(", ")));
    simulation.start().await;
    next_hops[..2].iter().for_each(|address| simulation.line(address).set(line(8000, 4096)));
    let _next_hops =
        next_hops.map(|address| simulation.listening_node("ipn:3.0", address, Habits::default()));
    let senders = ["127.0.0.1:1", "127.0.0.1:2", "127.0.0.1:3"]
        .map(|address| simulation.dialling_node("ipn:1.0", address, Habits::default()));
    for sender in &senders {
        (0..3).for_each(|_| sender.send(simulation.bundle(400_000).build()));
        sleep(5 * SECOND).await;
    }
    sleep(8 * MINUTE).await;
    assert_eq!(senders[2].acknowledged().first(), Some(&6));
    sleep(40 * MINUTE).await;
    assert_eq!(senders.map(|sender| sender.acknowledged().len()), [3; 3]);
    assert_eq!(simulation.metric(LIMITS, ""), 0);
}

#[tokio::test(start_paused = true)]
async fn each_address_of_a_name_has_its_own_time_and_a_dead_one_is_tried_last_for_a_minute() {
    let (mut simulation, dead) = (Simulation::new(), "127.0.0.2:4557");
    simulation.network.name("hop:4557", &[dead, MISSION]);
    simulation.line(dead).outage(HOUR);
    let sides = format!("{{zone: a, listen: {PARTNER}}}, {{zone: b, connect: 'hop:4557', handshake: 3s}}");
    simulation.configure_links(&format!("links: [{{name: border, between: [{sides}]}}]"));
    simulation.start().await;
    let _mission = simulation.listening_node("ipn:3.0", MISSION, Habits::default());
    for seconds in [3, 0, 3] {
        let partner = simulation.dialling_node("ipn:1.0", PARTNER, Habits::default());
        sleep(40 * SECOND).await;
        assert_eq!(partner.time_of(Event::SessionUp).unwrap().as_secs(), seconds);
    }
}

//! Drains, next hops that come back, and bundles that are too large: what a sender that never resends depends on.

use std::collections::BTreeSet;

use bpgate_config::Stack;
use bpgate_tcpcl::{Refusal, Version};
use tokio::time::sleep;

use super::*;

const MILLISECOND: Duration = Duration::from_millis(1);

async fn start(partner: &str, mission: &str, habits: [Habits; 2]) -> (Simulation, Node, Node) {
    let mut simulation = Simulation::new();
    simulation.configure(partner, &format!("tcpcl: {}, {mission}", habits[1].version), "");
    for address in [PARTNER, MISSION] {
        simulation.line(address).set(Properties { delay: 3 * MILLISECOND, ..Properties::default() });
    }
    let (partner, mission) = simulation.start_with_nodes(habits[0], habits[1]).await;
    sleep(SECOND).await;
    (simulation, partner, mission)
}

/// Has each node send a thousand bundles a second, while `event` happens after the fiftieth. Gives their numbers.
async fn stream(bundles: Vec<Vec<u8>>, senders: &[&Node], event: impl Future) {
    let sending = async {
        for (bundle, sender) in bundles.into_iter().zip(senders.iter().cycle()) {
            sender.send(bundle);
            sleep(MILLISECOND).await;
        }
    };
    tokio::join!(sending, async {
        sleep(50 * MILLISECOND).await;
        event.await
    });
}

fn bundles(simulation: &Simulation, count: usize) -> Vec<Vec<u8>> {
    (0..count).map(|_| simulation.bundle(100).build()).collect()
}

#[tokio::test(start_paused = true)]
async fn a_drain_under_load_refuses_nothing_and_each_bundle_arrives_once() {
    let hdtn = Habits::of(Stack::Hdtn);
    for (stack, habits, both_send) in [
        ("", Habits::default(), true),
        ("", Habits::of(Stack::Ion), true),
        ("", Habits::of(Stack::Hardy), false),
        ("stack: hdtn", hdtn, false),
        ("stack: hdtn", hdtn, true),
        ("stack: hdtn", Habits { version: Version::V3, ..hdtn }, false),
        ("stack: hdtn", Habits { window: 10_000, ..hdtn }, false),
    ] {
        let (mut simulation, partner, mission) = start(stack, stack, [habits; 2]).await;
        let senders = [&partner, &mission];
        stream(bundles(&simulation, 300), &senders[..=usize::from(both_send)], async {
            assert!(simulation.drain().await)
        })
        .await;
        simulation.start().await;
        sleep(MINUTE).await;
        let mut received = [mission.received(), partner.received()].concat();
        received.sort();
        assert_eq!(received, Vec::from_iter(0..300), "{stack}, {habits:?}");
        assert_eq!(senders.map(|node| node.count(Event::RefusedBeforeSessTerm)), [0, 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_link_restarts_while_another_is_still_draining() {
    let mut simulation = Simulation::new();
    let other = "{name: other, between: [{zone: a, listen: 127.0.0.1:1}, {zone: b, connect: 127.0.0.1:2}]}";
    let border = format!(
        "{{name: border, between: [{{zone: a, listen: {PARTNER}}}, {{zone: b, connect: {MISSION}}}]}}"
    );
    simulation.configure_links(&format!("limits: {{drain: 50s}}\nlinks: [{border}, {other}]"));
    let (partner, _mission) = simulation.start_with_nodes(Habits::default(), Habits::default()).await;
    let _mute = simulation.listening_node(
        "ipn:3.0",
        "127.0.0.1:2",
        Habits { reply: Reply::Never, ..Habits::default() },
    );
    let stuck = simulation.dialling_node("ipn:1.0", "127.0.0.1:1", Habits::default());
    stuck.send(simulation.bundle(100).build());
    sleep(SECOND).await;
    let old = tokio::spawn(simulation.running.take().unwrap().0.drain());
    sleep(SECOND).await;
    simulation.start().await;
    partner.send(simulation.bundle(100).build());
    sleep(10 * SECOND).await;
    assert_eq!((partner.acknowledged(), old.is_finished()), (vec![1], false));
}

#[tokio::test(start_paused = true)]
async fn with_reconnect_a_next_hop_that_stops_or_is_killed_loses_nothing_and_the_order_holds() {
    for (is_killed, version) in
        [(false, Version::V4), (true, Version::V4), (false, Version::V3), (true, Version::V3)]
    {
        let habits = [Habits::of(Stack::Hdtn), Habits { version, ..Habits::default() }];
        let (mut simulation, partner, mut mission) = start("stack: hdtn", "", habits).await;
        stream(bundles(&simulation, 300), &[&partner], async {
            if is_killed {
                mission.kill().await
            } else {
                mission.stop().await
            }
            sleep(55 * SECOND).await;
            mission.start();
        })
        .await;
        sleep(MINUTE).await;
        let mut seen = BTreeSet::new();
        let first_copies =
            Vec::from_iter(mission.received().into_iter().filter(|&number| seen.insert(number)));
        assert_eq!([first_copies, partner.acknowledged()], [(); 2].map(|()| Vec::from_iter(0..300)));
        assert_eq!(partner.count(Event::SessionUp), 1);
        let counts =
            ["bpgate_reconnects_total", "bpgate_delivered_total"].map(|name| simulation.metric(name, ""));
        assert_eq!(counts, [1, 300]);
    }
}

#[tokio::test(start_paused = true)]
async fn what_is_sent_again_meets_the_rules_and_the_clock_of_that_moment_and_pays_no_rate_twice() {
    let (mut simulation, partner, mut mission) =
        start("on_reject: refuse", "reconnect: 1min", [Habits::default(); 2]).await;
    let rules = |first| {
        format!("default: reject\nrules: [{first} {{name: slow, rate: {{bundles: 4/h}}, expired: reject}}]")
    };
    simulation.write("rules.yaml", &rules(""));
    simulation.reload();
    mission.change(|habits| habits.reply = Reply::Never);
    for (length, seconds) in [(100, 3600), (100, 5), (500, 3600), (50_000, 3600), (100, 3600)] {
        partner.send(simulation.bundle(length).lifetime(1000 * seconds).build());
    }
    sleep(SECOND).await;
    mission.kill().await;
    simulation
        .write("rules.yaml", &rules("{name: new, match: {min_size: 400, max_size: 1000}, action: reject},"));
    simulation.reload();
    sleep(10 * SECOND).await;
    mission.change(|habits| habits.reply = Reply::Acknowledge);
    mission.start();
    sleep(MINUTE).await;
    assert_eq!((mission.received(), partner.acknowledged()), (vec![0, 3], vec![0, 3]));
    assert_eq!([1, 2].map(|number| partner.count(Event::Refused(number, Refusal::NOT_ACCEPTABLE))), [1, 1]);
    sleep(15 * MINUTE).await;
    assert_eq!(mission.received(), [0, 3, 4]);
}

#[tokio::test(start_paused = true)]
async fn reconnect_gives_up_on_a_next_hop_that_stays_away_or_never_answers() {
    for stays_away in [true, false] {
        let mute = Habits { reply: Reply::Never, ..Habits::default() };
        let (simulation, partner, mut mission) =
            start("", "reconnect: 30s, stall: 1s", [Habits::default(), mute]).await;
        partner.send(simulation.bundle(100).build());
        if stays_away {
            mission.kill().await;
        }
        sleep(29 * SECOND).await;
        assert_eq!(partner.count(Event::SessionDown), 0);
        sleep(16 * SECOND).await;
        assert_eq!((partner.count(Event::SessionDown), partner.acknowledged()), (1, vec![]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_next_hop_under_another_name_ends_only_a_session_that_was_shown_the_old_one() {
    for (announce, sessions) in [("announce: peer", 2), ("announce: gateway", 1)] {
        let (simulation, partner, mut mission) =
            start(announce, "reconnect: 1min", [Habits::default(); 2]).await;
        mission.kill().await;
        partner.send(simulation.bundle(100).build());
        let other = simulation.listening_node("ipn:4.0", MISSION, Habits::default());
        sleep(MINUTE).await;
        assert_eq!((other.received(), partner.count(Event::SessionUp)), (vec![0], sessions));
    }
}

#[tokio::test(start_paused = true)]
async fn what_no_longer_fits_the_new_next_hop_is_oversize_and_hdtn_goes_on_either_way() {
    for (answer, acknowledged, sessions) in [("discard", vec![0, 1], 1), ("refuse", vec![1], 2)] {
        let keys = format!("stack: hdtn, on_oversize: {answer}");
        let (mut simulation, partner, mut mission) =
            start(&keys, "", [Habits::of(Stack::Hdtn), Habits::default()]).await;
        mission.kill().await;
        partner.send(simulation.bundle(5000).build());
        mission.change(|habits| habits.transfer_mru = 2000);
        mission.start();
        sleep(MINUTE).await;
        partner.send(simulation.bundle(100).build());
        sleep(SECOND).await;
        assert_eq!((partner.acknowledged(), partner.count(Event::SessionUp)), (acknowledged, sessions));
        assert_eq!((mission.received(), simulation.metric("bpgate_oversize_total", "")), (vec![1], 1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_backlog_from_the_next_hop_does_not_put_its_redial_off() {
    let (mut simulation, partner, mut mission) = start("", "reconnect: 1min", [Habits::default(); 2]).await;
    simulation.write(
        "rules.yaml",
        "default: forward\nrules: [{name: back, match: {from: mission}, rate: {bundles: 1/h}}]",
    );
    simulation.reload();
    bundles(&simulation, 5).into_iter().for_each(|bundle| mission.send(bundle));
    sleep(SECOND).await;
    mission.stop().await;
    mission.start();
    partner.send(simulation.bundle(100).build());
    sleep(10 * SECOND).await;
    assert_eq!((mission.received(), partner.received()), (vec![5], vec![0]));
    assert_eq!(partner.count(Event::SessionDown), 0);
}

#[tokio::test(start_paused = true)]
async fn bundles_are_not_kept_beyond_memory_while_the_next_hops_acks_are_unread() {
    let mut simulation = Simulation::new();
    simulation.configure("", "reconnect: 1min", "limits: {memory: 2MiB}");
    simulation.write(
        "rules.yaml",
        "default: forward\nrules: [{name: back, match: {from: mission}, rate: {bundles: 1/h}}]",
    );
    let eager = Habits { window: 10_000, ..Habits::default() };
    let (partner, mission) = simulation.start_with_nodes(eager, eager).await;
    for node in [&mission, &partner] {
        sleep(SECOND).await;
        (0..400).for_each(|_| node.send(simulation.bundle(15_000).build()));
    }
    sleep(5 * SECOND).await;
    assert_eq!(mission.received().len(), 400);
    let in_use = simulation.gateway().memory_in_use();
    assert!(in_use <= (2 << 20) * 6 / 5, "{in_use}");
}

//! Adding, removing and editing links while the gateway runs.

use std::net::{TcpListener, TcpStream};

use anyhow::{Result, ensure};
use bpgate_integration_tests::peer::{Event, Hello, Listener, Peer};
use bpgate_integration_tests::{Gateway, Port, Rig, Setup, wait_until};

use crate::support::*;

const BOUND: &str = "bpgate_link_bound";

pub fn edit_config(gateway: &Gateway, old: &str, new: &str) -> Result<()> {
    let text = gateway.folder.read("gateway.yaml")?;
    ensure!(text.contains(old), "{old:?} is not in:\n{text}");
    gateway.folder.write("gateway.yaml", text.replace(old, new)).map(drop)
}

fn start(rules: &str) -> Result<Rig> {
    Setup::new(rules).config("watch: off\nlimits: {drain: 5min}").start()
}

/// A second link, from the zone `guest` to the zone `lab`.
struct Second {
    port: Port,
    lab: Listener,
}

impl Second {
    fn new() -> Result<Self> {
        Ok(Self { port: Port::reserve()?, lab: Listener::new(Hello::v4("ipn:10.0"))? })
    }

    fn line(&self) -> String {
        let sides =
            format!("{{zone: guest, listen: {}}}, {{zone: lab, connect: {}}}", self.port, self.lab.address());
        format!("  - {{name: second, between: [{sides}]}}\n")
    }

    /// Ahead of the first, so that positions in the file shift.
    fn add_to(&self, rig: &mut Rig) -> Result<()> {
        edit_config(&rig.gateway, "links:\n", &format!("links:\n{}", self.line()))?;
        rig.gateway.reload("ok")
    }

    fn connect(&self) -> Result<(Peer, Peer)> {
        Ok((Peer::connect(self.port.address(), &Hello::v4("ipn:30.0"))?, self.lab.accept()?))
    }
}

#[test]
fn a_link_comes_and_goes_while_another_keeps_its_sessions() -> Result<()> {
    let (mut rig, second) = (start(FORWARD_ALL)?, Second::new()?);
    let mut lasting = rig.connect()?;
    for round in 1..=2 {
        second.add_to(&mut rig)?;
        let (mut guest, mut lab) = second.connect()?;
        serves(&mut lasting)?;
        let in_flight = guest.send(&plain(1));
        lab.receive()?;
        for link in ["border", "second"] {
            rig.gateway.wait_for_metric(BUNDLES, &[("link", link)], round)?;
        }
        assert_mentions(&rig.gateway.get("/")?.1, &["guest", "ipn:30.0"]);

        edit_config(&rig.gateway, &second.line(), "")?;
        rig.gateway.reload("ok")?;
        wait_until("the port to close", || Ok(TcpStream::connect(second.port.address()).is_err()))?;
        lab.ack();
        guest.expect_ack(in_flight)?;
        assert!(guest.expect_end()?.is_some() && lab.expect_end()?.is_some());
        wait_until("its gauge to go", || {
            Ok(rig.gateway.metrics()?.sum(SESSIONS, &[("link", "second")]).is_none())
        })?;
        assert!(!rig.gateway.get("/")?.1.contains("guest"));
    }
    assert_eq!(rig.gateway.count("bpgate_restart_needed", &[])?, 0);
    serves(&mut lasting)
}

#[test]
fn an_edited_link_serves_on_its_port_while_its_old_sessions_finish() -> Result<()> {
    let (mut rig, elsewhere) = (start(FORWARD_ALL)?, Listener::new(Hello::v4("ipn:10.0"))?);
    let (mut partner, mut mission) = rig.connect()?;
    let (bundle, half_sent) = (sized(1, 5000).into(), partner.new_transfer());
    partner.send_part(half_sent, &bundle, 0..2000);
    ensure!(matches!(partner.any_event()?, Event::Progress { .. }));

    edit_config(&rig.gateway, &rig.mission.address().to_string(), &elsewhere.address().to_string())?;
    rig.gateway.reload("ok")?;
    serves(&mut (Peer::connect(rig.address(), &Hello::v4("ipn:20.0"))?, elsewhere.accept()?))?;
    partner.send_part(half_sent, &bundle, 2000..bundle.len());
    assert!(*mission.take()? == *bundle);
    partner.expect_ack(half_sent)?;
    partner.expect_end().map(drop)
}

#[test]
fn new_rules_never_meet_old_zones() -> Result<()> {
    let trusting =
        |zone: &str| format!("default: reject\nrules: [{{name: trusted, match: {{from: {zone}}}}}]");
    // The second time, the link is already draining for another edit.
    for is_draining in [false, true] {
        let mut rig = start(&trusting("mission"))?;
        let (mut stranger, mut mission) = rig.connect()?;
        let (bundle, half_sent) = (sized(1, 5000).into(), stranger.new_transfer());
        stranger.send_part(half_sent, &bundle, 0..2000);
        ensure!(matches!(stranger.any_event()?, Event::Progress { .. }));
        if is_draining {
            edit_config(&rig.gateway, "zone: partner", "keepalive: 9s, zone: partner")?;
            rig.gateway.reload("ok")?;
        }

        // The name `partner` passes to the trusted side.
        edit_config(&rig.gateway, "zone: partner", "zone: outside")?;
        edit_config(&rig.gateway, "zone: mission", "zone: partner")?;
        rig.write_rules(&trusting("partner"))?;
        rig.gateway.reload("ok")?;
        stranger.send_part(half_sent, &bundle, 2000..bundle.len());
        while match stranger.event()? {
            Event::Acked(_) => anyhow::bail!("the bundle was acknowledged"),
            event => event != Event::Closed,
        } {}
        mission.expect_end()?;
        let metrics = rig.gateway.metrics()?;
        assert_eq!([BUNDLES, "bpgate_faults_total"].map(|name| metrics.count(name, &[])), [0, 0]);

        let (mut stranger, mut trusted) = rig.connect()?;
        stranger.send_and_await_ack(&plain(2))?;
        crosses(&plain(3), &mut trusted, &mut stranger)?;
    }
    Ok(())
}

#[test]
fn a_link_that_cannot_listen_holds_no_rules_back_and_starts_when_it_can() -> Result<()> {
    let (mut rig, second) = (start(FORWARD_ALL)?, Second::new()?);
    let (mut partner, _mission) = rig.connect()?;
    let squatter = TcpListener::bind(second.port.address())?;
    rig.write_rules(ONE_CLOSED_SERVICE)?;
    second.add_to(&mut rig)?;
    partner.send_and_await_ack(&forbidden(1))?;
    rig.gateway.process.wait_for_log(&["ERROR", "link second", "in use"])?;
    assert_eq!(rig.gateway.metrics()?.sum(BOUND, &[("link", "second")]), Some(0.0));
    assert_mentions(&rig.gateway.get("/")?.1, &["link second: cannot listen"]);

    drop(squatter);
    rig.gateway.wait_for_metric(BOUND, &[("link", "second")], 1)?;
    serves(&mut second.connect()?)
}

#[test]
fn two_links_can_swap_their_ports() -> Result<()> {
    let (mut rig, second) = (start(FORWARD_ALL)?, Second::new()?);
    second.add_to(&mut rig)?;
    let [one, other] = [&rig.partner, &second.port].map(|port| format!("{port}}}"));
    for (old, new) in [(&*one, "swapped"), (&other, &one), ("swapped", &other)] {
        edit_config(&rig.gateway, old, new)?;
    }
    rig.gateway.reload("ok")?;
    serves(&mut (Peer::connect(rig.address(), &Hello::v4("ipn:30.0"))?, second.lab.accept()?))?;
    serves(&mut (Peer::connect(second.port.address(), &Hello::v4("ipn:20.0"))?, rig.mission.accept()?))
}

//! Two gateways behind HAProxy, with deploy/haproxy.cfg.

use std::net::TcpStream;
use std::process::Command;
use std::sync::atomic::Ordering::SeqCst;

use anyhow::{Result, ensure};
use bpgate_integration_tests::peer::{Hello, Listener};
use bpgate_integration_tests::{Folder, Port, Process, Rig, Setup, Signal, bundles, has_program};

use crate::load::{Load, SENDERS, connect};
use crate::support::shipped;

const RULES: &str = "
    default: reject
    rules:
      - name: rekey
        require: [{bib: [primary, payload], role: acceptor, key: partner-hmac}]
        add: [{bcb: payload, key: mission-aes}]
        replay: reject";

struct Cluster {
    haproxy: Process,
    front: Port,
    replicas: [Rig; 2],
    next_hop: Listener,
    _folder: Folder,
}

impl Cluster {
    fn start() -> Result<Self> {
        let (folder, front, next_hop) =
            (Folder::new()?, Port::reserve()?, Listener::new(Hello::v4("ipn:10.0"))?);
        // HAProxy's own address is outside this range, so only the PROXY header lets a sender in.
        let setup = Setup::new(RULES).partner("proxy_protocol: true, allow: 127.0.0.96/28");
        let setup = setup.connect(next_hop.address());
        let replicas = [setup.clone().start()?, setup.start()?];
        let [one, two] = replicas
            .each_ref()
            .map(|rig| format!("{} port {}", rig.address(), rig.gateway.admin_address().port()));
        let changes = [
            ("127.0.0.1:4556", &*front.to_string()),
            ("127.0.0.11:4556 port 9464", &one),
            ("127.0.0.12:4556 port 9464", &two),
            // These need root, or a high limit on open files.
            ("user haproxy", ""),
            ("group haproxy", ""),
            ("maxconn 8192", "maxconn 100"),
        ];
        let config = folder.write("haproxy.cfg", shipped("deploy/haproxy.cfg", &changes)?)?;
        let mut haproxy = Process::spawn(Command::new("haproxy").arg("-db").arg("-f").arg(config))?;
        haproxy.wait_until_ready(|| TcpStream::connect(front.address()).is_ok())?;
        Ok(Self { haproxy, front, replicas, next_hop, _folder: folder })
    }
}

fn judged(replica: &Rig, verdict: &str) -> Result<u64> {
    replica.gateway.count("bpgate_bundles_total", &[("verdict", verdict)])
}

#[test]
fn killing_one_replica_and_restarting_the_other_loses_no_acknowledged_bundle() -> Result<()> {
    if !has_program("haproxy") {
        return Ok(());
    }
    let (mut cluster, load) = (Cluster::start()?, Load::default());
    let [one, two] = &mut cluster.replicas;
    load.during(cluster.front.address(), &cluster.next_hop, || {
        load.flow()?;
        ensure!(judged(one, "forward")? > 0 && judged(two, "forward")? > 0, "a replica has no traffic");

        one.gateway.process.kill()?;
        load.flow()?;
        ensure!(load.resent.load(SeqCst) > 0, "the kill found no bundle in flight");
        cluster.haproxy.wait_for_log(&["gateways/one is DOWN"])?;

        two.gateway.process.signal(Signal::TERM)?;
        two.gateway.process.expect_exit(0)?;
        two.gateway.restart()?;
        load.flow()
    })?;
    assert_eq!(load.stored(), load.made.load(SeqCst));
    println!("{} bundles arrived; {} were sent again", load.stored(), load.resent.load(SeqCst));
    Ok(())
}

#[test]
fn a_replay_on_a_new_session_meets_the_replica_that_remembers_it() -> Result<()> {
    if !has_program("haproxy") {
        return Ok(());
    }
    let cluster = Cluster::start()?;
    for sender in 0..SENDERS {
        let pair = || anyhow::Ok((connect(sender, cluster.front.address())?, cluster.next_hop.accept()?));
        let bundle = bundles::sign(&bundles::numbered(sender as u64).build(), "partner-hmac")?;
        let (mut partner, mut mission) = pair()?;
        partner.deliver(&bundle, &mut mission)?;
        // This next hop acknowledges nothing, so the ack is that of a rejection.
        let (mut partner, _mission) = pair()?;
        partner.send_and_await_ack(&bundle)?;
    }
    for replica in &cluster.replicas {
        assert!(judged(replica, "forward")? > 0);
        assert_eq!(judged(replica, "reject")?, judged(replica, "forward")?);
    }
    Ok(())
}

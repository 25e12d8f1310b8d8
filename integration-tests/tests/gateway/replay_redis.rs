//! One gateway and its Redis server: outages, credentials and settings.

use anyhow::Result;
use bpgate_integration_tests::certificates::Identity;
use bpgate_integration_tests::peer::{Hello, Listener, Peer};
use bpgate_integration_tests::{Folder, Port, Redis, Setup, Signal, has_program};

use crate::replay_support::*;
use crate::support::*;

fn survives(set_broken: fn(&mut Redis, bool) -> Result<()>) -> Result<()> {
    if !has_program(Redis::PROGRAM) {
        return Ok(());
    }
    let mut redis = Redis::start()?;
    survives_an_outage(&uplink(&redis.config()).start()?, |is_broken| set_broken(&mut redis, is_broken))
}

#[test]
fn commands_wait_while_redis_is_killed_and_started_again() -> Result<()> {
    survives(|redis, is_broken| if is_broken { redis.process.kill() } else { redis.restart() })
}

#[test]
fn commands_wait_while_redis_is_full() -> Result<()> {
    survives(|redis, is_full| redis.set("maxmemory", if is_full { "1" } else { "0" }))
}

#[test]
fn commands_wait_while_redis_does_not_answer() -> Result<()> {
    survives(|redis, hangs| redis.process.signal(if hangs { Signal::STOP } else { Signal::CONT }))
}

#[test]
fn a_gateway_starts_without_redis_and_serves_its_other_link() -> Result<()> {
    if !has_program(Redis::PROGRAM) {
        return Ok(());
    }
    let (mut redis, port, next_hop) =
        (Redis::start()?, Port::reserve()?, Listener::new(Hello::v4("ipn:10.0"))?);
    redis.process.kill()?;
    let sides =
        [format!("zone: lab, listen: {port}"), format!("zone: archive, connect: {}", next_hop.address())];
    let rig = uplink(&redis.config()).link("science", &sides[0], &sides[1]).start()?;
    wait_until_down(&rig)?;
    let ((mut partner, mut mission), bundle) = (rig.connect()?, command(1)?);
    let id = partner.send(&bundle);
    let mut lab = Peer::connect(port.address(), &Hello::v4("ipn:30.0"))?;
    crosses(&to_service(9, 2).build(), &mut lab, &mut next_hop.accept()?)?;
    mission.expect_silence()?;
    redis.restart()?;
    assert_eq!(mission.take()?, bundle);
    partner.expect_ack(id)
}

#[test]
fn tls_and_the_password_must_both_be_right() -> Result<()> {
    if !has_program(Redis::PROGRAM) {
        return Ok(());
    }
    let (files, port, authority) = (Folder::new()?, Port::reserve()?, Identity::authority("store CA")?);
    authority.save(&files, "ca")?;
    Identity::authority("another CA")?.save(&files, "other")?;
    authority.issue_for_host("127.0.0.1")?.save(&files, "redis")?;
    authority.issue_for_host("gateway")?.save(&files, "gateway")?;
    let (at, secret) = (files.path("").display().to_string(), "correct-horse");
    let _redis = Redis::with(&format!(
        "tls-port {}\ntls-cert-file {at}redis.crt\ntls-key-file {at}redis.key\ntls-ca-cert-file {at}ca.crt\n\
         requirepass {secret}",
        port.address().port()
    ))?;
    let start = |ca: &str, password: &str| {
        let tls = format!("ca: {at}{ca}.crt, cert: {at}gateway.crt, key: {at}gateway.key");
        let store = format!("replay_store: {{url: 'rediss://{port}', password_file: password, {tls}}}");
        uplink(&store).file("password", format!("{password}\n")).start()
    };
    let distrustful = start("other", secret)?;
    wait_until_down(&distrustful)?;
    distrustful.gateway.process.wait_for_log(&["replay store", "certificate"])?;

    let (rig, bundles) = (start("ca", "battery-staple")?, commands(1)?);
    wait_until_down(&rig)?;
    rig.gateway.folder.write("password", secret)?;
    all_cross(&rig, &bundles)?;
    none_crosses(&start("ca", secret)?, &bundles)?;
    let shown =
        [rig.gateway.process.log()?, rig.gateway.get("/")?.1, rig.gateway.get("/parameters")?.1].concat();
    assert!(!shown.contains(secret) && !shown.contains("battery-staple"), "{shown}");
    Ok(())
}

#[test]
fn the_log_warns_of_settings_under_which_redis_forgets() -> Result<()> {
    if !has_program(Redis::PROGRAM) {
        return Ok(());
    }
    let cases =
        [("", [false; 2]), ("maxmemory-policy allkeys-lru", [true, false]), ("appendonly no", [false, true])];
    for (settings, expected) in cases {
        let redis = Redis::with(settings)?;
        let rig = uplink(&redis.config()).start()?;
        rig.gateway.process.wait_for_log(&["starts empty"])?;
        let log = rig.gateway.process.log()?;
        assert_eq!(
            ["may evict keys", "does not persist"].map(|words| log.contains(words)),
            expected,
            "{log}"
        );
    }
    Ok(())
}

#[test]
fn a_password_in_the_url_and_a_rule_without_expiry_are_refused() -> Result<()> {
    let port = Port::reserve()?;
    let error = |setup: Setup| format!("{:#}", setup.start().unwrap_err());
    let said = error(uplink(&format!("replay_store: redis://user:hunter2@{port}")));
    assert!(said.contains("password_file") && !said.contains("hunter2"), "{said}");

    let (store, endless) = (format!("replay_store: redis://{port}"), RULES.replace("expired: reject", ""));
    assert_mentions(&error(Setup::new(&endless).config(&store)), &["expired: reject"]);
    let mut rig = uplink(&store).start()?;
    rig.write_rules(&endless)?;
    rig.gateway.reload("error")
}

//! What is peculiar to dtn7, against the running daemon.

use anyhow::Result;
use bpgate_integration_tests::peer::{Event, Hello, Peer, refusal};
use bpgate_integration_tests::{Port, Setup, bundles, wait_until};
use serde_json::json;

use crate::capture::Writer;
use crate::nodes::{Letter, Role, Stack, installed};
use crate::tap::Tap;

const KEEPALIVE: &[u8] = &[4];

/// With this option, dtn7 opens each transfer with an empty segment whose Transfer Length item holds the bundle's
/// ID. It takes a refusal of that segment for success, and forgets the bundle.
#[test]
fn its_offer_of_a_bundle_id_is_not_refused() -> Result<()> {
    if !installed(&[Stack::Dtn7])? {
        return Ok(());
    }
    let rig = Setup::new("default: forward").start()?;
    let role = Role::Dials { address: rig.address(), node: 10 };
    let mut dtn7 = Stack::Dtn7.start_with(20, role, &json!({"refuse-existing-bundles": true}))?;
    let letter = Letter::plain(300);
    dtn7.send(10, &letter)?;
    assert_eq!(bundles::parse(&rig.mission.accept()?.take()?)?.payload(), letter.text.as_bytes());
    Ok(())
}

/// dtn7 ends a session once a single interval has passed without a keepalive.
#[test]
fn an_idle_session_stays_up() -> Result<()> {
    if !installed(&[Stack::Dtn7])? {
        return Ok(());
    }
    let port = Port::reserve()?;
    let mut dtn7 = Stack::Dtn7.start(10, Role::Listens(port.address()))?;
    let tap = Tap::new(Writer::Gateway, port.address(), None)?;
    let rig = Setup::new("default: forward").connect(tap.address()).mission("keepalive: 6s").start()?;
    let mut partner = Peer::connect(rig.address(), &Hello::v4("ipn:20.0"))?;
    wait_until("three keepalives from the gateway", || {
        partner.expect_silence()?;
        let packets = tap.capture().packets;
        Ok(packets.iter().filter(|(writer, bytes)| *writer == Writer::Gateway && bytes == KEEPALIVE).count()
            >= 3)
    })?;
    let letter = Letter::plain(300);
    partner.send_and_await_ack(&bundles::numbered(1).payload(letter.text.clone()).build())?;
    dtn7.expect(20, &letter)
}

#[test]
fn its_transfer_mru_is_kept_and_the_sender_is_told() -> Result<()> {
    if !installed(&[Stack::Dtn7])? {
        return Ok(());
    }
    let port = Port::reserve()?;
    let mut dtn7 = Stack::Dtn7.start(10, Role::Listens(port.address()))?;
    let rig = Setup::new("default: forward").connect(port.address()).start()?;
    let mut partner = Peer::connect(rig.address(), &Hello::v4("ipn:20.0"))?;
    assert!(partner.remote.transfer_mru <= 64_000);

    let id = partner.send(&bundles::numbered(1).payload(vec![0; 64_000]).build());
    partner.expect(Event::Refused { id, reason: refusal::NO_RESOURCES })?;
    let letter = Letter::plain(60_000);
    partner.send_and_await_ack(&bundles::numbered(2).payload(letter.text.clone()).build())?;
    dtn7.expect(20, &letter)
}

/// dtn7 acknowledges a transfer before it parses the bundle, and refuses it if it cannot.
#[test]
fn its_refusal_after_an_ack_is_logged_and_the_session_goes_on() -> Result<()> {
    if !installed(&[Stack::Dtn7])? {
        return Ok(());
    }
    let port = Port::reserve()?;
    let mut dtn7 = Stack::Dtn7.start(10, Role::Listens(port.address()))?;
    let rig = Setup::new("default: reject\nmode: monitor").connect(port.address()).start()?;
    let mut partner = Peer::connect(rig.address(), &Hello::v4("ipn:20.0"))?;
    partner.send_and_await_ack(b"no bundle")?;
    rig.gateway.process.wait_for_log(&["refused a bundle that it had acknowledged"])?;
    let letter = Letter::plain(300);
    partner.send_and_await_ack(&bundles::numbered(2).payload(letter.text.clone()).build())?;
    dtn7.expect(20, &letter)
}

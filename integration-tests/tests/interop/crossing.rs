//! Bundles cross both ways between two stacks, for each choice of who dials.

use anyhow::Result;
use bpgate_integration_tests::{Port, Setup};

use crate::capture::Writer;
use crate::nodes::{AES_KEY, HMAC_KEY, Letter, Role, Stack, installed};
use crate::tap::Tap;

const SEGMENT_MRU: u64 = 4096;

/// What a stack's zone demands and is given, as rule entries.
///
/// Hardy signs and encrypts, and verifies and decrypts. dtn7 carries a BIB along. pyd3tn can read neither block.
pub fn rule(from: (&str, Stack), to: Stack) -> String {
    let require = match from.1 {
        Stack::Hardy => format!(
            ", require: [{{bcb: payload, role: acceptor, key: {AES_KEY}}}, \
             {{bib: payload, role: acceptor, key: {HMAC_KEY}}}]"
        ),
        Stack::Dtn7 | Stack::Pyd3tn => String::new(),
    };
    let sign = format!("{{bib: [primary, payload], key: {HMAC_KEY}}}");
    let add = match to {
        Stack::Hardy => format!(", add: [{sign}, {{bcb: payload, key: {AES_KEY}}}]"),
        Stack::Dtn7 => format!(", add: {sign}"),
        Stack::Pyd3tn => String::new(),
    };
    format!("{{name: from-{0}, match: {{from: {0}}}{require}{add}}}", from.0)
}

/// For `partner` as the node that dials the gateway, and `mission` as the one that it dials.
pub fn rules(partner: Stack, mission: Stack) -> String {
    let (inward, outward) = (rule(("partner", partner), mission), rule(("mission", mission), partner));
    format!("default: reject\nrules: [{inward}, {outward}]")
}

pub fn sent_by(stack: Stack, length: usize) -> Letter {
    if stack == Stack::Hardy { Letter::secured(length) } else { Letter::plain(length) }
}

pub fn given_to(stack: Stack, length: usize) -> Letter {
    Letter { signed: stack != Stack::Pyd3tn, ..sent_by(stack, length) }
}

fn cross(partner: Stack, mission: Stack) -> Result<()> {
    if !installed(&[partner, mission])? {
        return Ok(());
    }
    // dtn7 takes no transfer over 64,000 bytes.
    let large = if [partner, mission].contains(&Stack::Dtn7) { 60_000 } else { 200_000 };
    let lengths = [1, 300, large];
    let segment_mru = |stack| (stack != Stack::Pyd3tn).then_some(SEGMENT_MRU);

    let port = Port::reserve()?;
    let mut far = mission.start(10, Role::Listens(port.address()))?;
    let far_tap = Tap::new(Writer::Gateway, port.address(), segment_mru(mission))?;
    let version = if mission == Stack::Pyd3tn { "tcpcl: 3" } else { "tcpcl: 4" };
    let rig = Setup::new(&rules(partner, mission)).connect(far_tap.address()).mission(version).start()?;
    let near_tap = Tap::new(Writer::Peer, rig.address(), segment_mru(partner))?;
    let mut near = partner.start(20, Role::Dials { address: near_tap.address(), node: 10 })?;

    for length in lengths {
        near.send(far.number, &sent_by(partner, length))?;
        far.expect(near.number, &given_to(mission, length))?;
        far.send(near.number, &sent_by(mission, length))?;
        near.expect(far.number, &given_to(partner, length))?;
    }
    rig.gateway.wait_for_metric(
        "bpgate_bundles_total",
        &[("verdict", "forward")],
        2 * lengths.len() as u64,
    )?;

    for (stack, tap, node) in [(partner, near_tap, near), (mission, far_tap, far)] {
        let (ours, theirs) = tap.capture().dissect()?;
        ours.expect_clean()?;
        let destination = format!("ipn:{}.1", node.number);
        assert_eq!(ours.values("bpv7.primary.dst_uri"), lengths.map(|_| &destination));
        if stack == Stack::Pyd3tn {
            assert_eq!(ours.values("tcpcl.contact_hdr.version"), ["3"]);
            rig.gateway.process.wait_for_log(&["does not acknowledge", "written to the socket"])?;
            continue;
        }
        for end in [ours, theirs] {
            let segments = end.values("tcpcl.v4.xfer_segment.data_len").len();
            assert!(segments > large / SEGMENT_MRU as usize, "{stack:?} saw only {segments} segments");
        }
    }
    Ok(())
}

#[test]
fn dtn7_dials_hardy() -> Result<()> {
    cross(Stack::Dtn7, Stack::Hardy)
}

#[test]
fn hardy_dials_dtn7() -> Result<()> {
    cross(Stack::Hardy, Stack::Dtn7)
}

#[test]
fn pyd3tn_dials_hardy() -> Result<()> {
    cross(Stack::Pyd3tn, Stack::Hardy)
}

#[test]
fn hardy_dials_pyd3tn() -> Result<()> {
    cross(Stack::Hardy, Stack::Pyd3tn)
}

#[test]
fn pyd3tn_dials_dtn7() -> Result<()> {
    cross(Stack::Pyd3tn, Stack::Dtn7)
}

#[test]
fn dtn7_dials_pyd3tn() -> Result<()> {
    cross(Stack::Dtn7, Stack::Pyd3tn)
}

//! Wireshark reads each kind of message and block that the gateway writes, and would object to a wrong one.

use anyhow::Result;
use bpgate_bundle::{CrcType, Eid, bundle_flags};
use bpgate_integration_tests::peer::{Event, Hello, Listener, Peer, Version};
use bpgate_integration_tests::{Setup, bundles};

use crate::capture::{Capture, Writer};
use crate::dissection::Dissection;
use crate::nodes::installed;
use crate::tap::Tap;

const RULES: &str = "
    default: reject
    report: always
    protect_reports: {bib: [primary, payload], key: partner-hmac}
    rules:
      - {name: untouched, match: {destination: ipn:10.1}}
      - {name: sign, match: {destination: ipn:10.2}, add: {bib: [primary, payload], key: mission-hmac}}
      - {name: encrypt, match: {destination: ipn:10.3}, add: {bcb: payload, key: mission-aes}}
      - {name: decrypt, match: {destination: ipn:10.4}, require: {bcb: payload, role: acceptor, key: partner-aes}}
      - {name: unsigned, match: {destination: ipn:10.5}, require: {bib: payload, role: verifier, key: partner-hmac}}";
/// More than the longest segment that the gateway writes, so that version 3 is cut too.
const LARGE: usize = 5 << 19;
const GOOD_CRC: &str = "1";

/// The gateway's two sessions, towards the sender and towards the next hop, from first byte to last.
fn record(hello: fn(&str) -> Hello, large: usize) -> Result<[Capture; 2]> {
    let listener = Listener::new(hello("ipn:10.0"))?;
    let far_tap = Tap::new(Writer::Gateway, listener.address(), None)?;
    // Wireshark frames version 3's REFUSE_BUNDLE as the one byte that it is, and then fails to read a second.
    let (version, on_reject) = if hello("").version == Version::V3 { (3, "discard") } else { (4, "refuse") };
    let setup = Setup::new(RULES).connect(far_tap.address()).partner(&format!("on_reject: {on_reject}"));
    let rig = setup.mission(&format!("tcpcl: {version}, announce: gateway")).start()?;
    let near_tap = Tap::new(Writer::Peer, rig.address(), None)?;
    let mut partner = Peer::connect(near_tap.address(), &hello("ipn:20.0"))?;
    let mut mission = listener.accept()?;

    let to = |service| {
        let bundle = bundles::addressed(Eid::ipn(20, 1), Eid::ipn(10, service), service);
        bundle.crc(CrcType::Crc32, CrcType::Crc16).hop_count(9, 4)
    };
    partner.deliver(&to(1).build(), &mut mission)?;
    partner.deliver(&to(2).build(), &mut mission)?;
    partner.deliver(&to(3).payload(vec![7; large]).build(), &mut mission)?;
    partner.deliver(&bundles::encrypt(&to(4).build(), "partner-aes")?, &mut mission)?;
    partner.send(&to(5).flags(bundle_flags::REPORT_DELETION).report_to(Eid::ipn(20, 0)).build());
    let answers = [partner.event()?, partner.event()?];
    assert!(matches!(answers, [Event::Refused { .. } | Event::Acked(_), Event::Received(_)]), "{answers:?}");
    partner.ack();
    partner.terminate();
    partner.expect_end()?;
    mission.expect_end()?;
    Ok([near_tap.capture(), far_tap.capture()])
}

#[test]
fn version_4_is_dissected_without_a_finding() -> Result<()> {
    if !installed(&[])? {
        return Ok(());
    }
    let [near, far] = record(Hello::v4, LARGE)?;
    let ((near, _), (far, _)) = (near.dissect()?, far.dissect()?);
    // SESS_INIT, the acks, a refusal, the report and SESS_TERM.
    let types = ["0x07", "0x02", "0x02", "0x02", "0x02", "0x02", "0x02", "0x03", "0x01", "0x05"];
    assert_eq!(near.values("tcpcl.v4.mhdr.type"), types);
    assert_eq!(near.values("tcpcl.v4.xfer_refuse.reason"), ["4"]);
    assert_eq!(far.values("tcpcl.v4.xfer_segment.data_len").len(), 6);
    assert_eq!(far.values("tcpcl.v4.xferext.transfer_length.total_len").len(), 1);
    expect_bundles(&near, &far)
}

#[test]
fn version_3_is_dissected_without_a_finding() -> Result<()> {
    if !installed(&[])? {
        return Ok(());
    }
    let [near, far] = record(Hello::v3, LARGE)?;
    let ((near, _), (far, _)) = (near.dissect()?, far.dissect()?);
    // The acks, the report and SHUTDOWN.
    assert_eq!(near.values("tcpcl.pkt_type"), ["2", "2", "2", "2", "2", "2", "2", "1", "5"]);
    assert_eq!(far.values("tcpcl.pkt_type"), ["1", "1", "1", "1", "1", "5"]);
    expect_bundles(&near, &far)
}

fn expect_bundles(near: &Dissection, far: &Dissection) -> Result<()> {
    near.expect_clean()?;
    far.expect_clean()?;

    assert_eq!(far.values("bpv7.primary.dst_uri"), ["ipn:10.1", "ipn:10.2", "ipn:10.3", "ipn:10.4"]);
    assert_eq!(far.values("bpv7.previous_node.uri"), ["ipn:2.0"; 4]);
    assert_eq!(far.values("bpv7.hop_count.current"), ["5"; 4]);
    let crcs = far.values("bpv7.crc_status");
    assert!(crcs.len() >= 8 && crcs.iter().all(|status| *status == GOOD_CRC), "{crcs:?}");

    assert_eq!(far.values("bpsec.asb.ctxid"), ["1", "2"]);
    assert_eq!(far.values("bpsec.asb.target"), ["0", "1", "1"]);
    assert_eq!(far.values("bpsec.asb.secsrc.uri"), ["ipn:2.0"; 2]);
    let sizes = |field| Vec::from_iter(far.values(field).iter().map(|hex| hex.replace(':', "").len() / 2));
    assert_eq!(sizes("bpsec.defaultsc.hmac"), [32, 32]);
    assert_eq!(sizes("bpsec.defaultsc.iv"), [12]);
    assert_eq!(sizes("bpsec.defaultsc.authtag"), [16]);

    assert_eq!(near.values("bpv7.status_rep.reason_code"), ["12"]);
    assert_eq!(near.values("bpv7.status_rep.subj_src_uri"), ["ipn:20.1"]);
    assert_eq!(near.values("bpsec.asb.target"), ["0", "1"]);
    Ok(())
}

#[test]
fn damage_at_each_layer_is_found() -> Result<()> {
    if !installed(&[])? {
        return Ok(());
    }
    let ([_, v4], [_, v3]) = (record(Hello::v4, 1)?, record(Hello::v3, 1)?);
    let first_segment = b"\x01\x03\0\0\0\0\0\0\0\0";
    // A BIB's two targets, its context and its flags.
    let bib = b"\x82\x00\x01\x01\x01";
    for (capture, expected) in [
        (v4.damaged(first_segment, b"\x01\x01\0\0\0\0\0\0\0\0")?, "START"),
        (v4.damaged(b"bundle 1", b"bundle 9")?, "CRC"),
        (v3.damaged(b"bundle 1", b"bundle 9")?, "CRC"),
        (v4.damaged(b"\x48bundle 1", b"\x57bundle 1")?, "Malformed"),
        (v4.damaged(bib, b"\x82\x00\x17\x01\x01")?, "Target"),
    ] {
        let (ours, _) = capture.dissect()?;
        let findings = ours.findings()?;
        assert!(findings.iter().any(|finding| finding.contains(expected)), "no {expected} in {findings:?}");
    }
    Ok(())
}

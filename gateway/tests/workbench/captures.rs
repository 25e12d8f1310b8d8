use bpgate_tcpcl::Version::{self, V3, V4};
use serde_json::json;

use crate::packets::{Flow, RAW, pcap, stream};
use crate::sandbox::{Run, Sandbox, bundle};

const EVAL: &str = "eval --rules r.yaml --from a --to b";

/// Each names its position as the service number of its source.
fn bundles(amount: usize) -> Vec<Vec<u8>> {
    (0..amount)
        .map(|index| bundle(&format!("ipn:20.{index}"), "ipn:10.1").payload(vec![7; 400]).build())
        .collect()
}

fn flow() -> Flow {
    Flow::new("127.0.0.1:40000", "127.0.0.1:4556")
}

/// The handshake, then five bundles in packets of 100 bytes.
fn session(flow: Flow, version: Version) -> Vec<Vec<u8>> {
    [flow.handshake(), flow.packets(&stream(version, "ipn:20.0", &bundles(5)), 100)].concat()
}

fn eval(capture: &[u8], options: &str) -> Run {
    Sandbox::new().write("r.yaml", "default: forward").pipe(&format!("{EVAL} --json {options} -"), capture)
}

/// The positions of the bundles that were found whole.
fn found(run: Run) -> Vec<usize> {
    let sources = run.exits(0).json().into_iter().map(|record| record["bundle"]["source"].clone());
    sources.map(|source| source.as_str().unwrap().strip_prefix("ipn:20.").unwrap().parse().unwrap()).collect()
}

#[test]
fn every_link_type_gives_the_same_bundles() {
    for (flow, ether_type) in [(flow(), [8, 0]), (Flow::new("[::1]:40000", "[::1]:4556"), [0x86, 0xdd])] {
        let links = [
            (RAW, vec![]),
            (0, vec![2, 0, 0, 0]),
            (1, [&[0; 12][..], &ether_type].concat()),
            (1, [&[0; 12][..], &[0x88, 0xa8, 0, 5, 0x81, 0, 0, 7], &ether_type].concat()),
            (113, [&[0; 14][..], &ether_type].concat()),
            (276, [&ether_type[..], &[0; 18]].concat()),
        ];
        for ((link_type, header), version) in links.iter().zip([V3, V4].into_iter().cycle()) {
            // Trailing bytes stand for Ethernet's padding.
            let frames: Vec<_> =
                session(flow, version).iter().map(|ip| [header, ip, &[0; 4][..]].concat()).collect();
            assert_eq!(found(eval(&pcap(*link_type, &frames), "").without_complaint()), [0, 1, 2, 3, 4]);
        }
    }
    eval(&pcap(105, &session(flow(), V4)), "").exits(2).complains("link type 105 is not supported");
}

#[test]
fn reordered_repeated_and_overlapping_segments_are_taken_once() {
    for version in [V3, V4] {
        let stream = stream(version, "ipn:20.0", &bundles(5));
        let mut packets = flow().packets(&stream, 100);
        packets.chunks_mut(7).for_each(<[_]>::reverse);
        packets.insert(3, flow().data(550, &stream[550..1234]));
        let again = flow().packets(&stream, 33);
        let packets = [flow().handshake(), packets, vec![flow().fin(stream.len())], again].concat();
        assert_eq!(found(eval(&pcap(RAW, &packets), "").without_complaint()), [0, 1, 2, 3, 4]);
    }
}

#[test]
fn a_lost_packet_is_said_and_costs_only_the_bundles_that_it_touches() {
    for version in [V3, V4] {
        let stream = stream(version, "ipn:20.0", &bundles(5));
        for lost in 0..stream.len().div_ceil(100) {
            let mut packets = flow().packets(&stream, 100);
            packets.remove(lost);
            let packets = [flow().handshake(), packets, vec![flow().fin(stream.len())]].concat();
            let found = found(eval(&pcap(RAW, &packets), "").complains("bytes in 1 gap"));
            assert!(found.len() >= 3 && found.is_sorted(), "{lost}: {found:?}");
        }
    }
}

#[test]
fn a_capture_that_starts_mid_session_is_read_from_the_next_transfer() {
    for version in [V3, V4] {
        let capture = pcap(RAW, &session(flow(), version)[5..]);
        let run = eval(&capture, "")
            .complains("began before the capture")
            .complains("127.0.0.1:40000 is taken to be");
        assert_eq!(json!([run.json()[0]["from"], run.json()[0]["peer"]]), json!(["a", null]));
        assert_eq!(found(run), [1, 2, 3, 4]);
    }
}

#[test]
fn tls_other_protocols_and_a_cut_file_are_said() {
    let (tls, web) =
        (Flow::new("127.0.0.1:40001", "127.0.0.1:4556"), Flow::new("127.0.0.1:40002", "127.0.0.1:80"));
    let others = vec![tls.data(0, b"dtn!\x04\x01\x16\x03\x01"), web.data(0, b"GET / HTTP/1.1\r\n")];
    let capture = pcap(RAW, &[tls.handshake(), web.handshake(), others, session(flow(), V4)].concat());
    let run = eval(&capture[..capture.len() - 150], "")
        .complains("127.0.0.1:40001 uses TLS")
        .complains("1 TCP connection of other protocols")
        .complains("is cut short after packet")
        .complains("1 incomplete transfer left out");
    assert_eq!(found(run), [0, 1, 2, 3]);
    let snapped: Vec<_> = session(flow(), V4).iter().map(|ip| ip[..ip.len().min(96)].to_vec()).collect();
    eval(&pcap(RAW, &snapped), "").exits(2).complains("captured only in part");
}

#[test]
fn frames_of_the_largest_size_are_read() {
    let large = bundle("ipn:20.0", "ipn:10.1").payload(vec![7; 300_000]).build();
    let packets = flow().packets(&stream(V4, "ipn:20.0", &[large]), 65_495);
    assert_eq!(found(eval(&pcap(RAW, &[flow().handshake(), packets].concat()), "").without_complaint()), [0]);
}

#[test]
fn a_proxy_header_is_stepped_over() {
    let version_2 = [&b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c"[..], &[0; 12]].concat();
    for header in [&b"PROXY TCP4 127.0.0.1 127.0.0.1 5 4556\r\n"[..], &version_2] {
        let packets = flow().packets(&[header, &stream(V4, "ipn:20.0", &bundles(2))].concat(), 5);
        assert_eq!(
            found(eval(&pcap(RAW, &[flow().handshake(), packets].concat()), "").without_complaint()),
            [0, 1]
        );
    }
}

#[test]
fn each_direction_has_its_zones_its_peer_and_the_time_of_the_capture() {
    let reply =
        flow().back().packets(&stream(V4, "ipn:10.0", &[bundle("ipn:10.1", "ipn:20.1").build()]), 100);
    let sandbox = Sandbox::new();
    sandbox.write(
        "c.pcap",
        pcap(RAW, &[flow().handshake(), reply[..1].to_vec(), session(flow(), V4), reply].concat()),
    );
    sandbox.write(
        "r.yaml",
        "default: reject\nexpired: reject\nrules: {name: in, match: {from: a, peer: ipn:20.0}}",
    );
    for sender in ["", "--sender ipn:20.0", "--sender 40000", "--sender 127.0.0.1:40000"] {
        let run = sandbox.run(&format!("{EVAL} {sender} c.pcap")).exits(1).prints("a -> b in forward 5");
        run.prints("b -> a (default) reject 1").prints("6 bundles: 5 forwarded, 1 rejected.");
    }
    sandbox.run(&format!("{EVAL} --sender 4556 c.pcap")).prints("b -> a (default) reject 5");
    sandbox.run(&format!("{EVAL} --now 2025-02-01 c.pcap")).prints("1 (lifetime expired)");
    sandbox.run(&format!("{EVAL} --sender 127.0.0.1 c.pcap")).exits(2).complains("fits both");
    sandbox.run(&format!("{EVAL} --sender 9 c.pcap")).exits(2).complains("passed over 6 bundles");
}

#[test]
fn damaged_captures_never_crash() {
    let whole = pcap(RAW, &session(flow(), V4));
    let sandbox = Sandbox::new();
    for (index, at) in (0..whole.len()).step_by(13).enumerate() {
        let mut capture = whole.clone();
        capture[at] ^= 0x80 >> (index % 8);
        sandbox.write(&format!("many/{index}.pcap"), capture);
    }
    sandbox.write("r.yaml", "default: forward").run(&format!("{EVAL} many")).exits(1).prints(" forwarded, ");
}

#[test]
fn wireshark_wraps_the_sessions_of_other_implementations() {
    let Some(vectors) = bpgate_skip::vectors("") else { return };
    let sessions = [
        ("hardy-sending.from-hardy.bin", "-4 127.0.0.1,127.0.0.2"),
        ("dtn7-sending.from-dtn7.bin", "-6 ::1,::1"),
        ("hdtn-v4-active-to-passive.bin", "-4 127.0.0.1,127.0.0.2 -F pcap"),
        ("hdtn-v3-active-to-passive.bin", "-4 127.0.0.1,127.0.0.2 -F nsecpcap"),
        ("ion-v3-active-to-passive.bin", "-4 127.0.0.1,127.0.0.2 -l 101"),
    ];
    for (name, options) in sessions {
        let stream = std::fs::read(vectors.join("sessions").join(name)).unwrap();
        let packets = stream.chunks(1400).map(|data| {
            let bytes: String = data.iter().map(|byte| format!(" {byte:02x}")).collect();
            format!("2025-01-01T00:01:00.250000Z\n000000{bytes}\n")
        });
        let sandbox = Sandbox::new();
        if !sandbox
            .write("dump", packets.collect::<String>())
            .tool("text2pcap", &format!("-t ISO -T 40000,4556 {options} dump c"))
        {
            return;
        }
        let views = sandbox.run("inspect --json c").exits(0).without_complaint().json();
        let starts = stream.windows(3).filter(|bytes| matches!(bytes, [0x9f, 0x88..=0x8b, 7])).count();
        assert_eq!(views.len(), starts, "{name}");
        assert_eq!(views[0]["capture"]["time"], "2025-01-01T00:01:00.250Z", "{name}");
        assert!(views[0]["capture"]["peer"].is_string(), "{name}");
    }
}

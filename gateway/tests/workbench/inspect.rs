use bpgate_bundle::{Bundle, DtnTime, Reason, Status, StatusReport, bundle_flags};
use serde_json::json;

use crate::sandbox::{Sandbox, bundle};

#[test]
fn the_first_example_of_rfc_9173_is_shown_as_the_rfc_describes_it() {
    let Some(vectors) = bpgate_skip::vectors("") else { return };
    let (sandbox, example) = (Sandbox::new(), std::fs::read(vectors.join("rfc9173/a1.cbor")).unwrap());
    sandbox
        .pipe("inspect -", &example)
        .exits(0)
        .prints("context 1 (BIB-HMAC-SHA2)")
        .prints("security source ipn:2.1")
        .prints("SHA variant 7 (HS512)")
        .prints("target block 1 (payload)")
        .prints("HMAC h'3bdc69b3a34a2b5d")
        .prints("Ready to generate a 32-byte payload")
        .prints("Lapse: the primary block has neither a CRC nor a BIB.");
    let view = &sandbox.pipe("inspect --json -", &example).json()[0];
    assert_eq!(view["primary"]["destination"], "ipn:1.2");
    assert_eq!(view["blocks"][0]["security"]["operations"][0]["target"], 1);
}

#[test]
fn every_vector_is_shown_whole() {
    let Some(vectors) = bpgate_skip::vectors("") else { return };
    for folder in ["rfc9173", "cose", "peers/hardy"] {
        let run = Sandbox::new().run(&format!("inspect --json {}", vectors.join(folder).display())).exits(0);
        assert!(run.json().len() >= 4 && !run.out.contains("unreadable"), "{}", run.out);
    }
}

#[test]
fn extension_blocks_and_status_reports_are_decoded() {
    let subject = Bundle::parse(bundle("ipn:20.1", "ipn:10.1").build().as_slice().into()).unwrap();
    let report =
        StatusReport::about(subject.primary(), 5, Status::Deleted, Reason::FAILED_SECURITY, DtnTime(1));
    let builder =
        bundle("ipn:2.0", "ipn:20.1").flags(bundle_flags::ADMIN_RECORD).hop_count(30, 2).age(90_000);
    Sandbox::new()
        .pipe("inspect -", &builder.payload(report.to_payload()).build())
        .exits(0)
        .prints("Block 0: primary (CRC-32C good)")
        .prints("hops 2 of at most 30")
        .prints("age 1m 30s")
        .prints("from ipn:20.1 created 2025-01-01T00:00:00.000Z")
        .prints("status deleted")
        .prints("reason 15 (failed security operation)");
}

#[test]
fn a_bad_crc_is_named_beside_what_could_be_read() {
    let mut bytes = bundle("ipn:20.1", "ipn:10.1").build();
    let last_of_crc = bytes.len() - 2;
    bytes[last_of_crc] ^= 1;
    let run = Sandbox::new().pipe("inspect -", &bytes).exits(1);
    run.prints("source ipn:20.1").prints("Malformed: the CRC of block 1 does not match.");
}

#[test]
fn text_from_the_wire_cannot_drive_the_terminal() {
    let text = "a\u{1b}]0;x\u{7}\n\u{9b}\u{202e}b";
    let (sandbox, bytes) = (Sandbox::new(), bundle("ipn:20.1", "ipn:10.1").payload(text).build());
    sandbox.pipe("inspect -", &bytes).prints(r"a\u{1b}]0;x\u{7}\n\u{9b}\u{202e}b");
    let run = sandbox.pipe("inspect --json -", &bytes);
    assert!(run.out.trim_end().bytes().all(|byte| matches!(byte, b' '..=b'~')), "{}", run.out);
    assert_eq!(run.json()[0]["blocks"][0]["text"], json!(text));
}

#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

use bpgate_bundle::{
    Bundle, BundleBuilder, CrcType, DtnTime, Eid, HopCount, Lapse, Limits, PAYLOAD_NUMBER, Reason, Status,
    StatusReport, bundle_flags,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// From ipn:2.1 to ipn:1.2, created at 1000 ms, without a CRC.
const PRIMARY: &str = "88 07 00 00 8202820102 8202820201 8202820201 821903e800 1a000f4240";
const PAYLOAD: &str = "85 01 01 00 00 42 6869";

fn bytes(parts: &[&str]) -> Vec<u8> {
    hex::decode(parts.concat().replace(' ', "")).unwrap()
}

fn parse(bytes: &[u8]) -> Result<Bundle, String> {
    Bundle::parse(bytes.into()).map_err(|failure| failure.to_string())
}

fn to_destination(eid: &str) -> Result<Bundle, String> {
    parse(&bytes(&["9f 88070000", eid, "8202820201 8202820201 821903e800 1a000f4240", PAYLOAD, "ff"]))
}

fn dtn(ssp: &str) -> String {
    format!("8201 {:02x}{}", 0x60 + ssp.len(), hex::encode(ssp))
}

#[test]
fn a_block_that_is_changed_in_place_leaves_in_canonical_form_with_a_fresh_crc() {
    let change = |received: &[u8]| {
        let mut bundle = parse(received).unwrap();
        bundle.data_mut(PAYLOAD_NUMBER).unwrap().copy_from_slice(b"ho");
        bundle.encode().to_vec()
    };
    for payload in
        [PAYLOAD, "85 01 01 1800 00 42 6869", "9805 01 01 00 00 42 6869", "9f 01 01 00 00 42 6869 ff"]
    {
        let changed = change(&bytes(&["9f", PRIMARY, payload, "ff"]));
        assert_eq!(changed, bytes(&["9f", PRIMARY, "85 01 01 00 00 42 686f ff"]), "{payload}");
    }
    let builder = BundleBuilder::new(Eid::ipn(2, 1), Eid::ipn(1, 2)).crc(CrcType::Crc32, CrcType::Crc16);
    assert_eq!(change(&builder.clone().payload(b"hi").build()), builder.payload(b"ho").build());
}

#[test]
fn each_malformation_is_named() {
    let block = |number: &str| format!("85 18c1 {number} 00 00 40");
    let cases: &[(&[&str], &str)] = &[
        (&[""], "empty"),
        (&["06 8110 1a"], "BPv6"),
        (&["82", PRIMARY, PAYLOAD], "indefinite-length array"),
        (&["9f 8808"], "version is 8"),
        (&["9f", PRIMARY, PAYLOAD, "ff 00"], "trailing bytes: 1"),
        (&["9f", PRIMARY, PAYLOAD], "cut short"),
        (&["9f", PRIMARY, "ff"], "no payload block"),
        (&["9f", PRIMARY, "85 01 01 00 00 62 6869 ff"], "payload must be a byte string, not a text string"),
        (&["9f", PRIMARY, "85 01 01 00 00 5f 4168 ff ff"], "not an indefinite-length byte string"),
        (&["9f", PRIMARY, "85 01 01 00 00 5b ffffffffffffffff ff"], "payload is cut short"),
        (&["9f", PRIMARY, PAYLOAD, &block("02"), "ff"], "not the last block"),
        (&["9f", PRIMARY, &block("02"), &block("02"), PAYLOAD, "ff"], "block number 2 is repeated"),
        (&["9f", PRIMARY, &block("00"), PAYLOAD, "ff"], "repeats block number 0"),
        (&["9f", PRIMARY, &block("01"), "ff"], "a block of type 193 has 1"),
        (&["9f", PRIMARY, "85 01 02 00 00 40 ff"], "a block of type 1 has 2"),
        (
            &["9f", PRIMARY, "85 07 02 00 00 4100 85 07 03 00 00 4100", PAYLOAD, "ff"],
            "more than one block of type 7",
        ),
        (&["9f", PRIMARY, "86 01 01 00 03 40 420000 ff"], "unknown CRC type 3"),
        (&["9f", PRIMARY, "86 01 01 00 01 40 420000 ff"], "CRC of block 1 does not match"),
        (&["9f", PRIMARY, "86 01 01 00 02 40 420000 ff"], "wrong length"),
        (&["9f", PRIMARY, "85 01 01 00 01 40 ff"], "wrong number of items"),
        (&["9f", PRIMARY, "86 01 01 00 00 40 420000 ff"], "wrong number of items"),
        (
            &["9f 8a070100 820100 820100 820100 820100 00 05 04", PAYLOAD, "ff"],
            "offset 5 is past the total length 4",
        ),
    ];
    for (parts, cause) in cases {
        let error = parse(&bytes(parts)).unwrap_err();
        assert!(error.contains(cause), "{error:?} should say {cause:?}");
    }
}

#[test]
fn an_eid_has_one_value_however_it_is_encoded() {
    let cases = [
        ("8202 82 1b000ee86800000003 01", "ipn:977000.3.1"),
        ("8202 83 1a000ee868 03 01", "ipn:977000.3.1"),
        ("8202 83 00 03 01", "ipn:3.1"),
        ("8202 9f 1803 01 ff", "ipn:3.1"),
        ("8202 82 1affffffff 07", "ipn:!.7"),
        ("8202 82 00 00", "dtn:none"),
        ("8202 82 00 05", "dtn:none"),
        ("820100", "dtn:none"),
        (&dtn("//ops"), "dtn://ops/"),
        (&dtn("//%6fps/a%2fb c"), "dtn://ops/a%2Fb%20c"),
    ];
    for (encoded, text) in cases {
        let destination = to_destination(encoded).unwrap().primary().destination.clone();
        assert_eq!(destination.to_string(), text);
        assert_eq!(text.parse::<Eid>().unwrap(), destination);
    }
    assert_eq!(to_destination("8209 4107").unwrap().primary().destination.to_string(), "scheme-9:4107");
}

#[test]
fn an_eid_that_nodes_could_read_differently_is_refused() {
    for encoded in [
        "820101",
        "8202 81 01",
        "8202 84 01010101",
        "8202 83 1b0000000100000000 0101",
        &dtn("//ops/a\0b"),
        &dtn("ops"),
    ] {
        assert!(to_destination(encoded).unwrap_err().contains("the destination"), "{encoded}");
    }
    for text in ["", "ipn:1", "ipn:1.+2", "ipn:1.2.3.4", "ipn:4294967296.1.1", "dtn:///x", "http://x/"] {
        assert!(text.parse::<Eid>().is_err(), "{text}");
    }
}

#[test]
fn long_forms_leave_as_they_came_and_are_canonical_for_security() {
    let long = bytes(&[
        "9f 9f 1807 00 00 8202821900 01 02 8202820201 8202820201 821903e800 1a000f4240 ff",
        PAYLOAD,
        "ff",
    ]);
    let bundle = parse(&long).unwrap();
    assert!(bundle.lapses().contains(Lapse::LongForm));
    assert_eq!(bundle.canonical_primary(), bytes(&[PRIMARY]));
    assert_eq!(bundle.encode().to_vec(), long);
}

#[test]
fn lapses_are_noted_and_reserved_bits_are_not_lapses() {
    let lapses =
        |builder: BundleBuilder| parse(&builder.build()).unwrap().lapses().iter().collect::<Vec<_>>();
    let plain = BundleBuilder::new(Eid::ipn(1, 1), Eid::ipn(2, 1));
    assert_eq!(lapses(plain.clone().flags(1 << 40 | 8).block(200, 1 << 30 | 8, [1])), []);
    assert_eq!(lapses(plain.clone().created(DtnTime(0), 1)), [Lapse::NoAgeBlock]);
    assert_eq!(lapses(plain.clone().created(DtnTime(0), 1).age(5)), []);
    assert_eq!(
        lapses(plain.flags(bundle_flags::ADMIN_RECORD | bundle_flags::REPORT_DELETION)),
        [Lapse::ForbiddenFlags]
    );
}

#[test]
fn extension_blocks_are_read() {
    let built = BundleBuilder::new(Eid::ipn(1, 1), Eid::ipn(2, 1))
        .previous_node(&Eid::ipn(9, 0))
        .age(300)
        .hop_count(30, 2);
    let bundle = parse(&built.build()).unwrap();
    assert_eq!(bundle.block(2).unwrap().as_previous_node(), Ok(Eid::ipn(9, 0)));
    assert_eq!(bundle.block(3).unwrap().data, [0x19, 0x01, 0x2c]);
    assert_eq!(bundle.block(3).unwrap().as_age(), Ok(300));
    assert_eq!(bundle.block(4).unwrap().as_hop_count(), Ok(HopCount { limit: 30, count: 2 }));
    assert!(bundle.block(4).unwrap().as_age().is_err());
}

#[test]
fn limits_bound_blocks_and_nesting() {
    let three = BundleBuilder::new(Eid::ipn(1, 1), Eid::ipn(2, 1)).age(0).build();
    let within = |max_blocks| {
        Bundle::parse_within(three.as_slice().into(), Limits { max_blocks, ..Limits::default() })
    };
    assert!(within(3).is_ok());
    assert!(within(2).unwrap_err().to_string().contains("more blocks than the limit of 2"));
    assert!(
        to_destination(&format!("8209 {}00", "81".repeat(100_000))).unwrap_err().contains("nested deeper")
    );
}

#[test]
fn added_blocks_stay_below_256_and_reuse_no_number() {
    let mut bundle = parse(&BundleBuilder::new(Eid::ipn(1, 1), Eid::ipn(2, 1)).age(0).build()).unwrap();
    bundle.remove(2);
    bundle.reserve_number(3);
    let numbers: Vec<u64> =
        std::iter::from_fn(|| bundle.add(193, 0, vec![]).ok()).map(|header| header.number).collect();
    assert_eq!(numbers, (4..256).collect::<Vec<_>>());
}

#[test]
fn data_grows_and_shrinks_in_any_block() {
    for (crc, preserve) in [(CrcType::None, false), (CrcType::Crc32, false), (CrcType::None, true)] {
        let base = BundleBuilder::new(Eid::ipn(1, 1), Eid::ipn(2, 1)).crc(crc, crc);
        let with = |data: &[u8]| base.clone().block(193, 0, data).payload(data).build();
        let mut bundle = parse(&with(b"abcd")).unwrap();
        if preserve {
            bundle.preserve_buffer();
        }
        for number in [PAYLOAD_NUMBER, 2] {
            bundle.truncate_data(number, 2);
            bundle.append_data(number, b"xyz");
            bundle.append_data(number, b"!");
        }
        let encoded = bundle.encode();
        assert_eq!(encoded.to_vec(), with(b"abxyz!"));
        assert_eq!(encoded.into_buffer() == with(b"abcd"), preserve);
    }
}

#[test]
fn a_status_report_has_the_layout_of_rfc_9171() {
    let subject = BundleBuilder::new(Eid::ipn(2, 1), Eid::ipn(1, 2))
        .flags(bundle_flags::REPORT_TIME)
        .created(DtnTime(9), 4);
    let subject = parse(&subject.fragment(10, 20).build()).unwrap();
    let report =
        StatusReport::about(subject.primary(), 5, Status::Deleted, Reason::FAILED_SECURITY, DtnTime(17));
    assert_eq!(report.to_payload(), bytes(&["82 01 86 84 81f4 81f4 81f4 82f511 0f 8202820201 820904 0a 05"]));
    assert_eq!(StatusReport::from_payload(&report.to_payload()), Ok(report));
}

fn any_eid() -> impl Strategy<Value = Eid> {
    prop_oneof![
        Just(Eid::Null),
        (any::<u32>(), 1..=u32::MAX, any::<u64>()).prop_map(|(allocator, node, service)| Eid::Ipn {
            allocator,
            node,
            service
        }),
        (1..300u32, 0..300u64).prop_map(|(node, service)| Eid::ipn(node, service)),
        "dtn://[a-z]{1,9}/[ -~]{0,30}".prop_map(|text| text.parse().unwrap()),
    ]
}

fn any_crc() -> impl Strategy<Value = CrcType> {
    prop::sample::select(vec![CrcType::None, CrcType::Crc16, CrcType::Crc32])
}

fn any_bundle() -> impl Strategy<Value = BundleBuilder> {
    let data = || prop::collection::vec(any::<u8>(), 0..700);
    let blocks = prop::collection::vec((13..1000u64, any::<u64>(), data()), 0..12);
    (any_eid(), any_eid(), any::<[u64; 4]>(), any::<Option<u32>>(), blocks, data()).prop_map(
        |(source, destination, [flags, time, sequence, lifetime], offset, blocks, payload)| {
            let mut builder =
                BundleBuilder::new(source, destination).flags(flags).created(DtnTime(time), sequence);
            if let Some(offset) = offset {
                builder = builder.fragment(offset.into(), 1 << 33);
            }
            let with_blocks = blocks
                .into_iter()
                .fold(builder, |builder, (code, flags, data)| builder.block(code, flags, data));
            with_blocks.lifetime(lifetime).payload(payload)
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9171), ..Default::default() })]

    #[test]
    fn an_untouched_bundle_is_one_identical_slice(builder in any_bundle(), crcs in (any_crc(), any_crc())) {
        let bytes = builder.crc(crcs.0, crcs.1).build();
        let encoded = parse(&bytes).unwrap().encode();
        prop_assert_eq!(encoded.slices().collect::<Vec<_>>(), [bytes.as_slice()]);
    }

    #[test]
    fn reencoding_every_block_gives_what_building_gives(
        builder in any_bundle(), from in any_crc(), to in any_crc(), preserve in any::<bool>(),
    ) {
        let original = builder.clone().crc(from, from).build();
        let mut bundle = parse(&original).unwrap();
        if preserve {
            bundle.preserve_buffer();
        }
        bundle.set_primary_crc(to).unwrap();
        for number in bundle.blocks().map(|block| block.header.number).collect::<Vec<_>>() {
            bundle.data_mut(number).unwrap();
            bundle.set_crc(number, to);
        }
        prop_assert_eq!(bundle.encode().to_vec(), builder.crc(to, to).build());
    }

    #[test]
    fn a_preserved_buffer_does_not_see_edits(builder in any_bundle()) {
        let original = builder.payload([1, 2, 3]).build();
        let mut bundle = parse(&original).unwrap();
        bundle.preserve_buffer();
        bundle.data_mut(PAYLOAD_NUMBER).unwrap().fill(0);
        let encoded = bundle.encode();
        let edited = parse(&encoded.to_vec()).unwrap();
        prop_assert_eq!(edited.payload(), [0, 0, 0]);
        prop_assert_eq!(encoded.into_buffer().to_vec(), original);
    }

    #[test]
    fn under_crcs_any_changed_byte_or_cut_is_refused(builder in any_bundle(), at in any::<prop::sample::Index>(), flip in 1..=255u8) {
        let mut bytes = builder.build();
        let at = at.index(bytes.len());
        prop_assert!(parse(&bytes[..at]).is_err());
        bytes[at] ^= flip;
        prop_assert!(parse(&bytes).is_err());
    }

    #[test]
    fn an_eid_survives_its_text_form(eid in any_eid()) {
        prop_assert_eq!(eid.to_string().parse::<Eid>().unwrap(), eid);
    }
}

#[test]
fn an_eid_of_unknown_scheme_has_one_value_or_is_malformed() {
    let addressed_to = |ssp| {
        let primary = PRIMARY.replacen("8202820102", &format!("8209{ssp}"), 1);
        Bundle::parse(bytes(&["9f", &primary, PAYLOAD, "ff"]).as_slice().into())
    };
    for not_utf8 in ["62ffff", "8162ffff"] {
        assert!(addressed_to(not_utf8).unwrap_err().to_string().contains("not UTF-8"));
    }
    let [short, long] =
        ["8101", "9f1801ff"].map(|ssp| addressed_to(ssp).unwrap().primary().destination.clone());
    assert_eq!(short, long);
}

#[test]
fn a_dtn_eid_outside_the_syntax_is_a_lapse_wherever_it_stands() {
    let within = ["//a/", "//a/b/c", "//a.b-c_d~/~x", "//!$&'()*+,;=/", "//%4a%4B/", "//a/^%zz{}"];
    let outside = [
        "//a", "//f^oo/", "//a:1/", "//u@a/", "//[::1]/", "//%4/", "//%zz/", "//a b/", "//a/b c", "//é/",
        "//a/é",
    ];
    let cases = within.map(|ssp| (ssp, false)).into_iter().chain(outside.map(|ssp| (ssp, true)));
    for (ssp, is_lapse) in cases {
        assert_eq!(Eid::breaks_dtn_syntax(&format!("dtn:{ssp}")), is_lapse, "{ssp}");
        for place in 0..3 {
            let mut eids = ["8202820201"; 3].map(String::from);
            eids[place] = dtn(ssp);
            let primary = ["9f 88070000", &eids.concat(), "821903e800 1a000f4240", PAYLOAD, "ff"];
            assert_eq!(
                parse(&bytes(&primary)).unwrap().lapses().contains(Lapse::DtnEidSyntax),
                is_lapse,
                "{ssp}"
            );
        }
        let built =
            BundleBuilder::new(Eid::ipn(2, 1), Eid::ipn(1, 2)).block(6, 0, bytes(&[&dtn(ssp)])).build();
        let lapses = parse(&built).unwrap().block(2).unwrap().check_content(Limits::default()).unwrap();
        assert_eq!(lapses.contains(Lapse::DtnEidSyntax), is_lapse, "{ssp}");
    }
}

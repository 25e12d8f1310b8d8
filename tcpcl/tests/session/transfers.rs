//! Segments, and the replies to them.

use bpgate_tcpcl::{Error, Event, Outbound, Parameters, Refusal, SendError, Termination, Version};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::end::{End, MRU, V4_GREETING, exchange, parameters};

const V3_WITH_REFUSAL: &str = "64746e21 03 05 0000 00";

/// A transfer of one byte, in one segment.
pub fn whole(id: u64) -> String {
    format!("01 03 {id:016x} 00000000 0000000000000001 aa ")
}

pub fn ack(flags: u8, id: u64, length: u64) -> String {
    format!("02 {flags:02x} {id:016x} {length:016x} ")
}

pub fn refusal(reason: u8, id: u64) -> String {
    format!("03 {reason:02x} {id:016x} ")
}

/// A first segment of one byte, with a Transfer Length extension.
fn first_of(id: u64, total: u64) -> String {
    format!("01 02 {id:016x} 0000000d 00 0001 0008 {total:016x} 0000000000000001 aa ")
}

fn next(flags: u8, id: u64, length: usize) -> String {
    format!("01 {flags:02x} {id:016x} {length:016x} {} ", "bb".repeat(length))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(9174), ..Default::default() })]

    #[test]
    fn transfers_cross_both_ways_however_they_are_cut(
        version in prop_oneof![Just(Version::V3), Just(Version::V4)],
        bundles in vec(vec(any::<u8>(), 0..300), 0..6),
        segment_mru in 1..400u64,
        piece in 1..500usize,
    ) {
        let (mut active, mut passive) = End::joined(version, Parameters { segment_mru, ..parameters("ipn:2.0") });
        (active.eager, passive.eager) = (true, true);
        let acks: Vec<_> = bundles.iter().map(|bundle| {
            passive.send(bundle);
            Event::Acknowledged(active.send(bundle))
        }).collect();
        exchange(&mut active, &mut passive, piece);
        for end in [active, passive] {
            prop_assert_eq!(end.bundles(), bundles.clone());
            prop_assert_eq!(&end.events, &acks);
            prop_assert_eq!(end.session.replies_owed(), 0);
        }
    }

    #[test]
    fn noise_never_brings_an_ack_that_was_not_given(
        greeting in prop_oneof![Just(V4_GREETING), Just(V3_WITH_REFUSAL)],
        noise in vec(prop_oneof![4 => Just(0), 3 => 0..8u8, 1 => 0x10..0x14u8, 1 => any::<u8>()], 0..200),
    ) {
        let (mut end, mut witness) = (End::greeted(greeting), End::greeted(greeting));
        witness.send(&[0xaa]);
        end.hear(&if greeting == V4_GREETING { whole(0) } else { "13 01 aa".into() });
        end.feed(&noise);
        end.session.terminate(Termination::UNKNOWN);
        witness.feed(&end.take_output());
        prop_assert!(!witness.events.contains(&Event::Acknowledged(Outbound(0))));
    }
}

#[test]
fn a_transfer_in_several_segments_tells_its_length() {
    let (mut active, _) = End::joined(Version::V4, Parameters { segment_mru: 1, ..parameters("ipn:2.0") });
    assert_eq!(
        active.session.begin_transfer(MRU + 1),
        Err(SendError::TooLarge { length: MRU + 1, mru: MRU })
    );
    active.send(&[0xaa, 0xbb]);
    active.expect_output(&(first_of(0, 2) + &next(1, 0, 1)));
}

#[test]
fn a_refusal_waits_for_the_acks_of_earlier_transfers() {
    let mut end = End::greeted(V4_GREETING);
    end.hear(&(whole(0) + &first_of(1, MRU + 1) + &next(0, 1, 3) + &whole(2)));
    assert_eq!(end.events, [Event::Declined { reason: Refusal::NO_RESOURCES, length: MRU + 1 }]);
    end.session.acknowledge(end.received[1].0);
    end.expect_output("");
    end.session.acknowledge(end.received[0].0);
    end.expect_output(&(ack(3, 0, 1) + &refusal(2, 1) + &refusal(2, 1) + &ack(3, 2, 1)));
}

#[test]
fn the_told_length_is_authoritative() {
    for length in [0, 2] {
        let mut end = End::greeted(V4_GREETING);
        end.hear(&(first_of(0, 2) + &next(1, 0, length)));
        end.expect_output(&(ack(2, 0, 1) + &refusal(4, 0)));
        assert!(end.received.is_empty());
    }
}

#[test]
fn an_empty_last_segment_does_not_let_the_full_length_be_acknowledged_early() {
    let mut end = End::greeted(V4_GREETING);
    end.hear(&(first_of(0, 1) + &next(1, 0, 0)));
    end.expect_output("");
    end.session.acknowledge(end.received[0].0);
    end.expect_output(&(ack(2, 0, 1) + &ack(1, 0, 1)));
}

#[test]
fn only_a_critical_unknown_extension_fails_a_transfer() {
    let mut end = End::greeted(V4_GREETING);
    end.eager = true;
    for (id, flags) in [(0, "01"), (1, "00")] {
        end.hear(&format!("01 03 {id:016x} 00000006 {flags} 7fff 0001 00 0000000000000001 aa"));
    }
    end.expect_output(&(refusal(5, 0) + &ack(3, 1, 1)));
}

#[test]
fn segments_out_of_sequence_break_the_stream() {
    for heard in [next(1, 0, 1), first_of(0, 2) + &whole(1), first_of(0, 2) + &next(1, 1, 1)] {
        let mut end = End::greeted(V4_GREETING);
        end.hear(&heard);
        assert!(matches!(end.error, Some(Error::Misbehaved(_))) && end.received.is_empty(), "{heard}");
    }
}

#[test]
fn a_refusal_stops_the_segments_that_are_left() {
    let (mut active, _) = End::joined(Version::V4, Parameters { segment_mru: 1, ..parameters("ipn:2.0") });
    let transfer = active.session.begin_transfer(3).unwrap();
    assert_eq!(active.session.write_segment_header(&mut Vec::new()), Some(1));
    active.hear(&(refusal(2, 0) + &refusal(2, 0)));
    assert_eq!(active.session.write_segment_header(&mut Vec::new()), None);
    assert_eq!(active.events, [Event::Refused(transfer, Refusal::NO_RESOURCES)]);
}

#[test]
fn an_ack_of_more_than_was_sent_is_not_believed() {
    let mut end = End::greeted(V4_GREETING);
    end.send(&[0; 4]);
    end.hear(&ack(3, 0, 5));
    assert!(matches!(end.error, Some(Error::Misbehaved(_))) && end.events.is_empty());
}

#[test]
fn ending_keeps_earned_acks_and_gives_no_others() {
    let mut end = End::greeted(V4_GREETING);
    end.hear(&(whole(0) + &whole(1) + &whole(2)));
    end.session.acknowledge(end.received[1].0);
    end.session.terminate(Termination::UNKNOWN);
    end.session.acknowledge(end.received[2].0);
    end.expect_output(&(String::from("05 00 00") + &refusal(6, 0) + &ack(3, 1, 1)));
}

#[test]
fn an_ignored_transfer_gets_no_reply_while_earlier_ones_get_theirs() {
    let mut end = End::greeted(V4_GREETING);
    end.hear(&whole(0));
    end.session.ignore_new_transfers();
    end.hear(&(first_of(1, 2) + &next(1, 1, 1) + &whole(2)));
    end.session.acknowledge(end.received[0].0);
    end.session.terminate(Termination::UNKNOWN);
    end.expect_output(&(ack(3, 0, 1) + "05 00 00"));
    assert_eq!((end.received.len(), end.session.transfers_begun()), (1, 1));
}

#[test]
fn held_replies_and_transfers_that_cross_an_early_sess_term_are_acknowledged_after_it() {
    let mut end = End::greeted(V4_GREETING);
    end.hear(&whole(0));
    end.session.hold_replies();
    end.session.acknowledge(end.received[0].0);
    end.eager = true;
    end.hear(&whole(1));
    end.expect_output(&ack(3, 0, 1));
    end.session.terminate_and_keep_receiving(Termination::UNKNOWN);
    end.session.release_replies();
    end.hear(&(whole(2) + "05 01 00"));
    assert!(!end.session.is_open() && end.session.has_peer_terminated());
    end.session.terminate(Termination::UNKNOWN);
    end.expect_output(&(String::from("05 00 00") + &ack(3, 1, 1) + &ack(3, 2, 1)));
}

#[test]
fn version_3_refuses_once_and_takes_a_length_message() {
    let mut end = End::greeted(V3_WITH_REFUSAL);
    end.eager = true;
    end.hear("60 c08001  12 01 aa  10 01 bb  13 01 cc");
    end.expect_output("32  20 01");
    assert_eq!(end.bundles(), [[0xcc]]);
    let (first, second) = (end.send(&[0; 200]), end.send(&[0]));
    end.hear("33  20 01");
    assert_eq!(end.events[1..], [Event::Refused(first, Refusal::RETRANSMIT), Event::Acknowledged(second)]);
}

#[test]
fn an_sdnv_beyond_64_bits_is_malformed() {
    for sdnv in ["82 8080808080808080 00", "8080808080808080808080"] {
        let mut end = End::greeted(V3_WITH_REFUSAL);
        end.hear(&format!("13 {sdnv}"));
        assert_eq!(end.error, Some(Error::Malformed("an SDNV exceeds 64 bits")));
    }
}

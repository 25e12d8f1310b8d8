//! The habits of HDTN, Hardy, dtn7 and ION.

use bpgate_tcpcl::{Event, Refusal, Role, Termination, Version};

use crate::end::{End, MRU, V4_GREETING, parameters};
use crate::transfers::{ack, refusal, whole};

/// Acks, but no refusal.
const ION_GREETING: &str = "64746e21 03 01 000f 07 69706e3a322e30";

#[test]
fn hdtn_and_hardy_get_one_ack_for_each_segment_in_order_with_its_flags() {
    let mut end = End::greeted(V4_GREETING);
    end.hear(&whole(0));
    end.hear(
        "01 82 0000000000000001 00000000 0000000000000002 aaaa  01 00 0000000000000001 0000000000000001 bb",
    );
    end.expect_output("");
    end.session.acknowledge(end.received[0].0);
    end.expect_output(&(ack(3, 0, 1) + &ack(0x82, 1, 2) + &ack(0, 1, 3)));
}

#[test]
fn hardy_and_dtn7_get_their_acks_before_any_sess_term() {
    let mut end = End::greeted(V4_GREETING);
    end.hear(&(whole(0) + "05 00 00" + &whole(1)));
    end.expect_output("");
    end.session.acknowledge(end.received[0].0);
    end.session.terminate(Termination::UNKNOWN);
    end.expect_output(&(ack(3, 0, 1) + &refusal(6, 1) + "05 01 00"));
}

#[test]
fn our_transfer_mru_is_enforced_on_peers_that_ignore_it() {
    let mut end = End::greeted(V4_GREETING);
    end.hear(&format!("01 02 0000000000000000 00000000 {MRU:016x}"));
    end.feed(&vec![0; MRU as usize]);
    end.hear("01 01 0000000000000000 0000000000000001 aa");
    end.expect_output(&(ack(2, 0, MRU) + &refusal(2, 0)));
    assert!(end.received.is_empty() && end.session.is_open());
}

#[test]
fn hdtn_may_send_a_keepalive_after_sess_term() {
    let mut end = End::greeted(V4_GREETING);
    end.hear("05 00 00  04");
    assert_eq!((end.events, end.error), (vec![Event::Terminating(Termination::UNKNOWN)], None));
}

#[test]
fn hdtns_never_reconnect_is_not_repeated() {
    let mut end = End::greeted(ION_GREETING);
    end.hear("51 00");
    assert_eq!(end.events, [Event::Terminating(Termination::UNKNOWN)]);
    end.session.terminate(Termination::UNKNOWN);
    end.expect_output("50");
}

#[test]
fn dtn7s_last_ack_needs_no_end_flag_and_may_be_followed_by_a_refusal() {
    let mut end = End::greeted(V4_GREETING);
    let transfer = end.send(&[0; 10]);
    end.hear(&(ack(0, 0, 10) + &refusal(4, 0)));
    assert_eq!(
        end.events,
        [Event::Acknowledged(transfer), Event::RefusedLate(transfer, Refusal::NOT_ACCEPTABLE)]
    );
    end.take_output();
    assert!(end.session.is_open());
}

#[test]
fn dtn7s_bundle_id_extension_is_not_taken_for_a_length() {
    let mut end = End::greeted(V4_GREETING);
    end.hear("01 02 0000000000000000 00000008 00 0001 0003 616263 0000000000000000");
    end.hear("01 01 0000000000000000 0000000000000001 aa");
    assert_eq!(end.bundles(), [[0xaa]]);
}

#[test]
fn dtn7_hears_a_keepalive_well_within_the_interval_even_while_an_ack_is_withheld() {
    let mut end = End::greeted(V4_GREETING);
    end.hear(&whole(0));
    end.wait(15);
    end.expect_output("04");
}

#[test]
fn ion_is_never_sent_a_version_4_header() {
    let mut end = End::new(Role::Passive, None);
    end.session.announce(parameters("ipn:1.0"));
    end.expect_output("");
    end.hear(ION_GREETING);
    end.expect_output("64746e21 03 05 001e 07 69706e3a312e30");
    assert_eq!(end.session.version(), Version::V3);
}

#[test]
fn ions_acks_are_counted_in_bytes() {
    let mut end = End::greeted(ION_GREETING);
    let (first, second) = (end.send(&[0; 70_000]), end.send(&[0; 5]));
    end.hear("20 848000");
    assert_eq!(end.events, []);
    end.hear("20 84a270  20 05");
    assert_eq!(end.events, [Event::Acknowledged(first), Event::Acknowledged(second)]);
}

#[test]
fn without_refusal_no_later_ack_can_be_misattributed() {
    let mut end = End::greeted(ION_GREETING);
    end.hear("13 01 aa  13 01 bb  13 01 cc");
    end.session.acknowledge(end.received[0].0);
    end.session.refuse(end.received[1].0, Refusal::NOT_ACCEPTABLE);
    end.session.acknowledge(end.received[2].0);
    assert!(end.session.has_abandoned());
    end.session.terminate(Termination::UNKNOWN);
    end.expect_output("20 01  50");
}

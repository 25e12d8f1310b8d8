//! Beginning, keeping and ending a session.

use bpgate_tcpcl::{Config, Error, Event, Parameters, Role, Termination, TlsPolicy, Version};

use crate::end::{End, V4_GREETING, exchange, parameters};

#[test]
fn the_greeting_has_a_keepalive_and_no_extensions() {
    let mut end = End::new(Role::Active, None);
    end.session.announce(parameters("ipn:1.0"));
    end.hear("64746e21 04 00");
    end.expect_output(V4_GREETING);
}

#[test]
fn a_listener_detects_the_version_and_holds_back_its_name() {
    for version in [Version::V3, Version::V4] {
        let (mut active, mut passive) =
            (End::new(Role::Active, Some(version)), End::new(Role::Passive, None));
        active.session.announce(parameters("ipn:0.1.0"));
        exchange(&mut active, &mut passive, 1);
        assert_eq!(passive.session.version(), version);
        assert_eq!(passive.session.peer().unwrap().node_id, "ipn:0.1.0");
        assert!(active.session.peer().is_none() && !passive.session.is_open());
        passive.session.announce(parameters("dtn://b/"));
        exchange(&mut active, &mut passive, 1);
        assert_eq!(active.session.peer().unwrap().node_id, "dtn://b/");
        assert!(active.session.is_open() && passive.session.is_open());
    }
}

#[test]
fn a_transfer_that_comes_before_our_name_waits_for_it() {
    let mut end = End::new(Role::Passive, None);
    end.hear("64746e21 03 01 0000 01 78  13 01 aa");
    assert!(end.received.is_empty() && end.error.is_none());
    end.session.announce(parameters("ipn:2.0"));
    end.feed(&[]);
    assert_eq!(end.bundles(), [[0xaa]]);
}

#[test]
fn failed_handshakes_end_as_the_standard_says() {
    let critical = "64746e21 04 00 07 001e 0000000000100000 0000000000100000 0000 00000005 01 7fff 0000";
    let no_segments = "64746e21 04 00 07 001e 0000000000000000 0000000000100000 0000 00000000";
    let huge_items = "64746e21 04 00 07 001e 0000000000100000 0000000000100000 0000 ffffffff";
    for (heard, said) in [
        ("47", ""),
        ("64746e21 05 00", "64746e21 04 00  05 00 02"),
        ("64746e21 04 00  99", "64746e21 04 00  06 01 99"),
        (critical, "64746e21 04 00  05 00 04"),
        (no_segments, "64746e21 04 00  05 00 04"),
        (huge_items, "64746e21 04 00  05 00 04"),
    ] {
        let mut end = End::new(Role::Passive, None);
        end.hear(heard);
        assert!(end.error.is_some(), "{heard}");
        end.session.terminate(Termination::UNKNOWN);
        end.expect_output(said);
        assert!(end.session.is_terminated());
    }
}

#[test]
fn a_version_3_peer_that_is_turned_away_never_sees_a_session() {
    let mut end = End::new(Role::Passive, None);
    end.hear("64746e21 03 00 0000 01 78");
    end.session.terminate(Termination::BUSY);
    end.expect_output("");
    assert!(end.session.is_terminated());
}

#[test]
fn a_set_version_is_the_only_one_taken() {
    let mut end = End::new(Role::Passive, Some(Version::V4));
    end.hear("64746e21 03 01 0000 00");
    assert_eq!(end.error, Some(Error::VersionMismatch { offered: 3, expected: Version::V4 }));
}

#[test]
fn tls_is_used_where_both_offer_it_and_comes_before_any_name() {
    use TlsPolicy::{Never, Offered, Required};
    for (tls, flags, outcome) in [
        (Never, "01", Some(false)),
        (Offered, "00", Some(false)),
        (Offered, "01", Some(true)),
        (Required, "01", Some(true)),
        (Required, "00", None),
    ] {
        let mut end = End::with(Config { role: Role::Active, version: None, tls });
        end.session.announce(parameters("ipn:1.0"));
        end.take_output();
        end.hear(&format!("64746e21 04 {flags}"));
        assert_eq!(end.events.first().copied(), outcome.map(|tls| Event::Contact { tls }));
        assert_eq!(end.take_output().is_empty(), outcome != Some(false));
        end.session.tls_established();
        assert_eq!(end.take_output().is_empty(), outcome != Some(true));
    }
}

#[test]
fn keepalives_keep_a_session_and_silence_ends_it() {
    let (mut active, mut passive) =
        End::joined(Version::V4, Parameters { keepalive: 10, ..parameters("ipn:2.0") });
    for _ in 0..100 {
        active.wait(1);
        passive.wait(1);
        exchange(&mut active, &mut passive, 1);
    }
    active.wait(19);
    assert_eq!(active.error, None);
    active.take_output();
    active.wait(1);
    assert!(matches!(active.error, Some(Error::IdleTimeout(_))));
    active.session.terminate(Termination::UNKNOWN);
    active.expect_output("05 00 01");
}

#[test]
fn a_keepalive_of_zero_turns_the_timers_off() {
    let (active, _) = End::joined(Version::V4, Parameters { keepalive: 0, ..parameters("ipn:2.0") });
    assert_eq!(active.session.deadline(), None);
}

#[test]
fn sess_term_is_answered_with_its_own_reason() {
    let (mut active, mut passive) = End::joined(Version::V4, parameters("ipn:2.0"));
    active.session.terminate(Termination(200));
    exchange(&mut active, &mut passive, 1);
    assert!(!active.session.is_terminated() && !passive.session.is_open());
    passive.session.terminate(Termination::UNKNOWN);
    passive.expect_output("05 01 c8");
    active.hear("05 01 c8");
    assert!(active.session.is_terminated() && passive.session.is_terminated());
}

#[test]
fn an_unexpected_message_is_rejected_and_the_session_goes_on() {
    let mut end = End::greeted(V4_GREETING);
    end.hear("02 03 0000000000000005 0000000000000001  03 00 0000000000000005");
    end.hear(V4_GREETING.split_once("  ").unwrap().1);
    end.expect_output("06 03 02  06 03 03  06 03 07");
    assert!(end.session.is_open());
}

//! Whole sessions of HDTN, Hardy, dtn7 and ION, cut at arbitrary places.

use std::fs;

use bpgate_bundle::Bundle;
use bpgate_tcpcl::codec::{ContactHeader, Message};
use bpgate_tcpcl::{Event, Outbound, Role, Version};

use crate::end::{End, parameters};

/// What the sender of the bundles wrote, what their receiver wrote, and how many there were.
const SESSIONS: [(&str, &str, u64); 8] = [
    ("dtn7-receiving.to-dtn7", "dtn7-receiving.from-dtn7", 3),
    ("dtn7-sending.from-dtn7", "dtn7-sending.to-dtn7", 3),
    ("hardy-receiving.to-hardy", "hardy-receiving.from-hardy", 3),
    ("hardy-sending.from-hardy", "hardy-sending.to-hardy", 3),
    ("hdtn-to-ion-v3-active-to-passive", "hdtn-to-ion-v3-passive-to-active", 5),
    ("hdtn-v3-active-to-passive", "hdtn-v3-passive-to-active", 5),
    ("hdtn-v4-active-to-passive", "hdtn-v4-passive-to-active", 5),
    ("ion-v3-active-to-passive", "ion-v3-passive-to-active", 3),
];

/// A version's greeting and the rest of a stream.
fn split_greeting(stream: &[u8]) -> (Version, &[u8], &[u8]) {
    let (version, length) = match ContactHeader::parse(stream).unwrap().unwrap() {
        (ContactHeader::V3 { .. }, length) => (Version::V3, length),
        (_, length) => {
            (Version::V4, length + Message::parse(Version::V4, &stream[length..]).unwrap().unwrap().1)
        }
    };
    (version, &stream[..length], &stream[length..])
}

fn acks(stream: &[u8]) -> Vec<Message> {
    let (version, _, mut rest) = split_greeting(stream);
    let messages = std::iter::from_fn(|| {
        let (message, length) = Message::parse(version, rest).unwrap()?;
        rest = &rest[length..];
        Some(message)
    });
    messages.filter(|message| matches!(message, Message::Ack { .. })).collect()
}

#[test]
fn every_capture_replays_in_both_roles() {
    let Some(folder) = bpgate_skip::vectors("sessions") else { return };
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2 * SESSIONS.len());
    for (sender, receiver, count) in SESSIONS {
        let [sent, answered] =
            [sender, receiver].map(|name| fs::read(folder.join(format!("{name}.bin"))).unwrap());
        for piece in (1..=40).chain([97, 1000, 4099, usize::MAX]) {
            let mut passive = End::new(Role::Passive, None);
            passive.eager = true;
            passive.session.announce(parameters("ipn:3.0"));
            sent.chunks(piece).for_each(|bytes| passive.feed(bytes));
            assert_eq!((passive.received.len() as u64, &passive.error), (count, &None), "{sender}");
            for bundle in passive.bundles() {
                assert!(Bundle::parse(bundle.into()).is_ok(), "{sender}");
            }
            assert_eq!(acks(&passive.take_output()), acks(&answered), "{receiver}");

            // dtn7 numbers its transfers from one, so the acks that it was sent fit no transfers of ours.
            if sender != "dtn7-sending.from-dtn7" {
                assert_eq!(replay_as_sender(&passive.bundles(), &answered, piece), count, "{receiver}");
            }
        }
    }
}

/// Returns how many of the bundles the captured answers acknowledge.
fn replay_as_sender(bundles: &[&[u8]], answered: &[u8], piece: usize) -> u64 {
    let (version, greeting, replies) = split_greeting(answered);
    let mut active = End::new(Role::Active, Some(version));
    active.session.announce(parameters("ipn:1.0"));
    greeting.chunks(piece).for_each(|bytes| active.feed(bytes));
    let transfers: Vec<Outbound> = bundles.iter().map(|bundle| active.send(bundle)).collect();
    replies.chunks(piece).for_each(|bytes| active.feed(bytes));
    assert_eq!(active.error, None);
    transfers.into_iter().filter(|transfer| active.events.contains(&Event::Acknowledged(*transfer))).count()
        as u64
}

//! The bounds on memory, as the operating system measures it.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use bpgate_bundle::CrcType;
use bpgate_integration_tests::bundles::{decrypt, numbered};
use bpgate_integration_tests::peer::{Event, Hello, Listener, Message, Peer, START, Version};
use bpgate_integration_tests::{Port, Setup, wait_until};

use crate::support::*;

const SEAL: &str = "default: reject\nrules: [{name: seal, add: [{bcb: payload, key: mission-aes}]}]";

/// Waits until the gateway has stopped reading from all of them.
fn wait_for_standstill<'a>(senders: impl Iterator<Item = &'a Peer> + Clone) -> Result<()> {
    let unsent = || senders.clone().map(Peer::unsent).sum::<u64>();
    wait_until("the senders to be held up", || {
        let before = unsent();
        thread::sleep(Duration::from_millis(500));
        Ok(unsent() == before)
    })
}

#[test]
fn with_64_mib_and_a_next_hop_that_stops_reading_resident_memory_stays_under_128_mib() -> Result<()> {
    let rig = Setup::new(SEAL).config("limits: {memory: 64MiB}").start()?;
    let mut pairs = Vec::new();
    for (size, count) in
        [(4 << 10, 20_000), (100 << 10, 1000), (MIB, 100), (10 * MIB, 20), (30 * MIB, 5)].repeat(3)
    {
        let (mut partner, mission) = rig.connect()?;
        let bundle: Arc<[u8]> = sized(1, size).into();
        (0..count).for_each(|_| _ = partner.send_shared(&bundle));
        pairs.push((partner, mission));
    }
    wait_for_standstill(pairs.iter().map(|(partner, _)| partner))?;
    assert!(pairs.iter().all(|(partner, _)| partner.unsent() > 0), "a sender was not slowed");
    assert!(rig.gateway.count(MEMORY, &[])? > 16 << 20, "the load did not fill the buffers");
    let peak = rig.gateway.process.peak_memory()?;
    assert!(peak < 128 << 20, "the peak was {} MiB", peak >> 20);

    drop(pairs);
    rig.gateway.wait_for_metric(MEMORY, &[], 0)
}

#[test]
fn with_every_feature_on_resident_memory_stays_within_its_bound_and_is_given_back() -> Result<()> {
    const BUDGET: usize = 64 * MIB;
    let rules = SEAL.replace("name: seal", "name: seal, rate: {bundles: 1000000/s}");
    let rig = Setup::new(&rules)
        .file("shadow.yaml", Setup::rule_file(&rules))
        .config("shadow_rules: shadow.yaml\nquarantine: rejected\ndecision_log: log.jsonl")
        .config("limits: {memory: 64MiB}")
        .partner("stack: hdtn")
        .start()?;
    let bundle = |size| numbered(1).crc(CrcType::Crc32, CrcType::None).payload(vec![7; size]).build().into();
    let load = |size: usize, sessions: usize, count: usize| -> Result<()> {
        let (bundle, mut pairs): (Arc<[u8]>, Vec<_>) =
            (bundle(size), (0..sessions).map(|_| rig.connect()).collect::<Result<_>>()?);
        pairs.iter_mut().for_each(|(partner, _)| (0..count).for_each(|_| _ = partner.send_shared(&bundle)));
        wait_for_standstill(pairs.iter().map(|(partner, _)| partner))?;
        thread::scope(|scope| {
            let takers = pairs
                .iter_mut()
                .map(|(_, mission)| scope.spawn(|| (0..count).try_for_each(|_| mission.take().map(drop))));
            Vec::from_iter(takers).into_iter().try_for_each(|taker| taker.join().unwrap())
        })?;
        pairs
            .iter_mut()
            .try_for_each(|(partner, _)| (0..count as u64).try_for_each(|id| partner.expect_ack(id)))
    };
    for (size, sessions, count) in [(100 << 10, 16, 48), (MIB, 16, 6), (18 * MIB, 4, 2), (5 * MIB, 8, 3)] {
        load(size, sessions, count)?;
    }
    let peak = rig.gateway.process.peak_memory()? as usize;
    println!("the peak was {} MiB", peak / MIB);
    assert!((BUDGET / 2..BUDGET * 6 / 5 + 32 * MIB).contains(&peak), "the peak was {} MiB", peak / MIB);
    wait_until("the memory to be given back", || Ok(rig.gateway.process.resident_memory()? < 48 << 20))?;

    // The largest bundle that is taken does not fit beside its copies, and passes all the same.
    load(BUDGET * 7 / 8 - 1000, 2, 1)
}

#[test]
#[cfg(target_os = "linux")]
fn blocked_sessions_hold_little_in_the_kernel() -> Result<()> {
    const SESSIONS: usize = 8;
    let rig = Setup::new(FORWARD_ALL).start()?;
    let bundle: Arc<[u8]> =
        numbered(1).crc(CrcType::Crc32, CrcType::None).payload(vec![7; 2 * MIB]).build().into();
    let mut pairs = (0..SESSIONS).map(|_| rig.connect()).collect::<Result<Vec<_>>>()?;
    for (partner, mission) in &mut pairs {
        (0..32).for_each(|_| _ = partner.send_shared(&bundle));
        // A fast start is what makes the kernel grow its buffers.
        (0..3).try_for_each(|_| mission.take().map(drop))?;
    }
    wait_for_standstill(pairs.iter().map(|(partner, _)| partner))?;
    let table = std::fs::read_to_string("/proc/net/tcp")?;
    // The columns are the local address, the remote one, the state, and `unsent:unread`.
    let queues = |column: usize, port: u16, queue: usize| {
        let rows = table.lines().map(|line| Vec::from_iter(line.split_whitespace().skip(1)));
        let ours = rows.filter(|row| row[column].ends_with(&format!(":{port:04X}")) && row[2] == "01");
        let mut sizes = Vec::from_iter(
            ours.map(|row| usize::from_str_radix(row[3].split(':').nth(queue).unwrap(), 16).unwrap()),
        );
        sizes.sort();
        sizes
    };
    let (unsent, unread) = (queues(1, rig.mission.address().port(), 0), queues(0, rig.address().port(), 1));
    println!("unsent {unsent:?}, unread {unread:?}");
    assert!((1..256 << 10).contains(unsent.last().unwrap()), "{unsent:?}");
    // On a busy machine a handshake can be slow enough for its peer to count as far away.
    assert!((1..600 << 10).contains(&unread[SESSIONS / 2]), "{unread:?}");
    Ok(())
}

#[test]
fn a_slowed_sender_goes_on_when_the_next_hop_reads_again() -> Result<()> {
    const COUNT: u64 = 100;
    let rig = Setup::new(FORWARD_ALL).config("limits: {memory: 8MiB}").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    let bundle: Arc<[u8]> = sized(1, MIB).into();
    (0..COUNT).for_each(|_| _ = partner.send_shared(&bundle));
    wait_for_standstill([&partner].into_iter())?;
    assert!(partner.unsent() > 0);
    for id in 0..COUNT {
        assert!(*mission.take()? == *bundle);
        partner.expect_ack(id)?;
    }
    Ok(())
}

#[test]
fn a_200_mib_bundle_is_encrypted_within_one_and_a_half_times_its_size() -> Result<()> {
    const SIZE: usize = 200 * MIB;
    let rig = Setup::new(SEAL).start()?;
    let payload = b"telemetry ".repeat(SIZE / 10);
    let bundle: Arc<[u8]> = numbered(1).crc(CrcType::Crc32, CrcType::None).payload(&*payload).build().into();
    for tells_length in [true, false] {
        let (mut partner, mut mission) = rig.connect()?;
        partner.tells_length = tells_length;
        let id = partner.send_shared(&bundle);
        assert!(decrypt(&mission.take()?, "mission-aes")? == payload);
        partner.expect_ack(id)?;
        let peak = rig.gateway.process.peak_memory()? as usize;
        assert!(peak < SIZE * 3 / 2, "the peak was {} MiB", peak / MIB);
    }
    Ok(())
}

#[test]
fn half_finished_transfers_neither_starve_another_link_nor_deadlock() -> Result<()> {
    let (port, archive) = (Port::reserve()?, Listener::new(Hello::v4("ipn:30.0"))?);
    let rig = Setup::new(FORWARD_ALL)
        .config("limits: {memory: 16MiB}")
        .link(
            "second",
            &format!("zone: lab, listen: {port}"),
            &format!("zone: archive, connect: {}", archive.address()),
        )
        .start()?;
    let bundle: Arc<[u8]> = sized(1, 6 * MIB).into();
    let mut pairs = (0..8).map(|_| rig.connect()).collect::<Result<Vec<_>>>()?;
    for (partner, _) in &mut pairs {
        let id = partner.new_transfer();
        partner.send_part(id, &bundle, 0..5 * MIB);
    }
    wait_for_standstill(pairs.iter().map(|(partner, _)| partner))?;
    crosses(
        &sized(2, 200_000),
        &mut Peer::connect(port.address(), &Hello::v4("ipn:40.0"))?,
        &mut archive.accept()?,
    )?;

    thread::scope(|scope| {
        let finishing = pairs.iter_mut().map(|(partner, mission)| {
            scope.spawn(|| {
                partner.send_part(0, &bundle, 5 * MIB..bundle.len());
                assert!(*mission.take()? == *bundle);
                partner.expect(Event::Acked(0))
            })
        });
        Vec::from_iter(finishing).into_iter().try_for_each(|thread| thread.join().unwrap())
    })
}

#[test]
fn memory_that_a_trickle_or_a_rate_holds_goes_to_a_link_that_wants_it() -> Result<()> {
    for is_complete in [false, true] {
        let (port, archive) = (Port::reserve()?, Listener::new(Hello::v4("ipn:30.0"))?);
        let rig = Setup::new(
            "default: forward\nrules: [{name: paced, match: {from: partner}, rate: {bundles: 1/h}}]",
        )
        .config("limits: {memory: 2MiB, stall: 2s}")
        .link(
            "second",
            &format!("zone: lab, listen: {port}"),
            &format!("zone: archive, connect: {}", archive.address()),
        )
        .start()?;
        let (mut pair, hoard) = (rig.connect()?, Arc::<[u8]>::from(sized(1, 1_800_000)));
        serves(&mut pair)?;
        let (id, mut sent) =
            (pair.0.new_transfer(), if is_complete { hoard.len() } else { hoard.len() - 1000 });
        pair.0.send_part(id, &hoard, 0..sent);
        wait_until("the memory to be taken", || Ok(rig.gateway.count(MEMORY, &[])? > 1_700_000))?;
        thread::scope(|scope| {
            let other = scope.spawn(|| {
                let mut lab = Peer::connect(port.address(), &Hello::v4("ipn:40.0"))?;
                crosses(&sized(2, 400_000), &mut lab, &mut archive.accept()?)
            });
            while !other.is_finished() && sent + 1 < hoard.len() {
                pair.0.send_part(id, &hoard, sent..sent + 1);
                sent += 1;
                thread::sleep(std::time::Duration::from_millis(100));
            }
            other.join().unwrap()
        })?;
        wait_for_limit(&rig.gateway, "memory", 1)?;
    }
    Ok(())
}

#[test]
fn segments_of_a_refused_transfer_cannot_pile_up_replies() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).config("limits: {memory: 1MiB, stall: 1h}").start()?;
    let (mut partner, mut mission) = rig.connect()?;
    partner.send(&plain(1));
    mission.receive()?;
    // XFER_SEGMENT of transfer 1: a start with an unknown critical extension, and then empty continuations.
    let id = 1_u64.to_be_bytes();
    partner.send_raw(&[&[1, 2][..], &id, &[0, 0, 0, 5, 1, 0x7f, 0xff, 0, 0], &[0; 8]].concat());
    partner.send_raw(&[&[1, 0][..], &id, &[0; 8]].concat().repeat(200_000));
    wait_for_standstill([&partner].into_iter())?;
    rig.gateway.wait_for_metric("bpgate_transfer_refusals_total", &[("by", "gateway")], 1)?;
    let held = rig.gateway.count(MEMORY, &[])?;
    assert!((1..2 * MIB as u64).contains(&held), "{held} bytes are held");
    Ok(())
}

#[test]
fn a_transfer_that_never_ends_cannot_keep_its_memory_by_asking_for_acks() -> Result<()> {
    let rig = Setup::new(FORWARD_ALL).config("limits: {memory: 16MiB}").partner("stall: 2s").start()?;
    let (holder, _next_hop) = rig.connect()?;
    let length = 12 * MIB as u64;
    holder.send_message(&Message::Segment { flags: START, id: 0, total: Some(length), length });
    holder.send_raw(&vec![0; 12 * MIB]);
    holder.send_raw(
        &Message::Segment { flags: 0, id: 0, total: None, length: 0 }.encode(Version::V4).repeat(8300),
    );
    wait_until("the transfer is held", || Ok(rig.gateway.count(MEMORY, &[])? >= length))?;
    let (mut partner, mut mission) = rig.connect()?;
    crosses(&sized(1, 6 * MIB), &mut partner, &mut mission)
}

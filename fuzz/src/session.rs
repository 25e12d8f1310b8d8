use std::time::Instant;

use bpgate_tcpcl::{Config, Event, Parameters, Refusal, Role, Session, Termination, TlsPolicy, Version};

const TRANSFER_MRU: u64 = 2000;

pub fn start_session(role: Role, version: Version) -> Session {
    let mut session =
        Session::new(Config { role, version: Some(version), tls: TlsPolicy::Never }, Instant::now());
    session.announce(Parameters {
        node_id: "ipn:2.0".into(),
        keepalive: 30,
        segment_mru: 1000,
        transfer_mru: TRANSFER_MRU,
    });
    session
}

/// The first byte chooses the role and how the rest is cut into reads. The cut must not change what is received.
pub fn exercise_session(version: Version, input: &[u8]) {
    let Some((&choice, stream)) = input.split_first() else { return };
    let role = if choice & 1 == 0 { Role::Passive } else { Role::Active };
    let in_pieces = receive(start_session(role, version), stream, usize::from(choice >> 1) + 1);
    assert_eq!(in_pieces, receive(start_session(role, version), stream, stream.len().max(1)));
}

/// Acknowledges and refuses transfers in turn, sends some of its own, and gives those that arrived whole.
fn receive(mut session: Session, stream: &[u8], read_len: usize) -> Vec<Vec<u8>> {
    let (mut transfers, mut current, mut unread, mut out) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    'stream: for read in stream.chunks(read_len) {
        unread.extend_from_slice(read);
        loop {
            session.write_control(&mut out);
            if let Some(expected) = session.data_expected() {
                let len = unread.len().min(usize::try_from(expected).unwrap_or(usize::MAX));
                current.extend(unread.drain(..len));
                assert!(current.len() as u64 <= TRANSFER_MRU);
                if let Some(transfer) = session.data_received(len) {
                    transfers.push(std::mem::take(&mut current));
                    match transfers.len() % 3 {
                        0 => session.refuse(transfer, Refusal::NOT_ACCEPTABLE),
                        _ => session.acknowledge(transfer),
                    }
                } else if session.data_expected().is_some() {
                    break;
                }
                continue;
            }
            let Ok((used, event)) = session.receive(&unread) else { break 'stream };
            unread.drain(..used);
            match event {
                None => break,
                Some(Event::Segment { first: true, .. }) => current.clear(),
                Some(Event::Introduced | Event::Acknowledged(_)) => {
                    while session.begin_transfer(40).is_ok_and(|transfer| transfer.0 % 3 != 2) {
                        while session.write_segment_header(&mut out).is_some() {}
                    }
                }
                Some(_) => {}
            }
        }
    }
    session.terminate(Termination::UNKNOWN);
    session.write_control(&mut out);
    transfers
}

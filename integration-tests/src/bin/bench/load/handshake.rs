//! Opening the sessions (RFC 9174 section 4), with blocking calls.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use openssl::ssl::{Ssl, SslContext};

use super::connection::Connection;
use super::session::Session;
use super::{Ends, SENDER, SINK};

const PATIENCE: Duration = Duration::from_secs(20);
const SESS_INIT: u8 = 7;
const KEEPALIVE_SECONDS: u16 = 1800;
const SEGMENT_MRU: u64 = 4 << 20;
const TRANSFER_MRU: u64 = 1 << 30;

/// The senders' sessions, and those that the relay opens to the sink: one for each, or one for all.
pub fn establish(ends: &Ends<'_>, count: usize) -> Result<Vec<Session>> {
    let senders_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let sinks = scope.spawn(|| accept_all(ends, &senders_done));
        let dial = |_| open(TcpStream::connect(ends.relay)?, ends.tls.map(|tls| &tls.sender), true);
        let senders = (0..count).map(dial).collect::<Result<Vec<_>>>().context("dialling the relay");
        senders_done.store(true, Ordering::Relaxed);
        let sinks = sinks.join().map_err(|_| anyhow!("the sink failed"))?;
        let mut sessions = senders?;
        sessions.extend(sinks?);
        Ok(sessions)
    })
}

fn accept_all(ends: &Ends<'_>, senders_done: &AtomicBool) -> Result<Vec<Session>> {
    const QUIET: Duration = Duration::from_millis(50);
    ends.sink.set_nonblocking(true)?;
    let (mut sessions, mut last) = (Vec::new(), Instant::now());
    loop {
        match ends.sink.accept() {
            Ok((socket, _)) => {
                sessions.push(open(socket, ends.tls.map(|tls| &tls.sink), false)?);
                last = Instant::now();
            }
            Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error.into()),
            Err(_)
                if senders_done.load(Ordering::Relaxed) && !sessions.is_empty() && last.elapsed() > QUIET =>
            {
                return Ok(sessions);
            }
            Err(_) => {
                ensure!(last.elapsed() < PATIENCE, "the relay did not connect to the sink");
                std::thread::sleep(Duration::from_micros(200));
            }
        }
    }
}

fn open(mut socket: TcpStream, tls: Option<&SslContext>, active: bool) -> Result<Session> {
    socket.set_nonblocking(false)?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    let ours = [b'd', b't', b'n', b'!', 4, tls.is_some().into()];
    let theirs: [u8; 6] = exchange(&mut socket, &ours, active, read_array)?;
    ensure!(theirs.starts_with(b"dtn!\x04"), "the relay does not speak TCPCLv4");
    let mut connection = match tls.map(|context| Ssl::new(context)).transpose()? {
        Some(ssl) if active => Connection::Tls(ssl.connect(socket)?),
        Some(ssl) => Connection::Tls(ssl.accept(socket)?),
        None => Connection::Plain(socket),
    };
    let node_id = if active { SENDER } else { SINK };
    let init = [
        &[SESS_INIT][..],
        &KEEPALIVE_SECONDS.to_be_bytes(),
        &SEGMENT_MRU.to_be_bytes(),
        &TRANSFER_MRU.to_be_bytes(),
        &u16::try_from(node_id.len())?.to_be_bytes(),
        node_id.as_bytes(),
        &[0; 4],
    ];
    let segment_mru = exchange(&mut connection, &init.concat(), active, read_init)?;
    Ok(Session::new(connection, active.then_some(segment_mru)))
}

/// The active side speaks first.
fn exchange<S: Read + Write, T>(
    stream: &mut S,
    ours: &[u8],
    active: bool,
    read: fn(&mut S) -> Result<T>,
) -> Result<T> {
    if active {
        stream.write_all(ours)?;
    }
    let theirs = read(stream)?;
    if !active {
        stream.write_all(ours)?;
    }
    Ok(theirs)
}

/// Gives the segment MRU.
fn read_init(stream: &mut Connection) -> Result<usize> {
    let [kind, _keepalive @ ..] = read_array::<3>(stream)?;
    ensure!(kind == SESS_INIT, "the relay sent message type {kind}, not SESS_INIT");
    let (segment_mru, _transfer_mru) = (u64::from_be_bytes(read_array(stream)?), read_array::<8>(stream)?);
    let node_id_len = u16::from_be_bytes(read_array(stream)?);
    std::io::copy(&mut stream.take(node_id_len.into()), &mut std::io::sink())?;
    let extensions_len = u32::from_be_bytes(read_array(stream)?);
    std::io::copy(&mut stream.take(extensions_len.into()), &mut std::io::sink())?;
    ensure!(segment_mru >= 128, "the relay's segment MRU is only {segment_mru}");
    Ok(segment_mru.try_into()?)
}

fn read_array<const N: usize>(stream: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes)?;
    Ok(bytes)
}

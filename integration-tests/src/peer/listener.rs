use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};

use super::{Hello, Peer};
use crate::{PATIENCE, Port};

/// A node that is dialled. It completes handshakes in the background, and then leaves each session alone.
#[derive(Debug)]
pub struct Listener {
    port: Port,
    sessions: Mutex<Receiver<Peer>>,
}

impl Listener {
    pub fn new(hello: Hello) -> Result<Self> {
        Self::on(Port::reserve()?, hello)
    }

    /// Brings up a node on a port that has refused connections so far.
    pub fn on(port: Port, hello: Hello) -> Result<Self> {
        port.socket.listen(4096)?;
        let (socket, (established, sessions)) = (port.socket.try_clone()?, channel());
        thread::spawn(move || {
            while let Ok((connection, _)) = socket.accept() {
                let (hello, established) = (hello.clone(), established.clone());
                thread::spawn(move || {
                    if let Ok(peer) = Peer::passive(TcpStream::from(connection), &hello) {
                        let _ = established.send(peer);
                    }
                });
            }
        });
        Ok(Self { port, sessions: Mutex::new(sessions) })
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    pub fn accept(&self) -> Result<Peer> {
        self.accept_within(PATIENCE).context("the next hop got no session")
    }

    pub fn accept_within(&self, patience: Duration) -> Option<Peer> {
        self.sessions.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(patience).ok()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        // Wakes the thread in `accept`.
        let _ = self.port.socket.shutdown(Shutdown::Both);
    }
}

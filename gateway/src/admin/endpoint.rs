//! The admin port. A gateway keeps it to the end of its drain, so its successor starts without it and takes it over.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use bpgate_config::{Admin, DEFAULT_ADMIN};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};

use super::{DRAINING, View};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(1);
const BETWEEN_ATTEMPTS: Duration = Duration::from_millis(100);

pub enum Endpoint {
    Off,
    Bound(TcpListener),
    /// A gateway that drains still has this address.
    Awaited(String),
}

impl Endpoint {
    /// Fails if an address that was set cannot be listened on, unless a gateway that drains has it.
    pub async fn bind(admin: &Admin) -> Result<Self> {
        let address = match admin {
            Admin::Off => return Ok(Self::Off),
            Admin::Default => DEFAULT_ADMIN,
            Admin::At(address) => address,
        };
        let is_in_use =
            |bound: &io::Result<_>| bound.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::AddrInUse);
        let mut bound = TcpListener::bind(address).await;
        if is_in_use(&bound) {
            if let Ok(Ok(true)) = timeout(ANSWER_TIMEOUT, is_draining(address)).await {
                tracing::info!("the admin endpoint will start once the gateway at {address} has drained");
                return Ok(Self::Awaited(address.into()));
            }
            // It may have ended just now.
            bound = TcpListener::bind(address).await;
        }
        if *admin == Admin::Default && is_in_use(&bound) {
            tracing::warn!("there is no admin endpoint, because {address} is in use; set `admin`");
            return Ok(Self::Off);
        }
        let listener = bound.with_context(|| format!("admin: cannot listen on {address}"))?;
        log_address(&listener);
        Ok(Self::Bound(listener))
    }

    /// `None` while nothing is bound. Fails if the system does not tell.
    pub fn address(&self) -> io::Result<Option<SocketAddr>> {
        if let Self::Bound(listener) = self { listener.local_addr().map(Some) } else { Ok(None) }
    }

    pub async fn serve(self, view: Arc<View>) {
        let listener = match self {
            Self::Off => return,
            Self::Bound(listener) => listener,
            Self::Awaited(address) => loop {
                sleep(BETWEEN_ATTEMPTS).await;
                if let Ok(listener) = TcpListener::bind(&address).await {
                    log_address(&listener);
                    break listener;
                }
            },
        };
        super::serve(listener, view).await;
    }
}

fn log_address(listener: &TcpListener) {
    if let Ok(address) = listener.local_addr() {
        tracing::info!("the status page is at http://{address}/");
    }
}

async fn is_draining(address: &str) -> io::Result<bool> {
    let (mut stream, mut answer) = (TcpStream::connect(address).await?, String::new());
    stream.write_all(b"GET /readyz HTTP/1.0\r\n\r\n").await?;
    stream.take(4096).read_to_string(&mut answer).await?;
    Ok(answer.trim_end().ends_with(DRAINING))
}

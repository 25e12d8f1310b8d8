//! `bpgate health`, for images that hold no HTTP client.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use bpgate_config::DEFAULT_ADMIN;

const TIMEOUT: Duration = Duration::from_secs(2);

/// Asks a running gateway whether it is ready. Exits with 0 if so, and with 1 if not.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The gateway's admin endpoint.
    #[arg(long, value_name = "HOST:PORT", default_value = DEFAULT_ADMIN)]
    admin: String,
}

pub fn run(args: Args) -> Result<ExitCode> {
    match ask(&args.admin) {
        Ok(()) => println!("ready"),
        Err(cause) => {
            println!("not ready: {}: {cause}", args.admin);
            return Ok(ExitCode::FAILURE);
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn ask(admin: &str) -> Result<()> {
    let mut connected = Err(anyhow!("the name has no address"));
    for address in admin.to_socket_addrs()? {
        connected = connected.or_else(|_| Ok(TcpStream::connect_timeout(&address, TIMEOUT)?));
    }
    let (mut stream, mut status) = (connected?, String::new());
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(b"GET /readyz HTTP/1.0\r\n\r\n")?;
    BufReader::new(stream.take(256)).read_line(&mut status)?;
    ensure!(status.split(' ').nth(1) == Some("200"), "it answered {:?}", status.trim());
    Ok(())
}

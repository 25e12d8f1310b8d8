use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::{Folder, PATIENCE, Port, Process};

/// A `redis-server` on a reserved loopback port, which syncs each write to a temporary folder.
#[derive(Debug)]
pub struct Redis {
    pub process: Process,
    port: Port,
    folder: Folder,
}

impl Redis {
    /// The program that must be on the `PATH`.
    pub const PROGRAM: &str = "redis-server";

    pub fn start() -> Result<Self> {
        Self::with("")
    }

    /// `settings` are lines of redis.conf, which override the usual ones.
    pub fn with(settings: &str) -> Result<Self> {
        let (folder, port) = (Folder::new()?, Port::reserve()?);
        let address = format!("bind 127.0.0.1\nport {}", port.address().port());
        let usual = "save \"\"\nappendonly yes\nappendfsync always\nlogfile /dev/stderr\nloglevel warning";
        folder.write("redis.conf", format!("{address}\n{usual}\n{settings}\n"))?;
        Ok(Self { process: run(&folder, &port)?, port, folder })
    }

    /// The line of gateway.yaml that names it.
    pub fn config(&self) -> String {
        format!("replay_store: redis://{}/0", self.port)
    }

    /// `kill -9`, then starts it again on the same files and port.
    pub fn restart(&mut self) -> Result<()> {
        self.process.kill()?;
        self.process.silence();
        self.process = run(&self.folder, &self.port)?;
        Ok(())
    }

    /// Changes a setting until the next restart.
    pub fn set(&self, setting: &str, value: &str) -> Result<()> {
        let reply = ask(&self.port, &format!("CONFIG SET {setting} {value}"))?;
        ensure!(reply == "+OK", "Redis answered {reply}");
        Ok(())
    }
}

fn run(folder: &Folder, port: &Port) -> Result<Process> {
    let mut command = Command::new(Redis::PROGRAM);
    let mut process = Process::spawn(command.arg("./redis.conf").current_dir(folder.path("")))?;
    let is_up = |reply: String| reply == "+PONG" || reply.starts_with("-NOAUTH");
    process.wait_until_ready(|| ask(port, "PING").is_ok_and(is_up))?;
    Ok(process)
}

/// The first line of the reply to an inline command.
fn ask(port: &Port, command: &str) -> Result<String> {
    let mut stream = TcpStream::connect(port.address())?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("{command}\r\n").as_bytes())?;
    Ok(BufReader::new(stream).lines().next().context("Redis gave no reply")??)
}

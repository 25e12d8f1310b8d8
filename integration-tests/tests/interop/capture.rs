//! One recorded TCP connection, and what tshark makes of it.

use std::fmt::Write;
use std::process::Command;

use anyhow::{Context, Result};
use bpgate_integration_tests::{Folder, Process};
use serde_json::Value;

use crate::dissection::{Dissection, FIELDS};

const DIALLER_PORT: &str = "50000";
/// Wireshark knows TCPCL by this port, and tells the two roles apart by it.
const TCPCL_PORT: &str = "4556";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writer {
    Gateway,
    Peer,
}

impl Writer {
    pub fn other(self) -> Self {
        match self {
            Self::Gateway => Self::Peer,
            Self::Peer => Self::Gateway,
        }
    }
}

#[derive(Clone)]
pub struct Capture {
    dialler: Writer,
    pub packets: Vec<(Writer, Vec<u8>)>,
}

impl Capture {
    pub fn new(dialler: Writer) -> Self {
        Self { dialler, packets: Vec::new() }
    }

    /// A copy in which the gateway's first `original` reads `damaged`, which is as long.
    pub fn damaged(&self, original: &[u8], damaged: &[u8]) -> Result<Self> {
        let mut copy = self.clone();
        let mut ours = copy.packets.iter_mut().filter(|(writer, _)| *writer == Writer::Gateway);
        let place = ours.find_map(|(_, bytes)| {
            let start = bytes.windows(original.len()).position(|window| window == original)?;
            bytes.get_mut(start..start + original.len())
        });
        place.with_context(|| format!("the gateway never wrote {original:02x?}"))?.copy_from_slice(damaged);
        Ok(copy)
    }

    /// What tshark finds in the gateway's packets, and in the peer's.
    pub fn dissect(&self) -> Result<(Dissection, Dissection)> {
        let folder = Folder::new()?;
        self.write_pcap(&folder)?;
        let mut tshark = Command::new("tshark");
        // Two passes tie acks to segments. No name is looked up, and no personal settings are read.
        tshark.args(["-2", "-n", "-T", "json", "-e", "tcp.srcport", "-r"]).arg(folder.path("session.pcap"));
        tshark.args(FIELDS.iter().flat_map(|field| ["-e", field]));
        tshark.env("WIRESHARK_CONFIG_DIR", folder.path(""));
        let packets: Vec<Value> = serde_json::from_str(&run(&mut tshark)?)?;

        let our_port = if self.dialler == Writer::Gateway { DIALLER_PORT } else { TCPCL_PORT };
        let layers = packets.iter().filter_map(|packet| packet.pointer("/_source/layers").cloned());
        let (ours, theirs) =
            layers.partition(|layers| layers.pointer("/tcp.srcport/0").is_some_and(|port| port == our_port));
        Ok((Dissection(ours), Dissection(theirs)))
    }

    /// text2pcap makes up the IP and TCP headers, so capturing needs no privilege.
    fn write_pcap(&self, folder: &Folder) -> Result<()> {
        let mut text = String::new();
        for (writer, bytes) in &self.packets {
            writeln!(text, "{}", if *writer == self.dialler { 'I' } else { 'O' })?;
            for (line, chunk) in bytes.chunks(32).enumerate() {
                write!(text, "{:06x}", line * 32)?;
                chunk.iter().try_for_each(|byte| write!(text, " {byte:02x}"))?;
                text.push('\n');
            }
        }
        let ports = format!("{DIALLER_PORT},{TCPCL_PORT}");
        let mut text2pcap = Command::new("text2pcap");
        text2pcap.args(["-q", "-D", "-4", "127.0.0.1,127.0.0.2", "-T", &ports]);
        text2pcap.arg(folder.write("session.txt", text)?).arg(folder.path("session.pcap"));
        run(&mut text2pcap).map(drop)
    }
}

fn run(command: &mut Command) -> Result<String> {
    let mut process = Process::spawn(command)?;
    process.silence();
    process.expect_exit(0)
}

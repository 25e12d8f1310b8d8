//! The relays under test, each started afresh for a measurement.

use std::fmt::Write;
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bpgate_integration_tests::certificates::Identity;
use bpgate_integration_tests::{Folder, Gateway, Port, Process};
use serde_json::json;

use crate::load::{Ends, Protection, SENDER, SINK, Tls};

const HMAC_KEY: [u8; 32] = [0x11; 32];
const AES_KEY: [u8; 32] = [0x22; 32];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scenario {
    Haproxy,
    Pass,
    Verify,
    Encrypt,
    Rekey,
    Tls,
    /// Verifies, and rejects replays. It is measured only beside the stores.
    Replay,
}

impl Scenario {
    pub const ALL: [Self; 6] =
        [Self::Haproxy, Self::Pass, Self::Verify, Self::Encrypt, Self::Rekey, Self::Tls];

    pub fn name(self) -> &'static str {
        match self {
            Self::Haproxy => "HAProxy",
            Self::Pass => "pass-through",
            Self::Verify => "verify",
            Self::Encrypt => "encrypt",
            Self::Rekey => "re-key",
            Self::Tls => "TLS",
            Self::Replay => "replay",
        }
    }

    /// What the sender puts on its bundles.
    pub fn protection(self) -> Protection {
        Protection {
            hmac_key: matches!(self, Self::Verify | Self::Rekey | Self::Replay).then(|| HMAC_KEY.into()),
            aes_key: (self == Self::Rekey).then(|| AES_KEY.into()),
            covers_primary: self == Self::Replay,
        }
    }

    fn entries(self) -> &'static str {
        match self {
            Self::Haproxy | Self::Pass | Self::Tls => "",
            Self::Verify => "require: {bib: payload, role: verifier, key: in-hmac}",
            Self::Replay => {
                "require: {bib: payload, role: verifier, key: in-hmac, scope: primary}, replay: reject, expired: reject"
            }
            Self::Encrypt => "add: {bcb: payload, key: out-aes}",
            Self::Rekey => {
                "require: [{bib: payload, role: acceptor, key: in-hmac}, {bcb: payload, role: acceptor, key: in-aes}], \
                 add: [{bib: payload, key: out-hmac}, {bcb: payload, key: out-aes}]"
            }
        }
    }

    /// The load matches only the last rule, so a scan would try them all.
    fn rule_file(self, count: usize) -> String {
        let mut text = "default: reject\nrules:\n".to_owned();
        for number in 1..count {
            let node = number * 10;
            let pattern = match number % 4 {
                0 => format!("source: 'ipn:{node}.*'"),
                1 => format!("source: 'ipn:1.*', destination: 'ipn:{node}.1'"),
                2 => format!("source: 'ipn:0.[{node}-{}].*'", node + 9),
                _ => format!("destination: 'dtn://node{node}/**'"),
            };
            let _ =
                writeln!(text, "  - {{name: r{number}, match: {{from: a, {pattern}}}, {}}}", self.entries());
        }
        text + &format!(
            "  - {{name: load, match: {{from: a, source: 'ipn:1.*', destination: ipn:3.1}}, {}}}\n",
            self.entries()
        )
    }
}

pub struct Relay {
    pids: [u32; 1],
    port: Port,
    sink: TcpListener,
    tls: Option<Tls>,
    /// From starting the process until it was ready.
    pub startup: Duration,
    _running: (Process, Folder),
}

impl Relay {
    pub fn start(scenario: Scenario, rules: usize) -> Result<Self> {
        Self::start_with(scenario, rules, "")
    }

    /// `settings` are further lines of gateway.yaml.
    pub fn start_with(scenario: Scenario, rules: usize, settings: &str) -> Result<Self> {
        let (folder, port, sink) = (Folder::new()?, Port::reserve()?, TcpListener::bind("127.0.0.1:0")?);
        let tls = (scenario == Scenario::Tls).then(|| write_certificates(&folder)).transpose()?;
        let (listen, connect) = (port.address(), sink.local_addr()?);
        let side =
            if tls.is_some() { ", tls: {cert: gateway.crt, key: gateway.key, ca: ca.crt}" } else { "" };
        folder.write("rules.yaml", scenario.rule_file(rules))?;
        folder.write("keys.json", key_file())?;
        let started = Instant::now();
        let (mut process, folder) = if scenario == Scenario::Haproxy {
            (start_haproxy(&folder, &port, &sink)?, folder)
        } else {
            let sides =
                format!("{{zone: a, listen: '{listen}'{side}}}, {{zone: b, connect: '{connect}'{side}}}");
            let config = format!(
                "node_id: ipn:2.0\nrules: rules.yaml\nkeys: keys.json\n{settings}\nlinks: [{{name: bench, between: [{sides}]}}]"
            );
            let Gateway { process, folder, .. } = Gateway::start(folder, &config)?;
            (process, folder)
        };
        process.silence();
        Ok(Self {
            pids: [process.pid()],
            port,
            sink,
            tls,
            startup: started.elapsed(),
            _running: (process, folder),
        })
    }

    pub fn ends(&self) -> Ends<'_> {
        Ends { relay: self.port.address(), sink: &self.sink, tls: self.tls.as_ref(), pids: &self.pids }
    }
}

/// HAProxy's defaults in tcp mode, with room for the sessions. Probing the relay's port would reach the sink,
/// so a second port shows when it is up.
fn start_haproxy(folder: &Folder, port: &Port, sink: &TcpListener) -> Result<Process> {
    let (probe, sink) = (Port::reserve()?, sink.local_addr()?);
    let config = format!(
        "global\n maxconn 1500\ndefaults\n mode tcp\n timeout connect 5s\n timeout client 60s\n timeout server 60s\n\
         listen relay\n bind {port}\n server sink {sink}\nfrontend probe\n bind {probe}\n"
    );
    let config = folder.write("haproxy.cfg", config)?;
    let spawn = |program| Process::spawn(Command::new(program).arg("-db").arg("-f").arg(&config));
    let mut process =
        spawn("haproxy").or_else(|_| spawn("/usr/sbin/haproxy")).context("the benchmark needs HAProxy")?;
    process.wait_until_ready(|| TcpStream::connect(probe.address()).is_ok())?;
    Ok(process)
}

fn key_file() -> String {
    let keys = [
        ("in-hmac", "HS256", HMAC_KEY),
        ("in-aes", "A256GCM", AES_KEY),
        ("out-hmac", "HS256", [0x33; 32]),
        ("out-aes", "A256GCM", [0x44; 32]),
    ];
    json!({"keys": keys.map(|(kid, alg, bytes)| json!({"kty": "oct", "kid": kid, "alg": alg, "k": URL_SAFE_NO_PAD.encode(bytes)}))}).to_string()
}

fn write_certificates(folder: &Folder) -> Result<Tls> {
    let authority = Identity::authority("benchmark CA")?;
    let issue = |node_id| authority.issue(node_id, &["127.0.0.1"], 1);
    authority.save(folder, "ca")?;
    issue("ipn:2.0")?.save(folder, "gateway")?;
    Ok(Tls { sender: issue(SENDER)?.tls_context(&authority)?, sink: issue(SINK)?.tls_context(&authority)? })
}

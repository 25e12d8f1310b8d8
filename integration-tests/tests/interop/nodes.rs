//! Running nodes of dtn7, Hardy and pyd3tn, each with an application on service 1.

use std::env;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv6Addr, SocketAddr, TcpStream};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use bpgate_integration_tests::{Folder, PATIENCE, Port, Process, bundles, has_program, keys, skip, wait_for};
use serde_json::{Value, json};

/// The keys that Hardy holds.
pub const HMAC_KEY: &str = "partner-hmac";
pub const AES_KEY: &str = "partner-aes";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stack {
    Dtn7,
    Hardy,
    Pyd3tn,
}

/// How a node gets its session.
#[derive(Clone, Copy)]
pub enum Role {
    /// dtn7 has to be told the number of the node that is there.
    Dials {
        address: SocketAddr,
        node: u32,
    },
    Listens(SocketAddr),
}

/// What an application sends or was given. `signed` and `encrypted` are about the payload, and Hardy's word.
#[derive(PartialEq, Eq)]
pub struct Letter {
    pub text: String,
    pub signed: bool,
    pub encrypted: bool,
}

impl Letter {
    /// No two stretches of it are alike, so a misplaced segment shows.
    pub fn plain(length: usize) -> Self {
        let text = (0..).flat_map(|count| format!("{count} ").into_bytes()).take(length).map(char::from);
        Self { text: text.collect(), signed: false, encrypted: false }
    }

    pub fn secured(length: usize) -> Self {
        Self { signed: true, encrypted: true, ..Self::plain(length) }
    }
}

impl Stack {
    fn program(self) -> PathBuf {
        let default = || env::home_dir().unwrap_or_default().join(".cache/bpgate-tools");
        env::var_os("BPGATE_TOOLS").map_or_else(default, PathBuf::from).join(match self {
            Self::Dtn7 => "bin/dtnd",
            Self::Hardy => "bin/hardy-peer",
            Self::Pyd3tn => "venv/bin/python",
        })
    }

    pub fn start(self, number: u32, role: Role) -> Result<Node> {
        self.start_with(number, role, &json!({}))
    }

    /// `tcpcl` holds settings of the stack's own convergence layer.
    pub fn start_with(self, number: u32, role: Role, tcpcl: &Value) -> Result<Node> {
        let folder = Folder::new()?;
        let mut command = Command::new(self.program());
        command.current_dir(folder.path(""));
        if self == Self::Pyd3tn {
            command.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/interop/pyd3tn_peer.py"));
        }
        let (process, control) = match self {
            Self::Dtn7 => start_dtnd(command, number, role, tcpcl)?,
            Self::Hardy | Self::Pyd3tn => start_peer(command, &folder, number, role, tcpcl)?,
        };
        if let (Self::Hardy, Role::Listens(_)) = (self, role) {
            process.wait_for_log(&["TCP server listening"])?;
        }
        Ok(Node { number, _process: process, control, _folder: folder })
    }
}

/// Whether these stacks and tshark are there. If not, the calling test is skipped.
pub fn installed(stacks: &[Stack]) -> Result<bool> {
    if stacks.contains(&Stack::Dtn7) && Port::reserve_on(Ipv6Addr::LOCALHOST.into()).is_err() {
        skip("::1, the only loopback address that dtnd serves HTTP on,");
        return Ok(false);
    }
    match stacks.iter().map(|stack| stack.program()).find(|program| !program.exists()) {
        Some(program) => {
            skip(&format!("{} (run .ci/install-peers)", program.display()));
            Ok(false)
        }
        None => Ok(has_program("tshark") && has_program("text2pcap")),
    }
}

pub struct Node {
    pub number: u32,
    _process: Process,
    control: Control,
    _folder: Folder,
}

enum Control {
    /// dtnd's own interface.
    Http(Port),
    /// Lines of JSON, as hardy-peer and pyd3tn_peer.py speak them.
    Socket(BufReader<UnixStream>),
}

impl Node {
    pub fn send(&mut self, node: u32, Letter { text, signed, encrypted }: &Letter) -> Result<()> {
        let destination = format!("ipn:{node}.1");
        match &mut self.control {
            Control::Http(port) => http(port, &format!("POST /send?dst={destination}"), text).map(drop),
            Control::Socket(socket) => {
                let order = json!({"destination": destination, "payload": text, "signed": signed, "encrypted": encrypted});
                Ok(socket.get_mut().write_all(format!("{order}\n").as_bytes())?)
            }
        }
    }

    /// The next bundle that its application gets must be this one.
    pub fn expect(&mut self, node: u32, letter: &Letter) -> Result<()> {
        let (source, got) = match &mut self.control {
            Control::Http(port) => open_for_dtnd(&next_bundle(port)?)?,
            Control::Socket(socket) => next_delivery(socket)?,
        };
        ensure!(source.starts_with(&format!("ipn:{node}.")), "the bundle is from {source}");
        let outline = |letter: &Letter| (letter.text.len(), letter.signed, letter.encrypted);
        ensure!(
            got == *letter,
            "ipn:{} expected {:?}, got {:?}",
            self.number,
            outline(letter),
            outline(&got)
        );
        Ok(())
    }
}

/// By default dtnd sends multicast beacons, and listens on every interface for TCPCL and for HTTP. With `--ipv6`
/// alone, its HTTP server is on [::1].
fn start_dtnd(mut command: Command, number: u32, role: Role, tcpcl: &Value) -> Result<(Process, Control)> {
    let web = Port::reserve_on(Ipv6Addr::LOCALHOST.into())?;
    command.args([
        "--disable_nd",
        "--interval",
        "0",
        "--ipv6",
        "--web-port",
        &web.address().port().to_string(),
    ]);
    // Without the janitor nothing is retried, so whatever arrives did so at the first attempt.
    command.args(["--nodeid", &number.to_string(), "--endpoint", "1", "--janitor", "0"]);
    let port = match role {
        Role::Listens(address) => address.port(),
        Role::Dials { address, node } => {
            command.args(["--static-peer", &format!("tcp://{address}/{node}")]);
            0
        }
    };
    let options = tcpcl.as_object().into_iter().flatten().map(|(name, value)| format!(":{name}={value}"));
    command.args(["--cla", &format!("tcp:bind=127.0.0.1:port={port}{}", String::from_iter(options))]);
    let mut process = Process::spawn(&mut command)?;
    process.wait_until_ready(|| http(&web, "GET /status/nodeid", "").is_ok())?;
    Ok((process, Control::Http(web)))
}

fn http(port: &Port, request: &str, body: &str) -> Result<Vec<u8>> {
    let mut stream = TcpStream::connect(port.address())?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(
        format!("{request} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes(),
    )?;
    let mut response = Vec::new();
    stream.read_to_end(&mut response)?;
    ensure!(response.starts_with(b"HTTP/1.0 200"), "{request}: {}", String::from_utf8_lossy(&response));
    let head = response.windows(4).position(|window| window == b"\r\n\r\n").context("no HTTP body")?;
    Ok(response.split_off(head + 4))
}

fn next_bundle(port: &Port) -> Result<Vec<u8>> {
    wait_for("dtnd to deliver a bundle", || {
        Ok(Some(http(port, "GET /endpoint?1", "")?).filter(|body| body != b"Nothing to receive"))
    })
}

/// dtnd has no BPSec, and hands over the bundle as it encodes it again. A BIB must have survived that.
fn open_for_dtnd(bytes: &[u8]) -> Result<(String, Letter)> {
    let bundle = bundles::parse(bytes)?;
    let text = String::from_utf8(bundle.payload().to_vec())?;
    let signed = bundles::verify(bytes, HMAC_KEY).is_ok();
    Ok((bundle.primary().source.to_string(), Letter { text, signed, encrypted: false }))
}

fn start_peer(
    mut command: Command,
    folder: &Folder,
    number: u32,
    role: Role,
    tcpcl: &Value,
) -> Result<(Process, Control)> {
    let control = UnixListener::bind(folder.path("control"))?;
    let (listen, connect) = match role {
        Role::Dials { address, .. } => (None, Some(address)),
        Role::Listens(address) => (Some(address), None),
    };
    let secret = |id| keys::jwk(id).get("k").cloned();
    let settings = json!({
        "control": "control", "node_id": format!("ipn:{number}.0"),
        "listen": listen, "connect": connect, "tcpcl": tcpcl,
        "keys": {"keys": [
            {"kty": "oct", "alg": "HS256", "key_ops": ["sign", "verify"], "k": secret(HMAC_KEY)},
            {"kty": "oct", "alg": "dir", "enc": "A256GCM", "key_ops": ["encrypt", "decrypt"], "k": secret(AES_KEY)},
        ]},
    });
    let mut process = Process::spawn(command.arg(settings.to_string()))?;
    wait_for("the node to get ready", || {
        ensure!(process.is_running()?, "the node ended");
        Ok(process.log()?.lines().any(|line| line == "ready").then_some(()))
    })?;
    let (socket, _) = control.accept()?;
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    Ok((process, Control::Socket(BufReader::new(socket))))
}

fn next_delivery(socket: &mut BufReader<UnixStream>) -> Result<(String, Letter)> {
    let mut line = String::new();
    socket.read_line(&mut line).context("waiting for a delivery")?;
    let delivery: Value = serde_json::from_str(&line).context("the node ended")?;
    let text = |name| delivery.get(name).and_then(Value::as_str).map(String::from).context(line.clone());
    let flag = |name| delivery.get(name) == Some(&Value::Bool(true));
    let letter = Letter { text: text("payload")?, signed: flag("signed"), encrypted: flag("encrypted") };
    Ok((text("source")?, letter))
}

//! The usual arrangement: one link, `border`, that listens for the zone `partner` and dials the zone `mission`.

use std::net::SocketAddr;

use anyhow::Result;

use crate::peer::{Hello, Listener, Peer};
use crate::{Folder, Gateway, Port, keys};

/// A gateway with the node ID `ipn:2.0` and the keys of [`keys::STANDARD`], yet to be started.
#[derive(Debug, Clone)]
#[must_use]
pub struct Setup {
    node_id: String,
    key_files: String,
    config: String,
    partner: String,
    mission: String,
    connect: Option<String>,
    links: String,
    next_hop: Hello,
    files: Vec<(String, Vec<u8>)>,
}

impl Setup {
    /// `rules` is the rule file, less its `version` line.
    pub fn new(rules: &str) -> Self {
        let bare = Self {
            node_id: "ipn:2.0".into(),
            key_files: "keys.json".into(),
            config: String::new(),
            partner: String::new(),
            mission: String::new(),
            connect: None,
            links: String::new(),
            next_hop: Hello::v4("ipn:10.0"),
            files: Vec::new(),
        };
        bare.file("rules.yaml", Self::rule_file(rules)).file("keys.json", keys::jwks(keys::STANDARD))
    }

    /// Adds the `version` line, and takes away the indentation that the rules have in Rust source.
    pub fn rule_file(rules: &str) -> String {
        let lines = || rules.lines().filter(|line| !line.trim().is_empty());
        let indentation = lines().map(|line| line.len() - line.trim_start().len()).min().unwrap_or(0);
        let lines = lines().filter_map(|line| line.get(indentation..));
        lines.fold("version: 1\n".into(), |file: String, line| file + line + "\n")
    }

    pub fn node_id(self, node_id: &str) -> Self {
        Self { node_id: node_id.into(), ..self }
    }

    /// Adds a line to the top level of gateway.yaml.
    pub fn config(self, line: &str) -> Self {
        Self { config: format!("{}{line}\n", self.config), ..self }
    }

    /// Adds keys to the listening side, as in `on_reject: refuse, tcpcl: 3`.
    pub fn partner(self, keys: &str) -> Self {
        Self { partner: format!("{}, {keys}", self.partner), ..self }
    }

    /// Adds keys to the dialled side.
    pub fn mission(self, keys: &str) -> Self {
        Self { mission: format!("{}, {keys}", self.mission), ..self }
    }

    /// Dials this, a YAML value, instead of [`Rig::mission`].
    pub fn connect(self, target: impl ToString) -> Self {
        Self { connect: Some(target.to_string()), ..self }
    }

    /// Adds another link. Each side is a YAML mapping without its braces.
    pub fn link(self, name: &str, first: &str, second: &str) -> Self {
        Self {
            links: format!("{}  - {{name: {name}, between: [{{{first}}}, {{{second}}}]}}\n", self.links),
            ..self
        }
    }

    /// How [`Rig::mission`] introduces itself.
    pub fn next_hop(self, next_hop: Hello) -> Self {
        Self { next_hop, ..self }
    }

    /// Adds a file beside gateway.yaml, or replaces one.
    pub fn file(mut self, name: &str, content: impl Into<Vec<u8>>) -> Self {
        self.files.push((name.into(), content.into()));
        self
    }

    /// Adds a file, and lists it under `keys`.
    pub fn key_file(self, name: &str, content: impl Into<Vec<u8>>) -> Self {
        Self { key_files: format!("{}, {name}", self.key_files), ..self }.file(name, content)
    }

    pub fn start(self) -> Result<Rig> {
        self.start_in(Folder::new()?)
    }

    pub fn start_in(self, folder: Folder) -> Result<Rig> {
        let Self { node_id, key_files, config, partner, mission, connect, links, next_hop, files } = self;
        for (name, content) in files {
            folder.write(&name, content)?;
        }
        let (port, listener) = (Port::reserve()?, Listener::new(next_hop)?);
        let connect = connect.unwrap_or_else(|| listener.address().to_string());
        let config = format!(
            "node_id: {node_id}\nrules: rules.yaml\nkeys: [{key_files}]\n{config}links:\n  - name: border\n    between:\n      \
             - {{zone: partner, listen: {port}{partner}}}\n      - {{zone: mission, connect: {connect}{mission}}}\n{links}"
        );
        Ok(Rig { gateway: Gateway::start(folder, &config)?, partner: port, mission: listener })
    }
}

/// A running [`Setup`].
#[derive(Debug)]
pub struct Rig {
    pub gateway: Gateway,
    /// Where the gateway listens.
    pub partner: Port,
    /// What the gateway dials.
    pub mission: Listener,
}

impl Rig {
    pub fn address(&self) -> SocketAddr {
        self.partner.address()
    }

    /// A pair of sessions: the partner's end, which is `ipn:20.0` on TCPCLv4, and the mission's.
    pub fn connect(&self) -> Result<(Peer, Peer)> {
        self.connect_as(&Hello::v4("ipn:20.0"))
    }

    pub fn connect_as(&self, hello: &Hello) -> Result<(Peer, Peer)> {
        Ok((Peer::connect(self.address(), hello)?, self.mission.accept()?))
    }

    /// Replaces the rules, without asking for a reload.
    pub fn write_rules(&self, rules: &str) -> Result<()> {
        self.gateway.folder.write("rules.yaml", Setup::rule_file(rules)).map(drop)
    }
}

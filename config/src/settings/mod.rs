//! `gateway.yaml`. The descriptions of the keys become its JSON Schema.

mod address;
mod limits;
mod link;
mod outputs;
mod replay_store;
mod side;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::time::Duration;

use bpgate_bundle::Eid;
use bpgate_policy::document::{self, Diagnostic, Diagnostics, Document, Node};
use tracing::level_filters::LevelFilter;

pub use self::limits::{Limits, LinkLimits};
pub use self::link::Link;
pub use self::outputs::{DecisionLog, Quarantine, WhenFull};
pub use self::replay_store::ReplayStore;
pub use self::side::{
    DEFAULT_KEEPALIVE, DEFAULT_REDIAL, Endpoint, Listen, OnOversize, OnReject, Side, Stack, TlsSettings,
};

/// Where the admin endpoint listens unless `admin` is set.
pub const DEFAULT_ADMIN: &str = "127.0.0.1:9464";
const DEFAULT_WATCH: Duration = Duration::from_secs(1);
const SHORTEST_WATCH: Duration = Duration::from_millis(10);
const LOG_LEVELS: &[(&str, LevelFilter)] = &[
    ("error", LevelFilter::ERROR),
    ("warn", LevelFilter::WARN),
    ("info", LevelFilter::INFO),
    ("debug", LevelFilter::DEBUG),
];

/// The contents of `gateway.yaml`. Its paths can be opened as they are.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// The security source of what is added, and the source of status reports.
    pub node_id: Eid,
    /// The rule file.
    pub rules: PathBuf,
    /// The key files.
    pub keys: Vec<PathBuf>,
    /// Rules that are evaluated beside the live ones, and never enforced.
    pub shadow_rules: Option<PathBuf>,
    /// Where metrics and the status page are served.
    pub admin: Admin,
    /// Where each decision record is written.
    pub decision_log: Option<DecisionLog>,
    /// Where rejected bundles are kept.
    pub quarantine: Option<Quarantine>,
    /// The folder that keeps the replay memory across restarts.
    pub state: Option<PathBuf>,
    /// Keeps the replay memory in place of `state`, for replicas.
    pub replay_store: Option<ReplayStore>,
    /// The least that is logged.
    pub log_level: LevelFilter,
    /// How often the files are looked at. `None` reloads on SIGHUP alone.
    pub watch: Option<Duration>,
    /// What all links share.
    pub limits: Limits,
    /// At least one.
    pub links: Vec<Link>,
}

/// The address of the admin endpoint.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Admin {
    /// [`DEFAULT_ADMIN`], if that is free.
    Default,
    /// At this `host:port`.
    At(String),
    /// There is none.
    Off,
}

impl Config {
    /// Reads the bytes of the file at `path`. The paths in it become relative to that file's folder.
    /// Fails with every mistake that it finds, each with its line.
    pub fn parse(path: &Path, bytes: &[u8]) -> Result<Self, Diagnostics> {
        let name = path.display().to_string();
        // Errors quote the file's lines, so a key file given by mistake must not get as far as the reader.
        let text = zeroize::Zeroizing::new(document::decode(bytes).unwrap_or_default());
        if text.contains("\"kty\"") || text.contains("PRIVATE KEY-----") {
            let cause = "this file holds keys, where the gateway's configuration was expected";
            return Err(Diagnostic::error(cause).in_file(name).into());
        }
        if replay_store::shows_password(&text) {
            let cause = "the URL of `replay_store` holds a password; put it in a file, and name that as `password_file`";
            return Err(Diagnostic::error(cause).in_file(name).into());
        }
        let folder = Folder(path.parent().unwrap_or(Path::new("")));
        Document::parse(&name, bytes)?.read(|root| read(root, folder))
    }

    /// The JSON Schema of `gateway.yaml`.
    pub fn schema() -> serde_json::Value {
        document::schema("bpgate configuration", |root| read(root, Folder(Path::new(""))))
    }

    /// The two zones of each link.
    pub fn zones(&self) -> Vec<[&str; 2]> {
        self.links.iter().map(|link| link.sides.each_ref().map(|side| side.zone.as_str())).collect()
    }

    /// Both sides of every link.
    pub fn sides(&self) -> impl Iterator<Item = (&Link, &Side)> {
        self.links.iter().flat_map(|link| link.sides.iter().map(move |side| (link, side)))
    }

    /// The files that a reload reads, besides this one.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        let tls = self.sides().filter_map(|(_, side)| side.tls.as_ref());
        let tls = tls.flat_map(|tls| [&tls.cert, &tls.key, &tls.ca].into_iter().chain(&tls.crls));
        [&self.rules].into_iter().chain(&self.keys).chain(&self.shadow_rules).chain(tls)
    }
}

/// The folder that a file's paths are relative to.
#[derive(Clone, Copy)]
struct Folder<'a>(&'a Path);

impl Folder<'_> {
    fn path(self, node: Node) -> Option<PathBuf> {
        match node.text()? {
            text if text.starts_with("~/") => node.error("`~` is not expanded here; write the whole path"),
            text => Some(self.0.join(text)),
        }
    }
}

fn read(root: Node, folder: Folder) -> Option<Config> {
    root.map(|fields| {
        let path = |node| folder.path(node);
        let about = "The security source of what is added, and the source of status reports.";
        let node_id = fields.required("node_id", about, |n| n.check(parse_node_id(n.text()?)));
        let rules = fields.required("rules", "The rule file.", path);
        let about = "Key files: JWK sets, COSE key sets or PEM.";
        let keys = fields.optional("keys", about, |n| n.list_or_empty(path));
        let about = "Rules that are judged beside the live ones, and never enforced.";
        let shadow_rules = fields.optional("shadow_rules", about, path);
        let admin =
            fields.optional("admin", "Host and port of the metrics and the status page, or `off`.", admin);
        let about = "A file that gets one line of JSON for each bundle. `-` is standard output.";
        let decision_log = fields.optional("decision_log", about, |n| outputs::decision_log(n, folder));
        let about = "A folder that keeps rejected bundles as they arrived.";
        let quarantine = fields.optional("quarantine", about, |n| outputs::quarantine(n, folder));
        let about = "A folder that keeps the replay memory across restarts. It is made if it is missing.";
        let state = fields.optional("state", about, path);
        let about =
            "A Redis server that keeps the replay memory in place of `state`, and shares it among replicas.";
        let replay_store = fields.optional("replay_store", about, |n| replay_store::read(n, folder));
        let log_level = fields.optional("log_level", "The least that is logged.", |n| n.word(LOG_LEVELS));
        let watch = fields.optional("watch", "How often the files are checked for changes, or `off`.", watch);
        let limits = fields.optional("limits", "Limits that all links share.", limits::read);
        let about = "The links. Each joins two zones.";
        let links = fields.required("links", about, |n| link::all(n, folder, node_id.as_ref()));
        Some(Config {
            node_id: node_id?,
            rules: rules?,
            keys: keys.unwrap_or_default(),
            shadow_rules,
            admin: admin.unwrap_or(Admin::Default),
            decision_log,
            quarantine,
            state,
            replay_store,
            log_level: log_level.unwrap_or(LevelFilter::INFO),
            watch: watch.unwrap_or(Some(DEFAULT_WATCH)),
            limits: limits.unwrap_or_default(),
            links: links?,
        })
    })
}

/// An EID that can name the gateway. Fails on text that is no EID, and on the null endpoint.
pub fn parse_node_id(text: &str) -> Result<Eid, String> {
    match text.parse().map_err(|cause| format!("{cause}"))? {
        Eid::Null => Err(format!("`{text}` is the null endpoint, which names no node")),
        eid => Ok(eid),
    }
}

fn is_off(text: &str) -> bool {
    ["off", "false", "no"].iter().any(|word| word.eq_ignore_ascii_case(text))
}

fn admin(node: Node) -> Option<Admin> {
    match node.text()? {
        text if is_off(text) => Some(Admin::Off),
        text => node.check(address::to_listen_on(text)).map(Admin::At),
    }
}

fn watch(node: Node) -> Option<Option<Duration>> {
    match node.text()? {
        text if is_off(text) => Some(None),
        text => match node.check(document::parse_duration(text))? {
            period if period < SHORTEST_WATCH => node.error("`watch` is at least 10ms, or `off`"),
            period => Some(Some(period)),
        },
    }
}

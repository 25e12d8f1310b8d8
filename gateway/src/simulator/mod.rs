//! The real gateway on a virtual clock, over simulated lines, between scripted nodes.
//!
//! Run it under `#[tokio::test(start_paused = true)]`. The clock then jumps to the next timer whenever every task
//! waits, so a script says what happens, sleeps for as long as it likes, and looks at the nodes' journals:
//!
//! ```text
//! let mut simulation = Simulation::new();
//! simulation.line(MISSION).set(Properties { bits_per_second: 64_000, ..Properties::default() });
//! let (partner, mission) = simulation.start_with_nodes(Habits::default(), Habits::default()).await;
//! partner.send(simulation.bundle(1000).build());
//! simulation.line(MISSION).outage(20 * SECOND);
//! sleep(MINUTE).await;
//! assert_eq!(mission.received(), [0]);
//! ```

mod hooks;
mod node;
mod restarts;
mod schedules;
mod session;
mod slow;
mod tests;

use std::cell::Cell;
use std::time::Duration;

use bpgate_bundle::{BundleBuilder, CrcType, DtnTime, Eid};
use prometheus::TextEncoder;
use tempfile::TempDir;

pub use self::node::{Event, Habits, Node, Reply};
use crate::clock;
use crate::supervisor::{Gateway, Reloader};
use crate::transport::Network;
pub use crate::transport::simulated::Properties;
use crate::transport::simulated::{self, Line};

pub const SECOND: Duration = Duration::from_secs(1);
pub const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(3600);
/// Where the gateway listens for the partner's node, unless the configuration is changed.
pub const PARTNER: &str = "127.0.0.1:4556";
/// Where it dials the mission's node.
pub const MISSION: &str = "127.0.0.1:4557";
/// The time of day at which every simulation begins, in the year 2031.
const START: DtnTime = DtnTime(1_000_000_000_000);

pub struct Simulation {
    network: simulated::Network,
    /// The gateway's files.
    folder: TempDir,
    running: Option<(Gateway, Reloader)>,
    next_number: Cell<u64>,
}

impl Simulation {
    /// With one link, `border`, and rules that forward everything. Nothing runs yet.
    pub fn new() -> Self {
        clock::set_wall(START);
        let folder = tempfile::tempdir().unwrap();
        let this = Self { network: Default::default(), folder, running: None, next_number: Cell::new(0) };
        this.write("rules.yaml", "default: forward");
        this.configure("", "", "");
        this
    }

    /// Writes `gateway.yaml` with further keys: for the partner's side, for the mission's, and at the top.
    pub fn configure(&self, partner: &str, mission: &str, top: &str) {
        let partner = format!("{{zone: partner, listen: {PARTNER}, {partner}}}");
        let mission = format!("{{zone: mission, connect: {MISSION}, {mission}}}");
        self.configure_links(&format!("{top}\nlinks: [{{name: border, between: [{partner}, {mission}]}}]"));
    }

    /// Writes `gateway.yaml` with this text, which must have the `links`.
    pub fn configure_links(&self, text: &str) {
        self.write(
            "gateway.yaml",
            &format!("node_id: ipn:2.0\nrules: rules.yaml\nadmin: off\nlog_level: error\n{text}\n"),
        );
    }

    /// Writes one of the gateway's files, for the next start or reload.
    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.folder.path().join(name), text).unwrap();
    }

    pub fn line(&self, address: &str) -> Line {
        self.network.line(address)
    }

    /// Starts the gateway, for the first time or after a drain.
    pub async fn start(&mut self) {
        let (reloader, loaded) = Reloader::read(self.folder.path().join("gateway.yaml")).unwrap();
        self.running = Some((Gateway::start(loaded, self.network(), None).await.unwrap(), reloader));
    }

    /// Starts the gateway between the partner's node and the mission's.
    pub async fn start_with_nodes(&mut self, partner: Habits, mission: Habits) -> (Node, Node) {
        self.start().await;
        let mission = self.listening_node("ipn:3.0", MISSION, mission);
        (self.dialling_node("ipn:1.0", PARTNER, partner), mission)
    }

    /// Starts a node that keeps a session up with `address`.
    pub fn dialling_node(&self, node_id: &str, address: &str, habits: Habits) -> Node {
        Node::new(self.network(), node_id, address, bpgate_tcpcl::Role::Active, habits)
    }

    /// Starts a node that takes sessions at `address`. A new session replaces the last.
    pub fn listening_node(&self, node_id: &str, address: &str, habits: Habits) -> Node {
        Node::new(self.network(), node_id, address, bpgate_tcpcl::Role::Passive, habits)
    }

    /// A bundle that is created now. Its sequence number, counted from 0, is its number in the nodes' journals.
    pub fn bundle(&self, payload_length: usize) -> BundleBuilder {
        let number = self.next_number.replace(self.next_number.get() + 1);
        let mut payload = Vec::from_iter(0..=250).repeat(payload_length / 251 + 1);
        payload.truncate(payload_length);
        let builder = BundleBuilder::new(Eid::ipn(1, 1), Eid::ipn(3, 1)).created(clock::wall(), number);
        builder.crc(CrcType::Crc32, CrcType::None).payload(payload)
    }

    pub fn gateway(&mut self) -> &mut Gateway {
        &mut self.running.as_mut().expect("the gateway is not running").0
    }

    /// As SIGHUP does.
    pub fn reload(&mut self) {
        let (gateway, reloader) = self.running.as_mut().expect("the gateway is not running");
        tokio::spawn(reloader.reload(gateway.links()));
    }

    /// As SIGTERM does. Returns whether the limit `drain` was enough.
    pub async fn drain(&mut self) -> bool {
        self.running.take().expect("the gateway is not running").0.drain().await
    }

    /// The sum of a counter's or gauge's series that have `label`, such as `limit="stall"`.
    pub fn metric(&mut self, name: &str, label: &str) -> u64 {
        let text =
            TextEncoder::new().encode_to_string(&self.gateway().shared().metrics.registry.gather()).unwrap();
        let series =
            text.lines().filter(|line| line.split(['{', ' ']).next() == Some(name) && line.contains(label));
        let values = series.map(|line| line.rsplit_once(' ').unwrap().1.parse::<u64>().unwrap());
        values.reduce(|sum, value| sum + value).expect("there is no such series")
    }

    fn network(&self) -> Network {
        Network::Simulated(self.network.clone())
    }
}

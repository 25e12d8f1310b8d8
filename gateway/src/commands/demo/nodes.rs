//! The real gateway between two nodes, on loopback. The mission's session is under TLS.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bpgate_bpsec::KeySet;
use bpgate_bundle::{Bundle, StatusReport, bundle_flags};
use bpgate_config::{Admin, Config, Loaded};
use bpgate_policy::{Record, RuleSet};
use tokio::net::TcpListener;
use tokio::sync::mpsc::{self, UnboundedReceiver};
use tokio::time::timeout;

use super::bundles::BundleFactory;
use super::cases::{Case, Observed};
use super::secrets;
use crate::supervisor::Gateway;
use crate::transport::Network;
use crate::transport::client::{Client, ClientSettings, Reply};

pub(super) const RULES: &str = include_str!("rules.yaml");
const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Nodes {
    pub(super) gateway: Gateway,
    partner: Client,
    mission: Client,
    records: UnboundedReceiver<Record>,
}

impl Nodes {
    pub(super) async fn start(keys: KeySet, admin: Admin) -> Result<Self> {
        let next_hop = TcpListener::bind("127.0.0.1:0").await.context("cannot listen on loopback")?;
        let sides = format!(
            "[{{zone: partner, listen: 127.0.0.1:0}}, {{zone: mission, connect: {}, announce: gateway}}]",
            next_hop.local_addr()?
        );
        let limits = "{reports: 1000, reports_per_endpoint: 1000}";
        let config = format!(
            "node_id: ipn:2.0\nrules: '-'\nlimits: {limits}\nlinks: [{{name: border, between: {sides}}}]"
        );
        let config = Config { admin, ..Config::parse(Path::new("the demo"), config.as_bytes())? };
        let mut loaded = Loaded::with(config, RuleSet::parse("the demo's rules", RULES.as_bytes())?, keys)?;
        let [of_gateway, of_mission] = secrets::certificates(["ipn:2.0", "ipn:10.0"])?;
        loaded.tls.insert(("border".into(), "mission".into()), of_gateway);

        let (subscriber, records) = mpsc::unbounded_channel();
        let gateway = Gateway::start(loaded, Network::Tcp, Some(subscriber)).await?;
        let address = gateway.listeners().first().context("the gateway does not listen")?.to_string();
        let (partner, mission) = (ClientSettings::new("ipn:20.0"), ClientSettings::new("ipn:10.0"));
        let mission = ClientSettings { tls: Some(of_mission), ..mission };
        let answering = async { Client::accept(next_hop.accept().await?.0, &mission).await };
        let (partner, mission) = tokio::try_join!(Client::connect(&address, &partner), answering)?;
        Ok(Self { gateway, partner, mission, records })
    }

    /// Sends a bundle, and gives the gateway's record of it and what the nodes saw.
    pub(super) async fn send(&mut self, case: &Case, factory: &BundleFactory) -> Result<(Record, Observed)> {
        let Self { partner, mission, records, .. } = self;
        let (sender, receiver) = if case.from_mission { (mission, partner) } else { (partner, mission) };
        let crossing = async {
            let mut arrived = None;
            let reply = tokio::select! {
                reply = sender.send(&case.bundle) => reply?,
                error = take_one(receiver, &mut arrived) => return Err(error),
            };
            ensure!(reply == Reply::Acknowledged, "the gateway refused it");
            let record = records.recv().await.context("the gateway has stopped")?;
            let observed = match arrived {
                Some(bundle) => Observed::Arrived(factory.describe_protection(&bundle)?),
                None => await_report(sender, &case.expected).await?,
            };
            Ok((record, observed))
        };
        let late = |_| anyhow::anyhow!("nothing happened for {TIMEOUT:?}");
        timeout(TIMEOUT, crossing).await.map_err(late).flatten().context(case.about)
    }

    pub(super) async fn stop(self) {
        tokio::join!(self.partner.close(), self.mission.close(), self.gateway.drain());
    }
}

/// Returns only if the session fails.
async fn take_one(node: &mut Client, arrived: &mut Option<Vec<u8>>) -> anyhow::Error {
    let taking = async {
        let received = node.receive().await?.context("the gateway ended the session")?;
        *arrived = Some(received.bundle.clone());
        node.acknowledge(received).await?;
        std::future::pending::<Result<std::convert::Infallible>>().await
    };
    let Err(error) = taking.await;
    error
}

/// A report follows the ack at once, so the wait is short where none is expected.
async fn await_report(node: &mut Client, expected: &Observed) -> Result<Observed> {
    let time_limit =
        if let Observed::Reported(_) = expected { TIMEOUT / 2 } else { Duration::from_millis(20) };
    let Ok(received) = timeout(time_limit, node.receive()).await else { return Ok(Observed::Nothing) };
    let bytes = node.acknowledge(received?.context("the gateway ended the session")?).await?;
    let report = Bundle::parse(bytes.as_slice().into())?;
    ensure!(report.primary().has(bundle_flags::ADMIN_RECORD), "a bundle came back that is no status report");
    Ok(Observed::Reported(StatusReport::from_payload(report.payload())?.reason))
}

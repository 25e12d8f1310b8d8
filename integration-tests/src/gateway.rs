use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};

use crate::{Folder, Labels, Metrics, Port, Process, Signal, admin, wait_until};

/// A running `bpgate run`.
#[derive(Debug)]
pub struct Gateway {
    pub process: Process,
    pub folder: Folder,
    admin: Port,
}

impl Gateway {
    /// Writes `config` and an `admin` line to gateway.yaml, runs it, and waits until it is ready.
    pub fn start(folder: Folder, config: &str) -> Result<Self> {
        let admin = Port::reserve()?;
        folder.write("gateway.yaml", format!("{config}\nadmin: {admin}\n"))?;
        Ok(Self { process: run(&folder, admin.address())?, folder, admin })
    }

    /// `kill -9`, then starts it again on the same files and ports.
    pub fn restart(&mut self) -> Result<()> {
        self.process.kill()?;
        self.process.silence();
        self.process = run(&self.folder, self.admin.address())?;
        Ok(())
    }

    /// Sends SIGHUP, and waits for one more reload with this `result` (`ok` or `error`).
    pub fn reload(&mut self, result: &str) -> Result<()> {
        let reloads = |gateway: &Self| gateway.count("bpgate_reloads_total", &[("result", result)]);
        let before = reloads(self)?;
        self.process.signal(Signal::HUP)?;
        wait_until(&format!("a reload with the result {result}"), || Ok(reloads(self)? > before))
    }

    pub fn admin_address(&self) -> SocketAddr {
        self.admin.address()
    }

    /// The status and the body of a page of the admin endpoint.
    pub fn get(&self, path: &str) -> Result<(u16, String)> {
        admin::get(self.admin.address(), path).with_context(|| format!("GET {path}"))
    }

    pub fn metrics(&self) -> Result<Metrics> {
        let (status, body) = self.get("/metrics")?;
        ensure!(status == 200, "/metrics answered {status}");
        Ok(Metrics(body))
    }

    pub fn count(&self, name: &str, labels: Labels<'_>) -> Result<u64> {
        Ok(self.metrics()?.count(name, labels))
    }

    /// Waits until the series of `name` that have these labels add up to exactly `value`.
    pub fn wait_for_metric(&self, name: &str, labels: Labels<'_>, value: u64) -> Result<()> {
        let mut last = Metrics(String::new());
        let waited = wait_until(&format!("{name} {labels:?} to be {value}"), || {
            last = self.metrics()?;
            Ok(last.count(name, labels) == value)
        });
        waited.with_context(|| {
            format!("{:#?}", Vec::from_iter(last.0.lines().filter(|line| line.starts_with(name))))
        })
    }
}

fn run(folder: &Folder, admin: SocketAddr) -> Result<Process> {
    let mut process = folder.bpgate(["run", "--config", "gateway.yaml"])?;
    process.wait_until_ready(|| admin::get(admin, "/readyz").is_ok_and(|(status, _)| status == 200))?;
    Ok(process)
}

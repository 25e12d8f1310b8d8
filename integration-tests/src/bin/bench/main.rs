//! The benchmark: the real binary beside HAProxy and the bare primitives, in one run on loopback.

mod chart;
mod figures;
mod load;
mod neighbour;
mod primitives;
mod relay;
mod stores;
mod suite;
mod tables;
mod usage;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use load::{Load, Protection};
use rustix::process::{Resource, getrlimit, setrlimit};

/// Measures bpgate beside HAProxy, or measures another TCPCLv4 relay on this machine.
#[derive(Parser)]
struct Args {
    /// Payload sizes, in bytes
    #[arg(long, value_delimiter = ',', default_values_t = [100, 1 << 10, 64 << 10, 1 << 20])]
    sizes: Vec<usize>,
    /// The measured part of each run, in seconds; at least 1.5 for `sessions` and `neighbour`
    #[arg(long, default_value_t = 0.25)]
    seconds: f64,
    /// Runs of each measurement, of which the median stands; at most 3 for `sessions` and `neighbour`
    #[arg(long, default_value_t = 15, value_parser = clap::value_parser!(u8).range(1..))]
    runs: u8,
    /// Only these parts
    #[arg(long, value_delimiter = ',')]
    only: Vec<suite::Part>,
    /// Also write the figures as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Also draw CPU per bundle as SVG
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    #[command(flatten)]
    other: OtherRelay,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Another relay, from ipn:1.0 to ipn:3.0")]
struct OtherRelay {
    /// The loopback port on which it listens
    #[arg(long, value_name = "PORT", requires = "listen")]
    connect: Option<u16>,
    /// The loopback port to which it forwards
    #[arg(long, value_name = "PORT", requires = "connect")]
    listen: Option<u16>,
    /// Its processes, for CPU time and memory
    #[arg(long, value_delimiter = ',', requires = "connect")]
    pid: Vec<u32>,
    /// Sign the payload with HMAC-SHA256 under this test key
    #[arg(long, value_name = "HEX", requires = "connect")]
    bib: Option<String>,
    /// Encrypt the payload with A256GCM under this test key
    #[arg(long, value_name = "HEX", requires = "connect")]
    bcb: Option<String>,
    /// Unacknowledged transfers on each session
    #[arg(long, default_value_t = load::WINDOW, requires = "connect")]
    window: usize,
    #[arg(long, default_value_t = 1, requires = "connect")]
    sessions: usize,
}

fn main() -> Result<()> {
    let args = Args::parse();
    ensure!((0.05..=600.0).contains(&args.seconds), "--seconds must be from 0.05 to 600");
    ensure!(args.sizes.iter().all(|&size| size <= 128 << 20), "--sizes must be at most 128 MiB");
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    setrlimit(Resource::Nofile, files)?;

    let plan = suite::Plan {
        sizes: &args.sizes,
        interval: Duration::from_secs_f64(args.seconds),
        runs: args.runs,
        only: &args.only,
    };
    let other = args.other.connect.zip(args.other.listen);
    if other.is_none() {
        build_gateway()?;
    }
    let [stolen_before, all_before] = usage::stolen_ticks()?;
    let mut figures = match other {
        Some(ports) => measure_other(&plan, &args.other, ports)?,
        None => suite::run(&plan)?,
    };
    let [stolen, all] = usage::stolen_ticks()?;
    figures.stolen = (stolen - stolen_before) / (all - all_before).max(1.0);
    eprintln!("the host kept {:.1}% of the cores' time from this machine", 100.0 * figures.stolen);
    print!("{}", tables::render(&figures));
    if let Some(path) = &args.json {
        std::fs::write(path, serde_json::to_string_pretty(&figures)?)
            .with_context(|| path.display().to_string())?;
    }
    if let Some(path) = &args.chart {
        std::fs::write(path, chart::render(&figures)).with_context(|| path.display().to_string())?;
    }
    Ok(())
}

/// Under `cargo run`, builds the gateway beside this program, so that the benchmark is one command.
fn build_gateway() -> Result<()> {
    let Some(cargo) = std::env::var_os("CARGO").filter(|_| std::env::var_os("BPGATE_BIN").is_none()) else {
        return Ok(());
    };
    ensure!(!cfg!(debug_assertions), "run the benchmark with --release");
    let status = Command::new(cargo).args(["build", "--release", "--workspace", "--bins"]).status()?;
    ensure!(status.success(), "the gateway did not build");
    Ok(())
}

fn measure_other(
    plan: &suite::Plan<'_>,
    other: &OtherRelay,
    (connect, listen): (u16, u16),
) -> Result<figures::Figures> {
    let key = |hex: &Option<String>| hex.as_deref().map(hex::decode).transpose().context("a key must be hex");
    let protection =
        Protection { hmac_key: key(&other.bib)?, aes_key: key(&other.bcb)?, covers_primary: false };
    let sink = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, listen))?;
    let ends = load::Ends {
        relay: SocketAddr::from((Ipv4Addr::LOCALHOST, connect)),
        sink: &sink,
        tls: None,
        pids: &other.pid,
    };
    let mut figures = figures::Figures::default();
    for &size in plan.sizes {
        let load = Load {
            size,
            protection: &protection,
            window: other.window,
            sessions: other.sessions,
            interval: plan.interval,
        };
        let runs = (0..plan.runs).map(|_| load.run(&ends)).collect::<Result<Vec<_>>>()?;
        figures.throughput.push(figures::Row {
            scenario: "relay",
            size,
            sample: figures::Sample::median(&runs),
        });
    }
    Ok(figures)
}

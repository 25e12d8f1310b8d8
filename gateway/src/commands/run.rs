//! `bpgate run`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use anyhow::Result;
use bpgate_config::{Config, Loaded};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::runtime::{Handle, Runtime};
use tokio::signal::unix::{SignalKind, signal};

use super::service_manager::{Notice, ServiceManager};
use crate::filter::Shared;
use crate::supervisor::{Gateway, Links, Reloader, log_loaded};
use crate::telemetry::log;
use crate::transport::Network;

/// For the admin endpoint, the logs and the files that a reload reads.
const SPARE_FILES: u64 = 128;

/// Runs the gateway. SIGHUP reloads it, SIGUSR1 reopens the decision log, and SIGTERM drains it.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The gateway's configuration.
    #[arg(long, short, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let (reloader, loaded) = Reloader::read(args.config)?;
    log::set_level(loaded.config.log_level);
    log_loaded(&loaded, concat!("bpgate ", env!("CARGO_PKG_VERSION"), " loaded"));
    allow_open_files(2 * loaded.config.limits.link.sessions as u64 + SPARE_FILES);
    let served = serve_until_stopped(reloader, loaded);
    if let Err(cause) = &served {
        // Written here, an unread standard error cannot keep the process from ending.
        log::write_line(format_args!("error: {cause:#}"));
    }
    log::flush();
    Ok(if served.is_ok() { ExitCode::SUCCESS } else { crate::TROUBLE.into() })
}

fn serve_until_stopped(reloader: Reloader, loaded: Loaded) -> Result<()> {
    let (runtime, manager) = (Runtime::new()?, ServiceManager::start()?);
    let config = loaded.config.clone();
    // Opening an output can block for good, so it comes while SIGTERM still ends the process by itself.
    let shared = {
        let _within = runtime.enter();
        Shared::new(loaded, None)?
    };
    let served = runtime.block_on(serve(reloader, shared, &config, &manager));
    // A write that a dead disk holds up must not outlast the deadline.
    runtime.shutdown_background();
    manager.flush();
    served
}

async fn serve(reloader: Reloader, shared: Shared, config: &Config, manager: &ServiceManager) -> Result<()> {
    let (mut hangup, mut reopen) = (signal(SignalKind::hangup())?, signal(SignalKind::user_defined1())?);
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut stop = async || {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    };
    let gateway = tokio::select! {
        gateway = Gateway::start_with(shared, config, Network::Tcp) => gateway?,
        () = stop() => return Ok(()),
    };
    let (requests, requested) = mpsc::sync_channel(1);
    let (links, runtime, told) = (Arc::clone(gateway.links()), Handle::current(), manager.clone());
    std::thread::Builder::new()
        .name("reload".into())
        .spawn(move || reload(reloader, &links, &requested, &runtime, &told))?;
    manager.tell(Notice::Ready);
    loop {
        tokio::select! {
            _ = hangup.recv() => {
                gateway.shared().reopen_decision_log();
                // If a request is waiting, it serves for this one too.
                let _ = requests.try_send(());
            }
            _ = reopen.recv() => gateway.shared().reopen_decision_log(),
            () = stop() => break,
        }
    }
    drop(requests);
    manager.tell(Notice::Stopping);
    tracing::info!("draining: transfers in flight have {:?} to finish", gateway.shared().limits.drain);
    let finished = tokio::select! {
        finished = gateway.drain() => finished,
        () = stop() => false,
    };
    match finished {
        true => tracing::info!("stopped"),
        false => {
            tracing::warn!("stopped; unfinished transfers are unacknowledged, so their senders keep them")
        }
    }
    Ok(())
}

fn reload(
    mut reloader: Reloader,
    links: &Links,
    requested: &Receiver<()>,
    runtime: &Handle,
    manager: &ServiceManager,
) {
    loop {
        match requested.recv_timeout(reloader.period().unwrap_or(Duration::MAX)) {
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) if !reloader.has_settled_change() => {
                if let Some(retrying) = reloader.retry(links) {
                    finish_on(runtime, retrying);
                }
            }
            _ => {
                manager.tell(Notice::Reloading);
                finish_on(runtime, reloader.reload(links));
                manager.tell(Notice::Ready);
            }
        }
    }
}

/// Waits for `work`, or for the runtime to end. Polled from this thread, its timers would panic at that end.
fn finish_on(runtime: &Handle, work: impl Future<Output = ()> + Send + 'static) {
    let _ = runtime.block_on(runtime.spawn(work));
}

/// Each pair of sessions takes two descriptors, and the usual soft limit is 1,024.
fn allow_open_files(wanted: u64) {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let allowed = maximum.map_or(wanted, |maximum| maximum.min(wanted));
    if current.is_some_and(|current| current < allowed) {
        let _ = setrlimit(Resource::Nofile, Rlimit { current: Some(allowed), maximum });
    }
    if let Some(current) = getrlimit(Resource::Nofile).current.filter(|&current| current < wanted) {
        tracing::warn!("the limit `sessions` needs {wanted} open files, but the system allows {current}");
    }
}

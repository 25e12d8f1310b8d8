//! `bpgate run`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use anyhow::Result;
use bpgate_config::Loaded;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use crate::filter::Shared;
use crate::supervisor::{Gateway, Reloader, log_loaded};
use crate::telemetry::log;
use crate::transport::Network;

/// For the admin endpoint, the logs and the files that a reload reads.
const SPARE_FILES: u64 = 128;

/// Runs the gateway. SIGHUP reloads it, and SIGTERM drains it.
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
    let runtime = tokio::runtime::Runtime::new()?;
    let served = runtime.block_on(serve(reloader, loaded));
    // A write that a dead disk holds up must not outlast the deadline.
    runtime.shutdown_background();
    served.map(|()| ExitCode::SUCCESS)
}

async fn serve(reloader: Reloader, loaded: Loaded) -> Result<()> {
    let (mut hangup, mut terminate) = (signal(SignalKind::hangup())?, signal(SignalKind::terminate())?);
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut stop = async || {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    };
    let gateway = Gateway::start(loaded, Network::Tcp, None).await?;
    let ((requests, requested), shared) = (mpsc::sync_channel(1), Arc::clone(gateway.shared()));
    std::thread::Builder::new().name("reload".into()).spawn(move || reload(reloader, &shared, &requested))?;
    notify(&[NotifyState::Ready]);
    loop {
        tokio::select! {
            _ = hangup.recv() => {
                gateway.shared().reopen_decision_log();
                // If a request is waiting, it serves for this one too.
                let _ = requests.try_send(());
            }
            () = stop() => break,
        }
    }
    drop(requests);
    notify(&[NotifyState::Stopping]);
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

fn reload(mut reloader: Reloader, shared: &Shared, requested: &Receiver<()>) {
    loop {
        match requested.recv_timeout(reloader.period().unwrap_or(Duration::MAX)) {
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) if !reloader.has_settled_change() => continue,
            _ => {}
        }
        if let Ok(now) = NotifyState::monotonic_usec_now() {
            notify(&[NotifyState::Reloading, now]);
        }
        reloader.reload(shared);
        notify(&[NotifyState::Ready]);
    }
}

/// Tells systemd, if it is listening.
fn notify(state: &[NotifyState]) {
    if let Err(cause) = sd_notify::notify(state) {
        tracing::warn!("cannot notify the service manager: {cause}");
    }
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

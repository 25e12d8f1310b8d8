//! `bpgate receive`: a TCPCL sink, for trying a link.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write, stdout};
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Context;
use bpgate_bundle::Bundle;
use bpgate_config::printable;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::node::{NodeArgs, block_on};
use crate::transport::client::{Client, ClientSettings};

/// Receives bundles over TCPCL, and prints or stores them.
#[derive(clap::Args)]
#[command(
    after_help = "Prints a line for each bundle, and acknowledges it. Runs until stopped, or for --count bundles."
)]
pub struct Args {
    /// Where to accept sessions
    #[arg(long, value_name = "HOST:PORT", required_unless_present = "connect")]
    listen: Option<String>,
    /// Dial one session instead, and stop when it ends
    #[arg(long, value_name = "HOST:PORT", conflicts_with = "listen")]
    connect: Option<String>,
    /// Store each bundle in this folder before acknowledging it
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Stop after this many bundles
    #[arg(long, value_name = "N")]
    count: Option<NonZeroU64>,
    #[command(flatten)]
    node: NodeArgs,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let settings = args.node.settings("ipn:3.0")?;
    if let Some(folder) = &args.out {
        fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    }
    let sink = Arc::new(Sink { folder: args.out, wanted: args.count, tally: watch::Sender::default() });
    block_on(async {
        let Some(address) = args.connect else {
            return listen(&args.listen.unwrap_or_default(), settings, sink)
                .await
                .map(|()| ExitCode::SUCCESS);
        };
        let ended_well = sink.serve(&address, Client::connect(&address, &settings)).await?;
        let is_short = sink.wanted.is_some() && !sink.is_full(&sink.tally.borrow());
        Ok(if ended_well && !is_short { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    })
}

async fn listen(address: &str, settings: ClientSettings, sink: Arc<Sink>) -> anyhow::Result<()> {
    let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    eprintln!("listening on {} as {}", listener.local_addr()?, printable(&settings.node_id));
    let mut sessions = JoinSet::<anyhow::Result<bool>>::new();
    loop {
        tokio::select! {
            () = sink.filled() => break,
            Some(ended) = sessions.join_next() => {
                ended??;
            }
            accepted = listener.accept() => {
                let ((tcp, address), sink, settings) = (accepted?, sink.clone(), settings.clone());
                sessions.spawn(async move { sink.serve(&address.to_string(), Client::accept(tcp, &settings)).await });
            }
        }
    }
    drop(listener);
    sessions.join_all().await.into_iter().try_for_each(|ended| ended.map(drop))
}

struct Sink {
    folder: Option<PathBuf>,
    wanted: Option<NonZeroU64>,
    tally: watch::Sender<Tally>,
}

#[derive(Default)]
struct Tally {
    bundles: u64,
    last_file: u64,
}

impl Sink {
    /// Returns whether the session went well. An error is one of our own, such as a full disk.
    async fn serve(
        &self,
        address: &str,
        opening: impl Future<Output = anyhow::Result<Client>>,
    ) -> anyhow::Result<bool> {
        let mut client = match self.unless_filled(opening).await {
            None => return Ok(true),
            Some(Ok(client)) => client,
            Some(Err(error)) => {
                eprintln!("no session with {address}: {error:#}");
                return Ok(false);
            }
        };
        eprintln!("session up with {}", client.peer());
        let ending = loop {
            let received = match self.unless_filled(client.receive()).await {
                Some(Ok(Some(received))) => received,
                Some(Ok(None)) | None => break Ok(()),
                Some(Err(error)) => break Err(error),
            };
            self.keep(&received.bundle)?;
            if let Err(error) = client.acknowledge(received).await {
                break Err(error);
            }
        };
        let cause = ending.as_ref().err().map(|error| format!(": {error:#}")).unwrap_or_default();
        eprintln!("session down with {}{cause}", client.peer());
        client.close().await;
        Ok(ending.is_ok())
    }

    fn keep(&self, bundle: &[u8]) -> anyhow::Result<()> {
        let mut last_file = self.tally.borrow().last_file;
        let mut line = format!("{} bytes, {}", bundle.len(), describe(bundle));
        if let Some(folder) = &self.folder {
            let path = store(folder, &mut last_file, bundle);
            let path = path.with_context(|| format!("cannot write to {}", folder.display()))?;
            line = format!("{}: {line}", path.display());
        }
        self.tally.send_modify(|tally| *tally = Tally { bundles: tally.bundles + 1, last_file });
        Ok(writeln!(stdout(), "{line}")?)
    }

    fn is_full(&self, tally: &Tally) -> bool {
        self.wanted.is_some_and(|wanted| tally.bundles >= wanted.get())
    }

    async fn filled(&self) {
        let _ = self.tally.subscribe().wait_for(|tally| self.is_full(tally)).await;
    }

    async fn unless_filled<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            () = self.filled() => None,
            output = work => Some(output),
        }
    }
}

/// Writes to the next number that is free, so that no earlier file is lost.
fn store(folder: &Path, number: &mut u64, bundle: &[u8]) -> io::Result<PathBuf> {
    loop {
        *number += 1;
        let path = folder.join(format!("{number:06}.bundle"));
        match File::create_new(&path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            file => return file?.write_all(bundle).map(|()| path),
        }
    }
}

fn describe(bytes: &[u8]) -> String {
    let description = match Bundle::parse(bytes.into()) {
        Ok(bundle) => {
            let (primary, payload) = (bundle.primary(), bundle.payload().len());
            format!("from {} to {}, payload of {payload} bytes", primary.source, primary.destination)
        }
        Err(failure) => format!("malformed: {failure}"),
    };
    printable(description)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn earlier_files_are_kept() {
        let folder = tempfile::tempdir().unwrap();
        let paths = [b"old", b"new"].map(|bundle| store(folder.path(), &mut 0, bundle).unwrap());
        assert_eq!(paths.map(|path| fs::read(path).unwrap()), [b"old", b"new"]);
    }
}

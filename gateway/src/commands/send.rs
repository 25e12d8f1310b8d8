//! `bpgate send`: a TCPCL sender, for trying a link and for sending quarantined bundles again.

use std::collections::HashSet;
use std::fs;
use std::io::{Write, stdout};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use bpgate_bundle::{BundleBuilder, DtnTime, Eid};
use bpgate_config::{load, printable};
use bpgate_tcpcl::SendError;

use super::node::{NodeArgs, block_on};
use crate::transport::client::{Client, Reply};

/// Sends bundles over TCPCL: made-up ones, files, or a quarantine folder.
#[derive(clap::Args)]
#[command(
    after_help = "Exits 0 if every bundle was acknowledged, and 1 if one was refused or the session failed."
)]
pub struct Args {
    /// Where to send
    #[arg(long, value_name = "HOST:PORT")]
    connect: String,
    /// Bundle files, sent as they are, or folders of them, such as a quarantine
    #[arg(value_name = "BUNDLE", required_unless_present = "destination", conflicts_with = "destination")]
    bundles: Vec<PathBuf>,
    /// Make a bundle from this endpoint, in place of reading one
    #[arg(long, value_name = "EID", requires = "destination")]
    source: Option<Eid>,
    /// The endpoint that the bundle is for
    #[arg(long, value_name = "EID", requires = "source")]
    destination: Option<Eid>,
    /// The bundle's payload [default: none]
    #[arg(long, value_name = "TEXT", requires = "destination")]
    payload: Option<String>,
    /// Read the bundle's payload from a file
    #[arg(long, value_name = "FILE", requires = "destination", conflicts_with = "payload")]
    payload_file: Option<PathBuf>,
    /// How many such bundles to make
    #[arg(long, value_name = "N", default_value_t = 1, requires = "destination")]
    count: u64,
    #[command(flatten)]
    node: NodeArgs,
}

/// A name to show, and the bytes.
type Bundles = Box<dyn Iterator<Item = anyhow::Result<(String, Vec<u8>)>>>;

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let bundles = match args.source.zip(args.destination) {
        Some((source, destination)) => {
            let payload = match &args.payload_file {
                Some(path) => read(path)?,
                None => args.payload.unwrap_or_default().into_bytes(),
            };
            made(BundleBuilder::new(source, destination).payload(payload), args.count)
        }
        None => stored(&args.bundles)?,
    };
    let settings = args.node.settings("ipn:1.0")?;
    block_on(async {
        let mut client = match Client::connect(&args.connect, &settings).await {
            Ok(client) => client,
            Err(error) => {
                eprintln!("no session with {}: {error:#}", args.connect);
                return Ok(ExitCode::FAILURE);
            }
        };
        eprintln!("session up with {}", client.peer());
        let all_delivered = send_all(&mut client, bundles).await;
        client.close().await;
        Ok(if all_delivered? { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    })
}

async fn send_all(client: &mut Client, bundles: Bundles) -> anyhow::Result<bool> {
    let mut all_delivered = true;
    for bundle in bundles {
        let (name, bytes) = bundle?;
        let reply = client.send(&bytes).await;
        all_delivered &= matches!(reply, Ok(Reply::Acknowledged | Reply::Written));
        let fate = match reply {
            Ok(Reply::Acknowledged) => "acknowledged".into(),
            Ok(Reply::Written) => "written; the peer does not acknowledge".into(),
            Ok(Reply::Refused(reason)) => format!("refused: {reason}"),
            Err(error) if matches!(error.downcast_ref(), Some(SendError::TooLarge { .. })) => {
                format!("not sent: {error}")
            }
            Err(error) => {
                eprintln!("{name} was not acknowledged, and nothing after it was sent: {error:#}");
                break;
            }
        };
        writeln!(stdout(), "{name}: {} bytes, {fate}", bytes.len())?;
    }
    Ok(all_delivered)
}

fn made(builder: BundleBuilder, count: u64) -> Bundles {
    let now = DtnTime::now();
    Box::new((0..count).map(move |sequence| {
        Ok((format!("bundle {}", sequence + 1), builder.clone().created(now, sequence).build()))
    }))
}

/// Lists everything before anything is sent, and reads each file only in its turn.
fn stored(paths: &[PathBuf]) -> anyhow::Result<Bundles> {
    let named: HashSet<_> = paths.iter().collect();
    let mut files = Vec::new();
    for path in paths {
        let cannot_read = || format!("cannot read {}", path.display());
        if fs::metadata(path).with_context(cannot_read)?.is_dir() {
            let found = bundles_in(path).with_context(cannot_read)?;
            ensure!(!found.is_empty(), "{} holds no *.bundle or *.cbor file", path.display());
            files.extend(found);
        } else if path.extension().is_some_and(|kind| kind == "json") {
            // `rejected/*` names each bundle twice, as itself and by its record.
            files.extend(Some(bundle_beside(path)?).filter(|bundle| !named.contains(bundle)));
        } else {
            files.push(path.clone());
        }
    }
    Ok(Box::new(files.into_iter().map(|path| Ok((printable(path.display()), read(&path)?)))))
}

/// A decision record stands for its bundle. No other JSON file is sent, since it may hold keys.
fn bundle_beside(path: &Path) -> anyhow::Result<PathBuf> {
    let bundle = path.with_extension("bundle");
    ensure!(bundle.is_file(), "{} is not a bundle, and there is no {}", path.display(), bundle.display());
    Ok(bundle)
}

/// By name, and by extension only: a folder may hold decision records, half-written files or even keys.
fn bundles_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files = Vec::from_iter(load::folder(folder)?.iter().map(fs::DirEntry::path));
    files.retain(|path| {
        path.is_file() && path.extension().is_some_and(|kind| kind == "bundle" || kind == "cbor")
    });
    Ok(files)
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_yields_its_bundles_in_order_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        assert!(stored(&[folder.path().into()]).is_err());
        for name in ["2.bundle", "2.json", "1.bundle", "3.cbor", "4.bundle.tmp", "keys.json"] {
            fs::write(folder.path().join(name), name).unwrap();
        }
        let sent: Vec<_> = stored(&[folder.path().into()]).unwrap().map(|bundle| bundle.unwrap().1).collect();
        assert_eq!(sent, [&b"1.bundle"[..], b"2.bundle", b"3.cbor"]);
    }

    #[test]
    fn a_record_stands_for_its_bundle_and_other_json_is_never_sent() {
        let folder = tempfile::tempdir().unwrap();
        let [bundle, record, keys] = ["1.bundle", "1.json", "keys.json"].map(|name| {
            let path = folder.path().join(name);
            fs::write(&path, name).unwrap();
            path
        });
        for paths in [vec![record.clone()], vec![bundle, record]] {
            let sent: Vec<_> = stored(&paths).unwrap().map(|bundle| bundle.unwrap().1).collect();
            assert_eq!(sent, [b"1.bundle"]);
        }
        assert!(stored(&[keys]).err().unwrap().to_string().contains("keys.json is not a bundle"));
    }
}

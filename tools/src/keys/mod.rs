//! `bpgate keys`: makes, imports, lists and exports keys. No secret is ever printed.

mod file;
mod import;
mod list;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, ensure};
use bpgate_bpsec::{Algorithm, Key};
use bpgate_bundle::DtnTime;
use bpgate_config::{load, parse_time};
use bpgate_policy::document::did_you_mean;
use clap::builder::{NonEmptyStringValueParser, PossibleValuesParser, TypedValueParser};
use serde_json::Value;

use crate::output::{self, count, printable};
pub(crate) use file::KeyFile;

/// Creates, imports, lists and exports keys.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The key file
    #[arg(long, global = true, value_name = "FILE", default_value = "keys.json")]
    keys: PathBuf,
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Add a fresh key to the key file
    #[command(alias = "generate")]
    Create(NewKey),
    /// Add a symmetric key from a hex or raw file, as HDTN and ION keep them
    Import {
        #[command(flatten)]
        key: NewKey,
        #[command(flatten)]
        source: import::Source,
    },
    /// List the keys, without their secrets
    List {
        /// Print one line of JSON for each key
        #[arg(long)]
        json: bool,
    },
    /// Print the public halves of key pairs as a JWK set, for a partner
    Export {
        /// The keys [default: every one that has a public half]
        #[arg(value_name = "ID")]
        ids: Vec<String>,
        /// Write to this file, which must not exist yet
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
}

#[derive(Debug, clap::Args)]
struct NewKey {
    /// The id by which rules name the key
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    id: String,
    /// The one algorithm that it serves: HS384 signs (BIB) and A256GCM encrypts (BCB)
    #[arg(long, alias = "alg", ignore_case = true, value_parser = algorithm())]
    algorithm: Algorithm,
    /// The number by which an audit names it
    #[arg(long, value_name = "NUMBER")]
    key_id: Option<u64>,
    /// The UTC time from which it is valid
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    not_before: Option<DtnTime>,
    /// The UTC time until which it is valid
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    not_after: Option<DtnTime>,
    /// Destroy a key that has this id already
    #[arg(long)]
    replace: bool,
}

fn algorithm() -> impl TypedValueParser<Value = Algorithm> {
    PossibleValuesParser::new(Algorithm::ALL.iter().map(|algorithm| algorithm.name()))
        .try_map(|name| name.parse())
}

/// Runs the command, and gives its exit status. Fails if the key file cannot be read or written, or a key is unsuitable or unknown.
pub fn run(Args { keys: path, action }: Args) -> Result<ExitCode> {
    match action {
        Action::Create(new) => store(&path, &Key::generate(&new.id, new.algorithm)?, &new),
        Action::Import { key: new, source } => {
            ensure!(
                new.algorithm.key_len().is_some(),
                "{} takes a key pair; name its PEM or JWK file under `keys` in gateway.yaml",
                new.algorithm
            );
            store(&path, &Key::symmetric(&new.id, Some(new.algorithm), source.read()?), &new)
        }
        Action::List { json } => list::write(&load::keys(&[path])?, json),
        Action::Export { ids, out } => export(&path, &ids, out.as_deref()),
    }?;
    Ok(ExitCode::SUCCESS)
}

fn store(path: &Path, key: &Key, new: &NewKey) -> Result<()> {
    ensure!(!new.id.contains(char::is_control), "a key's id cannot hold a control character");
    let time = |time: Option<DtnTime>| time.map(|time| Value::from(time.to_string()));
    let members = [
        ("key_id", new.key_id.map(Value::from)),
        ("not_before", time(new.not_before)),
        ("not_after", time(new.not_after)),
    ];
    let members: Vec<_> = members.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
    let mut file = KeyFile::open(path)?;
    let replaced = file.add(key, &members, new.replace)?;
    file.save()?;
    let (verb, preposition) = if replaced { ("Replaced", "in") } else { ("Added", "to") };
    let (id, path) = (printable(&new.id), path.display());
    Ok(writeln!(output::stdout(), "{verb} the {} key {id} {preposition} {path}.", new.algorithm)?)
}

fn export(path: &Path, ids: &[String], out: Option<&Path>) -> Result<()> {
    let keys = load::keys(&[path.to_owned()])?;
    let named = ids.iter().map(|id| {
        let key = keys.get(id).ok_or_else(|| {
            let hint = did_you_mean(id, keys.ids()).map(|hint| format!("; {hint}")).unwrap_or_default();
            anyhow!(printable(format!("{} has no key `{id}`{hint}", path.display())))
        })?;
        key.to_public_jwk().with_context(|| format!("`{id}` is not a key pair, so it has no public half"))
    });
    let halves: Vec<String> = if ids.is_empty() {
        keys.iter().filter_map(|key| key.to_public_jwk()).collect()
    } else {
        named.collect::<Result<_>>()?
    };
    ensure!(
        !halves.is_empty(),
        "{} holds no key pair, and symmetric keys have no public half",
        path.display()
    );
    let text = file::set_text(&[], halves.iter().map(String::as_str));
    let Some(out) = out else { return Ok(write!(output::stdout(), "{}", *text)?) };
    file::write_private(out, &text, false)?;
    Ok(writeln!(output::stdout(), "Wrote {} to {}.", count(halves.len(), "public key"), out.display())?)
}

//! `bpgate init`: a working set-up to start from.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use bpgate_bpsec::{Algorithm, Key};

use crate::keys::KeyFile;
use crate::output::{self, HEADING, paint};

const TEMPLATES: [(&str, &str, &str); 3] = [
    ("gateway.yaml", "where the gateway listens, and whom it dials", include_str!("gateway.yaml")),
    ("rules.yaml", "what may cross", include_str!("rules.yaml")),
    ("rules.test.yaml", "cases that show what the rules do", include_str!("rules.test.yaml")),
];
const KEY_FILE: &str = "keys.json";
const KEYS: [(&str, Algorithm); 2] =
    [("partner-hmac", Algorithm::Hs384), ("partner-aes", Algorithm::A256Gcm)];
/// The systemd unit reads its files from the first of these folders, and can write to the second.
const SERVICE_FOLDERS: [&str; 2] = ["/etc/bpgate", "/var/lib/bpgate"];

/// Writes a working configuration, rules, a rule test and fresh keys.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The folder to write to. It is made if it is not there
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

/// Runs the command, and gives its exit status. Fails if one of the files exists already, or cannot be written.
pub fn run(Args { folder }: Args) -> Result<ExitCode> {
    let names = TEMPLATES.iter().map(|(name, ..)| *name).chain([KEY_FILE]);
    let taken: Vec<&str> = names.filter(|name| folder.join(name).symlink_metadata().is_ok()).collect();
    ensure!(taken.is_empty(), "{} already has {}; nothing was written", folder.display(), taken.join(", "));
    std::fs::create_dir_all(&folder)
        .with_context(|| format!("cannot make the folder {}", folder.display()))?;

    let mut keys = KeyFile::open(&folder.join(KEY_FILE))?;
    for (id, algorithm) in KEYS {
        keys.add(&Key::generate(id, algorithm)?, &[], false)?;
    }
    keys.save()?;
    let absolute = folder.canonicalize().unwrap_or_else(|_| folder.clone());
    for (name, _, text) in TEMPLATES {
        let path = folder.join(name);
        std::fs::File::create_new(&path)
            .and_then(|mut file| file.write_all(for_folder(text, &absolute).as_bytes()))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }

    let mut out = output::stdout();
    writeln!(out, "{}", paint(HEADING, format!("Wrote to {}:", folder.display())))?;
    for (name, purpose, _) in
        TEMPLATES.into_iter().chain([(KEY_FILE, "fresh keys, which only you can read", "")])
    {
        writeln!(out, "  {name:<16} {purpose}")?;
    }
    writeln!(out, "\n{}", paint(HEADING, "Next, in that folder:"))?;
    for command in ["check --config gateway.yaml", "test rules.test.yaml", "run --config gateway.yaml"] {
        writeln!(out, "  bpgate {command}")?;
    }
    Ok(ExitCode::SUCCESS)
}

fn for_folder(template: &str, folder: &Path) -> String {
    let [settings, state] = SERVICE_FOLDERS;
    match folder == Path::new(settings) {
        true => template.replace("\nstate: state\n", &format!("\nstate: {state}\n")),
        false => template.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_state_of_the_service_is_where_its_unit_can_write() {
        let unit = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../deploy/bpgate.service"))
            .unwrap();
        let after = |key: &str| unit.split_once(key).unwrap().1.lines().next().unwrap();
        let config = |folder| for_folder(include_str!("gateway.yaml"), folder);
        let service = config(Path::new(after("run --config ")).parent().unwrap());
        assert!(service.contains(&format!("\nstate: /var/lib/{}\n", after("StateDirectory="))), "{service}");
        assert!(config(Path::new("/srv/site")).contains("\nstate: state\n"));
    }
}

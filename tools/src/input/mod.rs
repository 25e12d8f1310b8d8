//! Finds the bundles in what a user names: files, hex text, standard input, folders and captures.

mod capture;
mod folder;
mod hex_text;
mod quarantine;

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bpgate_bundle::{DtnTime, Eid};
use bytes::{Bytes, BytesMut};
use indicatif::{ProgressBar, ProgressStyle};

use crate::output::{self, count, grouped, printable};
pub use capture::{End, Route};
pub use quarantine::Quarantined;

/// The limit where no gateway.yaml sets one.
pub const MAX_BUNDLE: u64 = 256 << 20;
/// Enough of a file to tell what it is.
const HEAD_LEN: u64 = 64 << 10;
const PROGRESS_FROM_BYTES: u64 = 8 << 20;
const PROGRESS_FROM_FILES: usize = 2000;
const MAX_NOTICES: usize = 50;

/// One bundle, and what its surroundings say about it.
#[derive(Debug, Default)]
pub struct InputBundle {
    pub bytes: BytesMut,
    /// Where it was found, safe to print.
    pub origin: String,
    /// It is all that the user named.
    pub alone: bool,
    pub quarantined: Option<Quarantined>,
    pub peer: Option<Eid>,
    /// When it was captured or quarantined.
    pub time: Option<DtnTime>,
    pub route: Option<Route>,
}

/// What was passed over or could not be read.
#[derive(Debug, Default)]
pub struct Notices {
    first: Vec<String>,
    more: u64,
}

impl Notices {
    pub fn push(&mut self, notice: String) {
        if self.first.len() < MAX_NOTICES { self.first.push(notice) } else { self.more += 1 }
    }

    pub fn print(&self) {
        self.first.iter().for_each(output::warn);
        if self.more > 0 {
            output::warn(format!("and {} more like these", grouped(self.more)));
        }
    }
}

type Visit<'a> = &'a mut dyn FnMut(InputBundle) -> Result<()>;

struct Reading<'a> {
    max_bundle: u64,
    progress: ProgressBar,
    notices: &'a mut Notices,
    visit: Visit<'a>,
}

/// Hands each bundle to `visit`, in order. `quiet` says that `visit` prints nothing, which leaves the terminal
/// to a progress bar. It is an error if there is no bundle at all.
pub fn read(
    paths: &[PathBuf],
    max_bundle: u64,
    quiet: bool,
    notices: &mut Notices,
    mut visit: impl FnMut(InputBundle) -> Result<()>,
) -> Result<()> {
    let named: HashSet<&PathBuf> = paths.iter().collect();
    let mut files = Vec::new();
    for path in paths {
        match quarantine::bundle_of(path) {
            // A record stands for its bundle, and `rejected/*` names both.
            Some(bundle) if named.contains(&bundle) => {}
            Some(bundle) => files.push(bundle),
            None if path.is_dir() => files.extend(folder::list(path, notices)?),
            None => files.push(path.clone()),
        }
    }
    let alone = files.len() == 1 && !paths.iter().any(|path| path.is_dir());
    let mut any = false;
    let visit = &mut |found| {
        any = true;
        visit(found)
    };
    let mut reading = Reading { max_bundle, progress: progress_bar(&files, quiet), notices, visit };
    let outcome = files.iter().try_for_each(|path| reading.file(path, alone));
    reading.progress.finish_and_clear();
    outcome?;
    let names: Vec<String> = paths.iter().map(|path| name_of(path)).collect();
    ensure!(any, "no bundle was found in {}", names.join(", "));
    Ok(())
}

/// The bundle in a file that holds exactly one.
pub fn read_one(path: &Path, max_bundle: u64) -> Result<BytesMut> {
    let mut only = None;
    read(&[path.to_owned()], max_bundle, false, &mut Notices::default(), |found| {
        ensure!(only.replace(found.bytes).is_none(), "{} holds more than one bundle", name_of(path));
        Ok(())
    })?;
    only.with_context(|| format!("no bundle was found in {}", name_of(path)))
}

fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

fn name_of(path: &Path) -> String {
    if is_standard_input(path) { "standard input".into() } else { printable(path.display()) }
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|own| extensions.iter().any(|extension| own.eq_ignore_ascii_case(extension)))
}

fn head_of(source: impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    source.take(HEAD_LEN).read_to_end(&mut head).map(|_| head)
}

fn progress_bar(files: &[PathBuf], quiet: bool) -> ProgressBar {
    let total = files.iter().filter_map(|path| path.metadata().ok()).map(|about| about.len()).sum();
    let large = total >= PROGRESS_FROM_BYTES || files.len() >= PROGRESS_FROM_FILES;
    match ProgressStyle::with_template("{wide_bar} {bytes} of {total_bytes}, {eta} left") {
        Ok(style) if large && (quiet || !io::stdout().is_terminal()) => {
            ProgressBar::new(total).with_style(style)
        }
        _ => ProgressBar::hidden(),
    }
}

impl Reading<'_> {
    fn file(&mut self, path: &Path, alone: bool) -> Result<()> {
        let origin = name_of(path);
        let unreadable = || format!("cannot read {origin}");
        let source: Box<dyn Read> = match File::open(path) {
            _ if is_standard_input(path) => Box::new(io::stdin()),
            Ok(file) => Box::new(file),
            Err(_)
                if hex_text::starts_like_a_bundle(path.as_os_str().as_encoded_bytes())
                    && !path.exists()
                    && path.extension().is_none() =>
            {
                return self.hex(path.as_os_str().as_encoded_bytes(), "the hex text", alone);
            }
            Err(error) => return Err(error).with_context(unreadable),
        };
        let mut source = self.progress.wrap_read(source);
        let mut bytes = head_of(&mut source).with_context(unreadable)?;
        // A quarantined transfer is whatever its sender made it, so its content must not choose how it is read.
        let verbatim = has_extension(path, &["bundle"]);
        if !verbatim && let Some(format) = capture::Format::of(&bytes) {
            let source = bytes.as_slice().chain(source);
            return capture::read(format, source, &origin, self.max_bundle, self.notices, self.visit);
        }
        source.take(self.max_bundle.saturating_add(1)).read_to_end(&mut bytes).with_context(unreadable)?;
        if !verbatim {
            if bytes.starts_with(&[0x1f, 0x8b, 0x08]) {
                bail!(
                    "{origin} is compressed; unpack it with gunzip, or pipe it in with `zcat FILE | bpgate ... -`"
                );
            }
            if has_extension(path, &["hex"]) && bytes.first() != Some(&0x9f) || hex_text::is_hex(&bytes) {
                return self.hex(&bytes, &origin, alone);
            }
        }
        let recorded =
            if verbatim { quarantine::record_beside(path, self.notices) } else { InputBundle::default() };
        self.deliver(InputBundle { bytes: Bytes::from(bytes).into(), origin, alone, ..recorded })
    }

    fn hex(&mut self, text: &[u8], name: &str, alone: bool) -> Result<()> {
        let bundles = hex_text::decode(text).with_context(|| format!("cannot read {name} as hex"))?;
        let several = bundles.len() > 1;
        bundles.into_iter().try_for_each(|(line, bytes)| {
            let origin = if several { format!("{name}:{line}") } else { name.to_owned() };
            self.deliver(InputBundle { bytes, origin, alone: alone && !several, ..InputBundle::default() })
        })
    }

    fn deliver(&mut self, found: InputBundle) -> Result<()> {
        ensure!(
            found.bytes.len() as u64 <= self.max_bundle,
            "{} is larger than the limit of {} for a bundle (limits.max_bundle)",
            found.origin,
            count(self.max_bundle, "byte")
        );
        (self.visit)(found)
    }
}

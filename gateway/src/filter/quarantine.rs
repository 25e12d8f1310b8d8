//! The folder of rejected bundles: `NAME.bundle` as it arrived, beside `NAME.json` with its decision record.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bpgate_config::WhenFull;
use bytes::BytesMut;
use tokio::sync::Semaphore;

use crate::clock;

/// A file counts as whole blocks, or tiny bundles would fill the disk within `max_size`.
const BLOCK: u64 = 4096;
const WRITERS: usize = 4;
/// How soon files that an officer removed are noticed.
const RECOUNT: Duration = Duration::from_secs(1);

pub struct Quarantine {
    settings: bpgate_config::Quarantine,
    /// Keeps apart the names of gateways that share a folder.
    instance: String,
    writers: Arc<Semaphore>,
    usage: Mutex<Usage>,
}

struct Usage {
    stored: u64,
    being_written: u64,
    counted_at: Instant,
    serial: u64,
}

impl Quarantine {
    pub(super) fn open(settings: &bpgate_config::Quarantine) -> Result<Self> {
        let prepare = || -> io::Result<u64> {
            DirBuilder::new().recursive(true).mode(0o750).create(&settings.dir)?;
            tempfile::tempfile_in(&settings.dir)?;
            size_of_folder(&settings.dir)
        };
        let stored =
            prepare().with_context(|| format!("cannot use {} as the quarantine", settings.dir.display()))?;
        Ok(Self {
            settings: settings.clone(),
            instance: hex::encode(bpgate_bpsec::random_bytes(3)?),
            writers: Arc::new(Semaphore::new(WRITERS)),
            usage: Mutex::new(Usage { stored, being_written: 0, counted_at: clock::now(), serial: 0 }),
        })
    }

    pub fn size(&self) -> u64 {
        self.usage().stored
    }

    pub fn max_size(&self) -> u64 {
        self.settings.max_size
    }

    pub(super) fn when_full(&self) -> WhenFull {
        self.settings.when_full
    }

    /// Returns once both files would survive a power cut.
    pub(super) async fn store(self: &Arc<Self>, bundle: BytesMut, record: Vec<u8>) -> Result<()> {
        let (this, turn) = (Arc::clone(self), Arc::clone(&self.writers).acquire_owned().await?);
        let storing = tokio::task::spawn_blocking(move || {
            let (_turn, size) = (turn, on_disk(bundle.len() as u64) + on_disk(record.len() as u64));
            let name = this.reserve(size)?;
            let written = write_pair(&this.settings.dir, &name, &bundle, &record);
            let mut usage = this.usage();
            usage.being_written -= size;
            usage.stored += if written.is_ok() { size } else { 0 };
            written.with_context(|| format!("cannot write to {}", this.settings.dir.display()))
        });
        storing.await?
    }

    /// Notices files that were removed. It reads the folder, so it blocks.
    pub fn recount(&self) {
        let before = {
            let mut usage = self.usage();
            if clock::now() - usage.counted_at < RECOUNT {
                return;
            }
            usage.counted_at = clock::now();
            usage.stored
        };
        if let Ok(found) = size_of_folder(&self.settings.dir) {
            // What was stored meanwhile may be counted twice, which errs on the side of the limit.
            let mut usage = self.usage();
            usage.stored = found + usage.stored.saturating_sub(before);
        }
    }

    /// Sets room aside, and gives a name that sorts by time.
    fn reserve(&self, size: u64) -> Result<String> {
        let fits = |usage: &Usage| usage.stored + usage.being_written + size <= self.settings.max_size;
        if !fits(&self.usage()) {
            self.recount();
        }
        let mut usage = self.usage();
        ensure!(fits(&usage), "{} is full", self.settings.dir.display());
        usage.being_written += size;
        usage.serial += 1;
        let time = clock::wall().to_string().replace(['-', ':', '.'], "");
        Ok(format!("{time}-{}-{:08}", self.instance, usage.serial))
    }

    fn usage(&self) -> MutexGuard<'_, Usage> {
        self.usage.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The bundle gets its name last, so a `.bundle` file is always whole and has its record.
fn write_pair(folder: &Path, name: &str, bundle: &[u8], record: &[u8]) -> io::Result<()> {
    let [json, part, whole]: [PathBuf; 3] =
        [format!("{name}.json"), format!(".{name}.part"), format!("{name}.bundle")]
            .map(|file| folder.join(file));
    let write = || {
        for (path, bytes) in [(&json, record), (&part, bundle)] {
            let mut file = OpenOptions::new().write(true).create_new(true).mode(0o640).open(path)?;
            file.write_all(bytes)?;
            file.sync_all()?;
        }
        fs::rename(&part, &whole)?;
        File::open(folder)?.sync_all()
    };
    write().inspect_err(|_| [&whole, &part, &json].into_iter().for_each(|path| _ = fs::remove_file(path)))
}

fn on_disk(length: u64) -> u64 {
    length.max(1).next_multiple_of(BLOCK)
}

fn size_of_folder(folder: &Path) -> io::Result<u64> {
    let files = bpgate_config::load::folder(folder)?.into_iter().filter_map(|entry| entry.metadata().ok());
    Ok(files.filter(|found| found.is_file()).map(|file| on_disk(file.len())).sum())
}

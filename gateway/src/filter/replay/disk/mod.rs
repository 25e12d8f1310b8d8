//! The replay memory's copy on disk. A thread of its own commits the changes in groups.

mod file;

use std::fs::{DirBuilder, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::sync::{Arc, mpsc};

use anyhow::{Context, Result, bail};
use bpgate_tools::replay::{Change, ReplayMemory};

use self::file::StoreFile;
use super::claim::Commit;
use super::health::{Health, RETRY};
use crate::clock;

pub(super) struct DiskStore(mpsc::Sender<(Vec<Change>, Option<Commit>)>);

impl DiskStore {
    /// Fills `memory` from the folder. Fails if another process uses the folder, or the store in it is damaged.
    pub fn open(folder: &Path, memory: &mut ReplayMemory, health: Arc<Health>) -> Result<Self> {
        let lock = lock_folder(folder).with_context(|| format!("state: {}", folder.display()))?;
        let mut file = StoreFile::open(folder, memory)?;
        // The limit may have been lowered.
        let mut evicted = Vec::new();
        memory.shrink_to_capacity(clock::wall(), |change| evicted.push(change));
        file.commit(&evicted).with_context(|| format!("state: cannot write to {}", folder.display()))?;
        let (sender, receiver) = mpsc::channel();
        std::thread::Builder::new().name("replay-store".into()).spawn(move || {
            write_groups(&mut file, &receiver, &health);
            drop((file, lock));
        })?;
        Ok(Self(sender))
    }

    /// `commit` is finished once the changes are durable.
    pub fn write(&self, changes: Vec<Change>, commit: Option<Commit>) {
        let _ = self.0.send((changes, commit));
    }
}

/// The lock is apart from the store's file, which is opened anew after an error.
fn lock_folder(folder: &Path) -> Result<File> {
    if !folder.exists() {
        DirBuilder::new().recursive(true).mode(0o700).create(folder).context("cannot make the folder")?;
        tracing::info!("state: made the folder {}", folder.display());
    }
    let lock = File::create(folder.join("lock")).context("cannot write to the folder")?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => bail!(
            "another gateway is using this folder; stop that one first, or use `replay_store` to share the replay memory"
        ),
        Err(TryLockError::Error(cause)) => Err(cause).context("cannot lock the folder"),
    }
}

/// What arrives during one commit goes into the next.
fn write_groups(
    file: &mut StoreFile,
    receiver: &mpsc::Receiver<(Vec<Change>, Option<Commit>)>,
    health: &Health,
) {
    while let Ok(first) = receiver.recv() {
        let (mut changes, mut commits) = (Vec::new(), Vec::new());
        for (more, commit) in [first].into_iter().chain(receiver.try_iter()) {
            changes.extend(more);
            commits.extend(commit);
        }
        while let Err(cause) = file.commit(&changes) {
            health.note_failure(format_args!("{cause:#}"));
            std::thread::sleep(RETRY);
        }
        health.note_success();
        commits.into_iter().for_each(Commit::finish);
    }
}

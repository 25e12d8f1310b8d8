//! The format of `replay.redb`.

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use bpgate_bundle::DtnTime;
use bpgate_tools::replay::{Change, ReplayKey, ReplayMemory};
use redb::{Database, DatabaseError, ReadableDatabase, ReadableTable, StorageError, TableDefinition};

const FORMAT: u64 = 1;
/// The memory itself answers every question, so the store is only ever written.
const CACHE_BYTES: usize = 4 << 20;

type Key<'a> = &'a [u8; ReplayKey::LEN];

/// `format`, and the two times of [`Change::Expired`].
const NUMBERS: TableDefinition<&str, u64> = TableDefinition::new("numbers");
/// Each bundle with its expiry.
const DELIVERED: TableDefinition<Key, u64> = TableDefinition::new("delivered");
/// By flow. The empty flow has the shared cut-off.
const CUT_OFFS: TableDefinition<&[u8], Key> = TableDefinition::new("cut_offs");

pub(super) struct StoreFile {
    path: PathBuf,
    /// `None` after an error, since the database must then be opened anew.
    database: Option<Database>,
}

impl StoreFile {
    /// Reads the whole store into `memory`, or makes one if the folder has none.
    pub fn open(folder: &Path, memory: &mut ReplayMemory) -> Result<Self> {
        let path = folder.join("replay.redb");
        let name = path.display().to_string();
        if path.symlink_metadata().is_err_and(|cause| cause.kind() == std::io::ErrorKind::NotFound) {
            create(folder, &path).with_context(|| format!("state: cannot make {name}"))?;
            tracing::info!("state: made {name}, so the replay memory starts empty");
        }
        let damaged = |cause: &dyn std::fmt::Display| {
            anyhow!(
                "state: the replay memory {name} is damaged: {cause}. Restore the file if you can. Or else move it away, \
                 to start with an empty memory: each earlier bundle that has not expired can then pass once more"
            )
        };
        let read = catch_unwind(AssertUnwindSafe(|| {
            let database = match open_database(&path) {
                Err(DatabaseError::Storage(StorageError::Io(cause))) if cause.raw_os_error().is_some() => {
                    bail!("state: cannot open {name}: {cause}")
                }
                opened => opened.map_err(|cause| damaged(&cause))?,
            };
            let format = read_number(&database, "format").map_err(|cause| damaged(&cause))?;
            match format.ok_or_else(|| damaged(&"it states no format"))? {
                FORMAT => load(&database, memory).map_err(|cause| damaged(&cause))?,
                other => bail!(
                    "state: {name} has format {other}, and this version of bpgate reads format {FORMAT}; upgrade bpgate"
                ),
            }
            Ok(database)
        }));
        let database = read.map_err(|_| damaged(&"it cannot be parsed"))??;
        tracing::info!("state: the replay memory holds {} bundles", memory.usage().0);
        Ok(Self { path, database: Some(database) })
    }

    /// Returns once the changes are durable. After an error, the same changes can be given again.
    pub fn commit(&mut self, changes: &[Change]) -> Result<()> {
        let attempt = catch_unwind(AssertUnwindSafe(|| -> Result<()> {
            let database = self.database.take().map_or_else(|| open_database(&self.path), Ok)?;
            write(&database, changes)?;
            self.database = Some(database);
            Ok(())
        }));
        attempt
            .unwrap_or_else(|_| Err(anyhow!("it is damaged")))
            .with_context(|| self.path.display().to_string())
    }
}

fn open_database(path: &Path) -> Result<Database, DatabaseError> {
    Database::builder().set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true).open(path)
}

/// The file gets its name only once it is whole, so one that is empty or cut short is always damage.
fn create(folder: &Path, path: &Path) -> Result<()> {
    let unfinished = path.with_extension("new");
    File::create(&unfinished)?;
    write(&Database::create(&unfinished)?, &[])?;
    std::fs::rename(unfinished, path)?;
    Ok(File::open(folder)?.sync_all()?)
}

fn read_number(database: &Database, name: &str) -> Result<Option<u64>> {
    Ok(database.begin_read()?.open_table(NUMBERS)?.get(name)?.map(|number| number.value()))
}

fn load(database: &Database, memory: &mut ReplayMemory) -> Result<()> {
    let transaction = database.begin_read()?;
    for entry in transaction.open_table(DELIVERED)?.iter()? {
        let (key, expiry) = entry?;
        memory.apply(Change::Remembered(ReplayKey::from_bytes(*key.value()), DtnTime(expiry.value())));
    }
    for entry in transaction.open_table(CUT_OFFS)?.iter()? {
        let (flow, key) = entry?;
        let key = ReplayKey::from_bytes(*key.value());
        memory.apply(if flow.value().is_empty() { Change::SharedCutOff(key) } else { Change::CutOff(key) });
    }
    if let Some((created, expiry)) =
        read_number(database, "expired_created")?.zip(read_number(database, "expired_expiry")?)
    {
        memory.apply(Change::Expired { created: DtnTime(created), expiry: DtnTime(expiry) });
    }
    Ok(())
}

fn write(database: &Database, changes: &[Change]) -> Result<()> {
    let mut transaction = database.begin_write()?;
    // With one phase, damage to the last commit would pass for a crash, and be rolled back in silence.
    transaction.set_two_phase_commit(true);
    {
        let mut numbers = transaction.open_table(NUMBERS)?;
        let (mut delivered, mut cut_offs) =
            (transaction.open_table(DELIVERED)?, transaction.open_table(CUT_OFFS)?);
        if changes.is_empty() {
            numbers.insert("format", FORMAT)?;
        }
        for &change in changes {
            match change {
                Change::Remembered(key, expiry) => drop(delivered.insert(&key.to_bytes(), expiry.0)?),
                Change::Forgotten(key) => drop(delivered.remove(&key.to_bytes())?),
                Change::CutOff(key) => drop(cut_offs.insert(key.flow().as_slice(), &key.to_bytes())?),
                Change::SharedCutOff(key) => drop(cut_offs.insert([].as_slice(), &key.to_bytes())?),
                Change::Expired { created, expiry } => {
                    numbers.insert("expired_created", created.0)?;
                    numbers.insert("expired_expiry", expiry.0)?;
                }
            }
        }
    }
    Ok(transaction.commit()?)
}

#[cfg(test)]
mod tests {
    use bpgate_tools::replay::Replay;

    use super::*;

    fn key(created: u8, flow: u8) -> ReplayKey {
        let mut bytes = [0; ReplayKey::LEN];
        (bytes[7], bytes[39]) = (created, flow);
        ReplayKey::from_bytes(bytes)
    }

    fn open(folder: &Path) -> Result<(StoreFile, ReplayMemory)> {
        let mut memory = ReplayMemory::new(1000);
        Ok((StoreFile::open(folder, &mut memory)?, memory))
    }

    #[test]
    fn every_kind_of_change_is_read_back() {
        let folder = tempfile::tempdir().unwrap();
        let changes = [
            Change::Remembered(key(100, 1), DtnTime(900)),
            Change::Remembered(key(101, 1), DtnTime(900)),
            Change::Forgotten(key(101, 1)),
            Change::CutOff(key(50, 2)),
            Change::SharedCutOff(key(10, 3)),
            Change::Expired { created: DtnTime(20), expiry: DtnTime(30) },
        ];
        open(folder.path()).unwrap().0.commit(&changes).unwrap();
        let memory = open(folder.path()).unwrap().1;
        let found = [(100, 1), (101, 1), (50, 2), (50, 4), (9, 4), (20, 4)]
            .map(|(created, flow)| memory.check(key(created, flow), Some(DtnTime(30))).err());
        let (seen, too_old) = (Some(Replay::Seen), Some(Replay::TooOld));
        assert_eq!(found, [seen, None, too_old, None, too_old, Some(Replay::ClockSetBack)]);
    }

    #[test]
    fn a_damaged_file_never_opens_with_less_in_it() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("replay.redb");
        let (mut file, _) = open(folder.path()).unwrap();
        for created in 0..3 {
            file.commit(&[Change::Remembered(key(created, 1), DtnTime(900))]).unwrap();
        }
        // As after a crash, and as after a clean stop.
        let crashed = std::fs::read(&path).unwrap();
        drop(file);
        for whole in [crashed, std::fs::read(&path).unwrap()] {
            let last = key(2, 1).to_bytes();
            let places = whole
                .windows(last.len())
                .enumerate()
                .filter(|(_, bytes)| *bytes == last)
                .map(|(at, _)| at + 7);
            let flipped = places.chain((0..320).step_by(16)).map(|at| {
                let mut bytes = whole.clone();
                bytes[at] ^= 0x40;
                bytes
            });
            let mut refused = 0;
            for bytes in flipped.chain([0, 100, whole.len() / 2].map(|len| whole[..len].to_vec())) {
                std::fs::write(&path, bytes).unwrap();
                match open(folder.path()) {
                    Ok((_, memory)) => {
                        assert!((0..3).all(|created| memory.check(key(created, 1), None).is_err()))
                    }
                    Err(cause) => {
                        assert!(
                            cause.to_string().contains("is damaged")
                                && cause.to_string().contains("move it away"),
                            "{cause}"
                        );
                        refused += 1;
                    }
                }
            }
            assert!(refused >= 4, "{refused}");
        }
    }

    #[test]
    fn a_later_format_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let database = open(folder.path()).unwrap().0.database.unwrap();
        let write = database.begin_write().unwrap();
        write.open_table(NUMBERS).unwrap().insert("format", 2).unwrap();
        write.commit().unwrap();
        drop(database);
        assert!(open(folder.path()).err().unwrap().to_string().contains("has format 2"));
    }
}

//! The decision log. A thread of its own writes it, so that a slow disk costs lines and not traffic.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use prometheus::IntCounter;
use tokio::sync::oneshot;

use super::entry::Entry;
use super::throttle::Throttle;
use crate::transport::out_of_range;

/// What may wait for the disk.
const BACKLOG: usize = 8 << 20;
/// The pause after a write, in which the next lines gather.
const GATHER: Duration = Duration::from_millis(5);
const LAST_FLUSH: Duration = Duration::from_secs(2);

pub struct DecisionLog {
    queue: Arc<Queue>,
    only_rejections: bool,
    dropped: IntCounter,
}

#[derive(Default)]
struct Queue {
    pending: Mutex<Pending>,
    changed: Condvar,
}

#[derive(Default)]
struct Pending {
    lines: Vec<u8>,
    reopen: bool,
    flushed: Option<oneshot::Sender<()>>,
}

impl Queue {
    fn lock(&self) -> MutexGuard<'_, Pending> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&self) -> Pending {
        let idle =
            |pending: &mut Pending| pending.lines.is_empty() && !pending.reopen && pending.flushed.is_none();
        let mut pending = self.changed.wait_while(self.lock(), idle).unwrap_or_else(PoisonError::into_inner);
        std::mem::take(&mut pending)
    }
}

impl DecisionLog {
    pub fn open(settings: &bpgate_config::DecisionLog, dropped: IntCounter) -> Result<Self> {
        let (queue, path) = (Arc::<Queue>::default(), settings.path.clone());
        let mut writer = Writer { output: open(path.as_deref())?, within_line: false };
        let (source, lost, log) = (Arc::clone(&queue), dropped.clone(), Throttle::default());
        let complain = move |cause: String| {
            if let Some(suppressed) = log.admit() {
                tracing::error!(suppressed, "{cause}");
            }
        };
        std::thread::Builder::new().name("decision-log".into()).spawn(move || {
            loop {
                let Pending { lines, reopen, flushed } = source.take();
                if reopen {
                    match open(path.as_deref()) {
                        Ok(output) => writer.output = output,
                        Err(cause) => complain(format!("{cause:#}; the old file is still written")),
                    }
                }
                if let Err((unwritten, cause)) = writer.write(&lines) {
                    lost.inc_by(unwritten);
                    complain(format!("the decision log dropped {unwritten} lines: {cause}"));
                }
                drop(flushed);
                std::thread::sleep(GATHER);
            }
        })?;
        Ok(Self { queue, only_rejections: settings.only_rejections, dropped })
    }

    pub fn write(&self, entry: &Entry<'_>) {
        if self.only_rejections && !entry.is_rejection() {
            return;
        }
        let line = entry.to_line();
        let mut pending = self.queue.lock();
        if pending.lines.len() > BACKLOG {
            return self.dropped.inc();
        }
        if pending.lines.is_empty() {
            self.queue.changed.notify_one();
        }
        pending.lines.extend_from_slice(&line);
    }

    pub fn reopen(&self) {
        self.queue.lock().reopen = true;
        self.queue.changed.notify_one();
    }

    pub async fn flush(&self) {
        let (flushed, waiting) = oneshot::channel();
        self.queue.lock().flushed = Some(flushed);
        self.queue.changed.notify_one();
        if tokio::time::timeout(LAST_FLUSH, waiting).await.is_err() {
            tracing::error!("the last lines of the decision log could not be written in time");
        }
    }
}

fn open(path: Option<&Path>) -> Result<Box<dyn Write + Send>> {
    let Some(path) = path else { return Ok(Box::new(io::stdout())) };
    let file = OpenOptions::new().append(true).create(true).mode(0o640).open(path);
    Ok(Box::new(file.with_context(|| format!("cannot open the decision log {}", path.display()))?))
}

struct Writer<W> {
    output: W,
    /// A failed write left half a line, which must not swallow the next.
    within_line: bool,
}

impl<W: Write> Writer<W> {
    /// On failure, gives the number of lines that were not written whole.
    fn write(&mut self, mut lines: &[u8]) -> Result<(), (u64, io::Error)> {
        let mut attempt = || {
            if self.within_line {
                self.output.write_all(b"\n")?;
                self.within_line = false;
            }
            while !lines.is_empty() {
                match self.output.write(lines) {
                    Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                    Ok(length) => {
                        let written = lines.split_off(..length).ok_or_else(out_of_range)?;
                        self.within_line = !written.ends_with(b"\n");
                    }
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            }
            self.output.flush()
        };
        attempt().map_err(|cause| (lines.iter().filter(|&&byte| byte == b'\n').count() as u64, cause))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn half_a_line_on_a_full_disk_is_counted_and_spoils_no_other() {
        let (mut first, mut second) = ([0; 6], [0; 6]);
        let mut writer = Writer { output: first.as_mut_slice(), within_line: false };
        assert_eq!(writer.write(b"one\ntwo\nthree\n").unwrap_err().0, 2);
        writer.output = second.as_mut_slice();
        writer.write(b"four\n").unwrap();
        assert_eq!([first, second].concat(), b"one\ntw\nfour\n");
    }
}

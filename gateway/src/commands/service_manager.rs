//! What systemd is told, if it is listening. A thread of its own does it, since a full socket blocks the sender.

use std::io;
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

use sd_notify::NotifyState;

const BACKLOG: usize = 64;
const LAST_FLUSH: Duration = Duration::from_secs(1);

pub(super) enum Notice {
    Ready,
    Reloading,
    Stopping,
    /// Says nothing. The sender is dropped once all before it is said.
    Mark(mpsc::Sender<()>),
}

#[derive(Clone)]
pub(super) struct ServiceManager(SyncSender<Notice>);

impl ServiceManager {
    /// Fails if no thread can be started.
    pub(super) fn start() -> io::Result<Self> {
        let (notices, waiting) = mpsc::sync_channel(BACKLOG);
        std::thread::Builder::new().name("notify".into()).spawn(move || {
            for notice in waiting {
                if let Err(cause) = send(notice) {
                    tracing::warn!("cannot notify the service manager: {cause}");
                }
            }
        })?;
        Ok(Self(notices))
    }

    /// Never waits. A manager that has stopped reading misses the notice.
    pub(super) fn tell(&self, notice: Notice) {
        let _ = self.0.try_send(notice);
    }

    /// Waits a moment for what has not been said yet.
    pub(super) fn flush(&self) {
        let (mark, passed) = mpsc::channel();
        self.tell(Notice::Mark(mark));
        let _ = passed.recv_timeout(LAST_FLUSH);
    }
}

fn send(notice: Notice) -> io::Result<()> {
    match notice {
        Notice::Ready => sd_notify::notify(&[NotifyState::Ready]),
        Notice::Reloading => sd_notify::notify(&[NotifyState::Reloading, NotifyState::monotonic_usec_now()?]),
        Notice::Stopping => sd_notify::notify(&[NotifyState::Stopping]),
        Notice::Mark(_mark) => Ok(()),
    }
}

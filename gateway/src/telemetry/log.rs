//! The log, on standard error. A thread of its own writes it, so that a reader who stops costs lines and not traffic.

use std::fmt::Arguments;
use std::io::{self, IsTerminal, Write};
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Registry, fmt, reload};

/// The bytes that may wait for the reader.
const BACKLOG: usize = 256 << 10;
const LAST_FLUSH: Duration = Duration::from_secs(1);

static LEVEL: OnceLock<reload::Handle<LevelFilter, Registry>> = OnceLock::new();
static QUEUE: Queue = Queue::new();

/// Starts the log, or changes how much goes into it.
pub fn set_level(level: LevelFilter) {
    let handle = LEVEL.get_or_init(|| {
        let (filter, handle) = reload::Layer::new(level);
        let colours = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        let lines = fmt::layer().with_writer(|| &QUEUE).with_target(false).with_ansi(colours);
        let _ = Registry::default().with(filter).with(lines.log_internal_errors(false)).try_init();
        let writer = std::thread::Builder::new().name("log".into()).spawn(|| {
            loop {
                if let Some(lines) = QUEUE.write_next(&mut io::stderr()) {
                    tracing::warn!(
                        "the log dropped {lines} lines, because standard error was not read in time"
                    );
                }
            }
        });
        match writer {
            // The usual report would wait for standard error, on a thread that serves sessions.
            Ok(_) if !cfg!(test) => std::panic::set_hook(Box::new(log_panic)),
            Ok(_) => {}
            Err(cause) => drop(writeln!(io::stderr(), "error: cannot start the log: {cause}")),
        }
        handle
    });
    let _ = handle.reload(level);
}

fn log_panic(panic: &std::panic::PanicHookInfo<'_>) {
    let (thread, trace) = (std::thread::current(), std::backtrace::Backtrace::capture());
    write_line(format_args!("thread '{}' {panic}", thread.name().unwrap_or("<unnamed>")));
    if trace.status() == std::backtrace::BacktraceStatus::Captured {
        write_line(format_args!("{trace}"));
    }
    if thread.name() == Some("main") {
        flush();
    }
}

/// Adds a line as it is, whatever the level.
pub fn write_line(line: Arguments<'_>) {
    QUEUE.push(format!("{line}\n").as_bytes());
}

/// Waits a moment for what has not been written yet. It blocks.
pub fn flush() {
    let is_busy = |state: &mut State| state.is_writing || !state.lines.is_empty();
    drop(QUEUE.changed.wait_timeout_while(QUEUE.lock(), LAST_FLUSH, is_busy));
}

/// The lines that found the queue full, or that standard error did not take.
pub fn dropped() -> u64 {
    QUEUE.lock().dropped
}

struct Queue {
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    lines: Vec<u8>,
    is_writing: bool,
    dropped: u64,
    /// Dropped for a full queue, and not yet told of in the log.
    untold: u64,
}

impl Queue {
    const fn new() -> Self {
        let state = State { lines: Vec::new(), is_writing: false, dropped: 0, untold: 0 };
        Self { state: Mutex::new(state), changed: Condvar::new() }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn push(&self, line: &[u8]) {
        let mut state = self.lock();
        if state.lines.len() >= BACKLOG {
            state.dropped += 1;
            state.untold += 1;
        } else {
            state.lines.extend_from_slice(line);
            self.changed.notify_all();
        }
    }

    /// Waits for lines and writes them. Gives the number that were dropped behind them, if any were.
    fn write_next(&self, output: &mut impl Write) -> Option<u64> {
        let waiting = self.changed.wait_while(self.lock(), |state| state.lines.is_empty());
        let mut state = waiting.unwrap_or_else(PoisonError::into_inner);
        let (lines, untold) = (std::mem::take(&mut state.lines), std::mem::take(&mut state.untold));
        state.is_writing = true;
        drop(state);
        // One write for each line, so that a line of the decision log on the same pipe cannot land inside it.
        let failed =
            lines.split_inclusive(|&byte| byte == b'\n').filter(|line| output.write_all(line).is_err());
        let failed = failed.count() as u64;
        let mut state = self.lock();
        state.dropped += failed;
        state.is_writing = false;
        self.changed.notify_all();
        (untold > 0).then_some(untold)
    }
}

/// The formatter gives each event in one write.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.push(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_line_is_written_whole_or_counted() {
        let (queue, line) = (Queue::new(), [[b'x'; 1023].as_slice(), b"\n"].concat());
        (0..300).for_each(|_| queue.push(&line));
        let mut written = Vec::new();
        assert_eq!(queue.write_next(&mut written), Some(44));
        assert!(written == line.repeat(256));

        (0..3).for_each(|_| queue.push(&line));
        assert_eq!(queue.write_next(&mut [0; 1024].as_mut_slice()), None);
        assert_eq!(queue.lock().dropped, 46);
    }
}

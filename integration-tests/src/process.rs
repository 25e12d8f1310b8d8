use std::fs;
use std::process::{Child, Command, ExitStatus, Stdio};

use anyhow::{Context, Result, ensure};
pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};
use tempfile::NamedTempFile;

use crate::{wait_for, wait_until};

const LINES_SHOWN: usize = 40;

/// A child process whose output is kept. Dropping it kills it, and prints the end of its log for a failing test.
#[derive(Debug)]
pub struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
    quiet: bool,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Result<Self> {
        let (stdout, stderr) = (NamedTempFile::new()?, NamedTempFile::new()?);
        let child = command.stdin(Stdio::null()).stdout(stdout.reopen()?).stderr(stderr.reopen()?).spawn();
        let child = child.with_context(|| format!("starting {}", command.get_program().display()))?;
        Ok(Self { child, stdout, stderr, quiet: false })
    }

    /// Prints nothing when dropped. For use outside tests, where nothing captures the output.
    pub fn silence(&mut self) {
        self.quiet = true;
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Its standard output so far.
    pub fn output(&self) -> Result<String> {
        Ok(String::from_utf8_lossy(&fs::read(&self.stdout)?).into_owned())
    }

    /// Its standard error so far.
    pub fn log(&self) -> Result<String> {
        Ok(String::from_utf8_lossy(&fs::read(&self.stderr)?).into_owned())
    }

    /// Waits for a line of the log that holds all the `words`, and gives it.
    pub fn wait_for_log(&self, words: &[&str]) -> Result<String> {
        wait_for(&format!("a log line with {words:?}"), || {
            Ok(self
                .log()?
                .lines()
                .find(|line| words.iter().all(|word| line.contains(word)))
                .map(String::from))
        })
    }

    /// Waits until `ready` holds, and fails at once if the process ends first.
    pub fn wait_until_ready(&mut self, mut ready: impl FnMut() -> bool) -> Result<()> {
        wait_until("the process to get ready", || {
            ensure!(self.is_running()?, "the process ended:\n{}", self.log()?);
            Ok(ready())
        })
    }

    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        // Once it has been waited for, its id may be another process's.
        ensure!(self.is_running()?, "the process has ended");
        Ok(kill_process(Pid::from_child(&self.child), signal)?)
    }

    pub fn is_running(&mut self) -> Result<bool> {
        Ok(self.child.try_wait()?.is_none())
    }

    pub fn wait(&mut self) -> Result<ExitStatus> {
        wait_for("the process to end", || Ok(self.child.try_wait()?))
    }

    /// Waits for it to end with this exit status, and gives its standard output.
    pub fn expect_exit(&mut self, code: i32) -> Result<String> {
        let status = self.wait()?;
        ensure!(status.code() == Some(code), "expected exit status {code}, got {status}:\n{}", self.log()?);
        self.output()
    }

    /// `kill -9`, and waits for it to be gone.
    pub fn kill(&mut self) -> Result<()> {
        self.child.kill()?;
        Ok(self.child.wait().map(drop)?)
    }

    /// In bytes.
    pub fn resident_memory(&self) -> Result<u64> {
        self.memory("VmRSS:")
    }

    /// The most that was ever resident, in bytes.
    pub fn peak_memory(&self) -> Result<u64> {
        self.memory("VmHWM:")
    }

    fn memory(&self, field: &str) -> Result<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid()))?;
        let value = status.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"));
        Ok(value.with_context(|| format!("the process has no {field}"))?.trim().parse::<u64>()? << 10)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.kill();
        if !self.quiet {
            let log = self.log().unwrap_or_default();
            eprintln!("--- log of process {}", self.pid());
            let skipped = log.lines().count().saturating_sub(LINES_SHOWN);
            log.lines().skip(skipped).for_each(|line| eprintln!("{line}"));
        }
    }
}

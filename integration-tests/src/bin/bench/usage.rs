//! What processes have used, from /proc.

use std::time::Duration;

use anyhow::{Context, Result};

/// The kernel reports CPU time in hundredths of a second, whatever its own tick.
const TICK: Duration = Duration::from_millis(10);

/// User and system time, of all threads.
pub fn cpu_time(pids: &[u32]) -> Result<Duration> {
    let of = |pid| -> Result<Duration> {
        let stat =
            std::fs::read_to_string(format!("/proc/{pid}/stat")).with_context(|| format!("process {pid}"))?;
        let after_name = stat.rsplit(')').next().unwrap_or_default();
        let ticks: Result<u32, _> =
            after_name.split_whitespace().skip(11).take(2).map(str::parse::<u32>).sum();
        Ok(TICK * ticks?)
    };
    pids.iter().map(of).sum()
}

/// In bytes.
pub fn resident_memory(pids: &[u32]) -> Result<u64> {
    let of = |pid| -> Result<u64> {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status"))?;
        let kib = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"));
        Ok(kib.context("the process has ended")?.trim().parse::<u64>()? << 10)
    };
    pids.iter().map(of).sum()
}

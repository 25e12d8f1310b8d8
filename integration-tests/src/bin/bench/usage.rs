//! What processes and the machine have used.

use std::time::Duration;

use anyhow::{Context, Result};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

/// User and system time, of all threads. The hundredths of a second in /proc are too coarse for a short run.
pub fn cpu_time(pids: &[u32]) -> Result<Duration> {
    let of = |&pid: &u32| -> Result<Duration> {
        let clock = clock_getcpuclockid(Pid::from_raw(pid.try_into()?));
        Ok(clock.and_then(|clock| clock.now()).with_context(|| format!("process {pid}"))?.into())
    };
    pids.iter().map(of).sum()
}

/// The ticks that a hypervisor has kept from this machine's cores, and all their ticks.
pub fn stolen_ticks() -> Result<[f64; 2]> {
    const STEAL: usize = 7;
    let stat = std::fs::read_to_string("/proc/stat")?;
    let ticks =
        stat.split_whitespace().skip(1).take(STEAL + 1).map(str::parse).collect::<Result<Vec<f64>, _>>()?;
    Ok([*ticks.get(STEAL).context("/proc/stat is short")?, ticks.iter().sum()])
}

/// The part of a process's CPU time that its busiest thread has had.
pub fn busiest_share(pid: u32) -> Result<f64> {
    let mut nanos = Vec::new();
    for thread in std::fs::read_dir(format!("/proc/{pid}/task"))? {
        let figures = std::fs::read_to_string(thread?.path().join("schedstat"))?;
        nanos.push(
            figures.split_whitespace().next().context("a thread's schedstat is empty")?.parse::<f64>()?,
        );
    }
    Ok(nanos.iter().copied().fold(0.0, f64::max) / nanos.iter().sum::<f64>())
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

//! Has glibc give freed buffers back to the system, so that resident memory follows the limit `memory`.
//!
//! Left alone, it keeps freed buffers of up to 32 MiB, in a pool for each thread. Without `unsafe` it can only be told
//! otherwise through the environment, which it reads once. So the process replaces itself, and keeps its ID.

use std::env;
use std::os::unix::process::CommandExt;
use std::process::Command;

use tokio::signal::unix::{SignalKind, signal};

/// Set in the second run. It cannot be one of glibc's, which a program with capabilities never sees.
const MARKER: &str = "BPGATE_MALLOC_SET";
const SETTINGS: [(&str, &str); 2] = [
    // A buffer from this size up has a mapping of its own.
    ("MALLOC_MMAP_THRESHOLD_", "262144"),
    // Fixing the first also fixes this one, at a size that would cost a system call for each few bundles.
    ("MALLOC_TRIM_THRESHOLD_", "2097152"),
];

/// Returns if there is nothing to do, or if it cannot be done. What the operator has set stands.
pub fn restart_with_settings() {
    if !cfg!(all(target_os = "linux", target_env = "gnu")) || env::var_os(MARKER).is_some() {
        return;
    }
    let mut arguments = env::args_os();
    let (Ok(program), Some(name)) = (env::current_exe(), arguments.next()) else { return };
    // Started through the dynamic loader, this process's program is the loader.
    if program.file_name().is_none_or(|file| file.as_encoded_bytes().starts_with(b"ld-")) {
        return;
    }
    let unset = SETTINGS.into_iter().filter(|(variable, _)| env::var_os(variable).is_none());
    let _ = Command::new(program).arg0(name).args(arguments).envs(unset).env(MARKER, "1").exec();
    // The attempt has given SIGPIPE its default action, with which a peer could end the gateway. A handler stays for good.
    if let Ok(runtime) = tokio::runtime::Builder::new_current_thread().enable_io().build() {
        let _ = runtime.block_on(async { signal(SignalKind::pipe()) });
    }
}

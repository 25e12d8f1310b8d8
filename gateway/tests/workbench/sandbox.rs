//! A scratch folder in which the binary runs.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use bpgate_bundle::{BundleBuilder, DtnTime};
use serde_json::Value;

pub const BINARY: &str = env!("CARGO_BIN_EXE_bpgate");
/// 2025-01-01T00:00:00Z.
pub const NEW_YEAR_UNIX: u32 = 1_735_689_600;

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Created at the new year, with a day to live.
pub fn bundle(source: &str, destination: &str) -> BundleBuilder {
    BundleBuilder::new(source.parse().unwrap(), destination.parse().unwrap())
        .created(DtnTime::from_unix_millis(u64::from(NEW_YEAR_UNIX) * 1000), 0)
        .payload("hello")
}

pub struct Sandbox(tempfile::TempDir);

#[derive(Debug)]
pub struct Run {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn initialised() -> Self {
        let sandbox = Self::new();
        sandbox.run("init .").exits(0);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn run(&self, arguments: &str) -> Run {
        self.pipe(arguments, b"")
    }

    pub fn pipe(&self, arguments: &str, input: &[u8]) -> Run {
        self.execute(Command::new(BINARY).args(arguments.split_whitespace()), input).unwrap()
    }

    pub fn execute(&self, command: &mut Command, input: &[u8]) -> std::io::Result<Run> {
        command.current_dir(self.path("")).env("NO_COLOR", "1");
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            child.wait_with_output()
        })?;
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ok(Run { status: output.status.code(), out: text(output.stdout), err: text(output.stderr) })
    }

    /// Runs another program. False, outside CI, where it is not installed.
    pub fn tool(&self, program: &str, arguments: &str) -> bool {
        match self.execute(Command::new(program).args(arguments.split_whitespace()), b"") {
            Ok(run) => run.exits(0).status.is_some(),
            Err(cause) => {
                assert!(std::env::var_os("CI").is_none(), "{program}: {cause}");
                eprintln!("skipped: {program}: {cause}");
                false
            }
        }
    }
}

impl Run {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}{}", self.out, self.err);
        self
    }

    /// Runs of spaces count as one.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        let squeezed = self.out.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
        assert!(squeezed.contains(text), "{text:?} is not in:\n{}", self.out);
        self
    }

    #[track_caller]
    pub fn complains(self, text: &str) -> Self {
        assert!(self.err.contains(text), "{text:?} is not in:\n{}", self.err);
        self
    }

    #[track_caller]
    pub fn without_complaint(self) -> Self {
        assert_eq!(self.err, "");
        self
    }

    pub fn json(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

//! Follows the tutorial: makes its edits, runs its commands, and compares what they print.

use std::fs::{self, File};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use crate::sandbox::{BINARY, Sandbox, repository};

const ADMIN: &str = "127.0.0.1:9464";
const GATEWAY: &str = "127.0.0.1:4556";
const ADDRESSES: [&str; 3] = [ADMIN, GATEWAY, "127.0.0.1:4557"];
const TIMEOUT: Duration = Duration::from_secs(60);

struct Reader {
    sandbox: Sandbox,
    folder: PathBuf,
    /// A free address for each of the tutorial's.
    addresses: [String; 3],
    running: Vec<Child>,
    commands: usize,
}

#[test]
fn the_tutorial_prints_what_it_says() {
    let sandbox = Sandbox::new();
    let listeners = ADDRESSES.map(|_| TcpListener::bind("127.0.0.1:0").unwrap());
    let addresses = listeners.map(|listener| listener.local_addr().unwrap().to_string());
    let mut reader =
        Reader { folder: sandbox.path(""), sandbox, addresses, running: Vec::new(), commands: 0 };
    let tutorial = reader.readdressed(&fs::read_to_string(repository().join("docs/tutorial.md")).unwrap());
    let parts: Vec<&str> = tutorial.split("```").collect();
    for [prose, block] in parts.as_chunks().0 {
        match block.split_once('\n').unwrap() {
            ("yaml", text) => reader.append(prose, text),
            ("console", _) => block.split("\n$ ").skip(1).for_each(|exchange| reader.follow(exchange)),
            (other, _) => panic!("a block of the kind {other:?} would not be checked"),
        }
    }
    assert_eq!(reader.commands, tutorial.matches("\n$ ").count());
}

impl Reader {
    fn readdressed(&self, text: &str) -> String {
        // Through a mark, since a free port may begin like one of the tutorial's.
        let marked = (0..)
            .zip(ADDRESSES)
            .fold(text.to_owned(), |text, (index, old)| text.replace(old, &format!("\0{index}")));
        (0..).zip(&self.addresses).fold(marked, |text, (index, new)| text.replace(&format!("\0{index}"), new))
    }

    fn append(&self, prose: &str, text: &str) {
        let name = prose.split_once("to the end of `").unwrap().1.split('`').next().unwrap();
        let path = self.folder.join(name);
        fs::write(&path, format!("{}\n{text}", fs::read_to_string(&path).unwrap())).unwrap();
    }

    fn follow(&mut self, exchange: &str) {
        let (line, expected) = exchange.split_once('\n').unwrap_or((exchange, ""));
        self.commands += 1;
        if let Some(folder) = line.strip_prefix("cd ") {
            self.folder.push(folder);
            let config = self.folder.join("gateway.yaml");
            return fs::write(&config, self.readdressed(&fs::read_to_string(&config).unwrap())).unwrap();
        }
        let log = self.sandbox.path(&format!("{}.log", self.commands));
        let printed = || fs::read_to_string(&log).unwrap();
        let mut child = self.start(line.trim_end_matches('&'), &log);
        if line.ends_with('&') {
            self.running.push(child);
            let is_gateway = line.starts_with("bpgate run");
            let is_up = || !is_gateway || self.addresses[..2].iter().all(|at| TcpStream::connect(at).is_ok());
            let deadline = Instant::now() + TIMEOUT;
            while !(matches(expected, &printed()) && is_up()) {
                let has_ended = self.running.last_mut().unwrap().try_wait().unwrap().is_some();
                assert!(!has_ended && Instant::now() < deadline, "$ {line}\n{}", printed());
                std::thread::sleep(Duration::from_millis(50));
            }
        } else {
            let says_no =
                ["FAIL", "More permissive", "Verdict: reject"].iter().any(|word| expected.contains(word));
            assert_eq!(child.wait().unwrap().code(), Some(says_no.into()), "$ {line}\n{}", printed());
            assert!(
                matches(expected, &printed()),
                "$ {line}\n{}\nbut the tutorial has\n{expected}",
                printed()
            );
        }
    }

    fn start(&self, line: &str, log: &Path) -> Child {
        let path =
            format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let log = File::create(log).unwrap();
        let mut shell = Command::new("sh");
        shell
            .args(["-c", &format!("exec {line}")])
            .current_dir(&self.folder)
            .env("PATH", path)
            .env("NO_COLOR", "1");
        shell.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap()
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        for child in &mut self.running {
            child.kill().and_then(|()| child.wait()).ok();
        }
    }
}

/// `...` stands for any text, and on a line of its own for any lines.
fn matches(expected: &str, printed: &str) -> bool {
    let pattern = expected.trim_end().replace("...\n", "...");
    let mut parts = Vec::from_iter(pattern.split("...")).into_iter();
    let Some(mut rest) = printed.trim_end().strip_prefix(parts.next().unwrap().trim_end_matches('\n')) else {
        return false;
    };
    let Some(last) = parts.next_back() else { return rest.is_empty() };
    for part in parts {
        let Some((_, after)) = rest.split_once(part) else { return false };
        rest = after;
    }
    rest.ends_with(last)
}

#[test]
fn only_dots_stand_for_other_text() {
    assert!(matches("a\n...\nb ... c\n", "a\nx\ny\nb 12 c\n"));
    assert!(!matches("a\n...\nb", "a\nb\nc") && !matches("a", "a\nb") && !matches("...\nb\n...", "a\nc"));
}

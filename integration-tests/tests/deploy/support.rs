use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use bpgate_integration_tests::{PATIENCE, Process};

pub fn in_repository(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name)
}

/// A file of the repository, with these replacements. Each must apply.
pub fn shipped(name: &str, replacements: &[(&str, &str)]) -> Result<String> {
    let mut text = fs::read_to_string(in_repository(name)).with_context(|| format!("reading {name}"))?;
    for (old, new) in replacements {
        ensure!(text.contains(old), "{name} no longer holds `{old}`");
        text = text.replace(old, new);
    }
    Ok(text)
}

/// Runs a program that must succeed, and gives its standard output.
pub fn run(command: &mut Command) -> Result<String> {
    let mut process = Process::spawn(command)?;
    process.expect_exit(0).with_context(|| format!("{command:?}: {}", process.output().unwrap_or_default()))
}

/// The body of a page that must be there.
pub fn get(address: SocketAddr, path: &str) -> Result<String> {
    let (mut stream, mut response) = (TcpStream::connect(address)?, String::new());
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes())?;
    stream.read_to_string(&mut response)?;
    let (head, body) = response.split_once("\r\n\r\n").context("not an HTTP response")?;
    ensure!(head.split(' ').nth(1) == Some("200"), "{response}");
    Ok(body.into())
}

pub fn items(list: &serde_json::Value) -> impl Iterator<Item = &serde_json::Value> {
    list.as_array().into_iter().flatten()
}

/// The text at a JSON pointer.
pub fn text<'a>(value: &'a serde_json::Value, pointer: &str) -> Result<&'a str> {
    value
        .pointer(pointer)
        .and_then(|found| found.as_str())
        .with_context(|| format!("no {pointer} in {value}"))
}

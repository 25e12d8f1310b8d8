//! A symmetric key's bytes, from the files that other implementations keep.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bpgate_policy::document::decode;
use zeroize::Zeroizing;

use crate::output;

const MAX_FILE_LEN: usize = 4096;

type Secret = Zeroizing<Vec<u8>>;

#[derive(Debug, clap::Args)]
#[group(id = "key_source", required = true, multiple = false)]
pub struct Source {
    /// A file with the key as hex text, as HDTN keeps it; `-` is standard input
    #[arg(long, value_name = "FILE")]
    hex: Option<PathBuf>,
    /// A file whose bytes are the key, as ION keeps it; `-` is standard input
    #[arg(long, value_name = "FILE")]
    raw: Option<PathBuf>,
}

impl Source {
    pub fn read(&self) -> Result<Secret> {
        let path = self.hex.as_ref().or(self.raw.as_ref()).context("give --hex or --raw")?;
        // The name is not repeated: someone may have typed the key itself in its place.
        let content = content_of(path).context("cannot read the file that --hex or --raw names")?;
        ensure!(content.len() <= MAX_FILE_LEN, "the file is too large to be a key");
        if self.hex.is_some() {
            return from_hex(&content);
        }
        if from_hex(&content).is_ok_and(|key| !key.is_empty()) {
            output::warn(
                "the file looks like hex text, and its characters are taken as the key; did you mean --hex?",
            );
        } else if content.ends_with(b"\n") && content.is_ascii() {
            output::warn("the file ends with a line break, which is taken as part of the key");
        }
        Ok(content)
    }
}

fn content_of(path: &Path) -> io::Result<Secret> {
    let source: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut content = Secret::new(Vec::with_capacity(2 * MAX_FILE_LEN));
    source.take(MAX_FILE_LEN as u64 + 1).read_to_end(&mut content).map(|_| content)
}

fn from_hex(content: &[u8]) -> Result<Secret> {
    const NOT_HEX: &str = "the file is not hex text; if its bytes are the key, use --raw";
    let text = Zeroizing::new(decode(content).ok().context(NOT_HEX)?);
    let mut key = Secret::new(Vec::with_capacity(text.len()));
    for word in text.split(|character: char| character.is_whitespace() || ":,".contains(character)) {
        let digits = word.strip_prefix("0x").or(word.strip_prefix("0X")).unwrap_or(word);
        ensure!(digits.bytes().all(|digit| digit.is_ascii_hexdigit()), NOT_HEX);
        let start = key.len();
        key.resize(start + digits.len() / 2, 0);
        let added = key.get_mut(start..).context("the key's buffer did not grow")?;
        if hex::decode_to_slice(digits, added).is_err() {
            bail!("the file has an odd number of hex digits, so one is missing or extra");
        }
    }
    Ok(key)
}

//! The input's bundles, kept so that they can be read again. Standard input can be read only once.

use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use anyhow::{Context, Result, anyhow};
use bpgate_bundle::{Bundle, DtnTime};
use bytes::Bytes;
use tempfile::SpooledTempFile;

/// Past this size, the bundles go to a temporary file that has no name.
const IN_MEMORY: usize = 64 << 20;
const FAILED: &str = "cannot keep the bundles in a temporary file; set TMPDIR to a folder with room";

pub struct Spooled {
    pub flow: usize,
    /// When the bundle arrived.
    pub time: DtnTime,
    pub origin: String,
    pub bundle: Bundle,
}

pub struct Spool {
    file: BufWriter<SpooledTempFile>,
    len: u64,
}

impl Spool {
    pub fn new() -> Self {
        Self { file: BufWriter::new(SpooledTempFile::new(IN_MEMORY)), len: 0 }
    }

    pub fn push(&mut self, Spooled { flow, time, origin, bundle }: Spooled) -> Result<()> {
        let bytes = bundle.into_buffer();
        let numbers = [flow as u64, time.0, origin.len() as u64, bytes.len() as u64].map(u64::to_le_bytes);
        let parts = [numbers.as_flattened(), origin.as_bytes(), &bytes];
        self.len += 1;
        parts.iter().try_for_each(|part| self.file.write_all(part)).context(FAILED)
    }

    pub fn for_each(&mut self, mut visit: impl FnMut(Spooled) -> Result<()>) -> Result<()> {
        self.file.rewind().context(FAILED)?;
        let mut reader = BufReader::new(self.file.get_mut());
        (0..self.len).try_for_each(|_| visit(read(&mut reader).context(FAILED)?))
    }
}

fn read(reader: &mut impl Read) -> Result<Spooled> {
    let mut numbers = [[0; 8]; 4];
    reader.read_exact(numbers.as_flattened_mut())?;
    let [flow, time, origin_len, len] = numbers.map(u64::from_le_bytes);
    let mut take = |len: u64| -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; len as usize];
        reader.read_exact(&mut bytes).map(|()| bytes)
    };
    let origin = String::from_utf8(take(origin_len)?)?;
    let bundle = Bundle::parse(Bytes::from(take(len)?).into()).map_err(|failure| anyhow!(failure.cause))?;
    Ok(Spooled { flow: flow as usize, time: DtnTime(time), origin, bundle })
}

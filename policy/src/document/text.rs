//! From a file's bytes to its text, however an editor saved it.

use super::Diagnostic;

/// The largest file that is read, in bytes.
pub const MAX_FILE_SIZE: usize = 16 << 20;

/// Why bytes are not text. It quotes nothing from the file, which may hold keys.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {cause}")]
pub struct DecodeError {
    line: usize,
    column: usize,
    cause: String,
}

impl DecodeError {
    fn after(good: &str, cause: impl Into<String>) -> Self {
        let last_line = good.rsplit('\n').next().unwrap_or_default();
        Self {
            line: good.matches('\n').count() + 1,
            column: last_line.chars().count() + 1,
            cause: cause.into(),
        }
    }

    pub(super) fn in_file(self, name: &str) -> Diagnostic {
        Diagnostic::error(self.cause).in_file(name).at_line(self.line, self.column)
    }
}

/// Decodes UTF-8, UTF-16 or UTF-32, drops the byte-order mark, and ends every line with a line feed alone.
///
/// # Errors
///
/// If the bytes are in none of these encodings, or are more than [`MAX_FILE_SIZE`].
pub fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    if bytes.len() > MAX_FILE_SIZE {
        return Err(DecodeError::after("", format!("the file is larger than {} MiB", MAX_FILE_SIZE >> 20)));
    }
    // YAML 1.2 section 5.2: without a mark, the zero bytes of the first character tell the encoding.
    let mut text = match bytes {
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, _, ..] => utf32(bytes, u32::from_be_bytes)?,
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes)?,
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        _ => utf8(bytes)?,
    };
    // In place, so that no copy of a key file is left behind unwiped.
    let mut bytes = {
        text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
        text.into_bytes()
    };
    let mut after_return = false;
    bytes.retain_mut(|byte| {
        let repeats = after_return && *byte == b'\n';
        after_return = *byte == b'\r';
        if after_return {
            *byte = b'\n';
        }
        !repeats
    });
    String::from_utf8(bytes).map_err(|_| DecodeError::after("", "the file is not text"))
}

fn utf8(bytes: &[u8]) -> Result<String, DecodeError> {
    let Some(chunk) = bytes.utf8_chunks().next() else { return Ok(String::new()) };
    if chunk.invalid().is_empty() {
        return Ok(chunk.valid().to_owned());
    }
    let cause = if bytes.contains(&0) {
        "this is a binary file, not text"
    } else {
        "this character is not UTF-8: the file seems to use a legacy code page such as Windows-1252; save it as UTF-8"
    };
    Err(DecodeError::after(chunk.valid(), cause))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, DecodeError> {
    let (units, rest) = bytes.as_chunks();
    collect(char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok), bytes.len(), rest, "UTF-16")
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, DecodeError> {
    let (units, rest) = bytes.as_chunks();
    collect(units.iter().copied().map(unit).map(char::from_u32), bytes.len(), rest, "UTF-32")
}

fn collect(
    characters: impl Iterator<Item = Option<char>>,
    size: usize,
    rest: &[u8],
    encoding: &str,
) -> Result<String, DecodeError> {
    let mut text = String::with_capacity(size * 3 / 2);
    for character in characters.chain(rest.first().map(|_| None)) {
        let Some(character) = character else {
            return Err(DecodeError::after(
                &text,
                format!("the file starts as {encoding} but is damaged here"),
            ));
        };
        text.push(character);
    }
    Ok(text)
}

//! Hex as people paste it: any case, spaces, colons, commas, `0x`, `\x`, `h'..'` and `#` comments.

use anyhow::{Context, Result, bail, ensure};
use bpgate_bundle::Bundle;
use bpgate_policy::document;
use bytes::BytesMut;

use crate::output::printable;

const SNIFF_LEN: usize = 4096;

/// Whether text opens with a bundle's first byte, or with the zero offset of a dump.
pub fn starts_like_a_bundle(bytes: &[u8]) -> bool {
    // Without the zeros and marks of UTF-16, the start reads the same in every encoding.
    let ascii = bytes.iter().take(SNIFF_LEN).filter(|byte| matches!(byte, 1..0x80));
    let text: String = ascii.map(|&byte| char::from(byte).to_ascii_lowercase()).collect();
    let first = text.lines().flat_map(groups).next().map(|group| group.digits);
    bytes.first() != Some(&0x9f) && first.is_some_and(|digits| digits.starts_with("9f") || is_offset(digits))
}

/// Anything else is taken as a bundle's own bytes, and is found malformed if it is not one.
pub fn is_hex(bytes: &[u8]) -> bool {
    starts_like_a_bundle(bytes) || bytes.first() != Some(&0x9f) && decode(bytes).is_ok()
}

/// The bundles with the lines that they start on: one for the whole text, unless each line is one.
pub fn decode(bytes: &[u8]) -> Result<Vec<(usize, BytesMut)>> {
    let text = document::decode(bytes)?;
    let mut lines = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let digits = digits_of(line, number, lines.is_empty())?;
        if !digits.is_empty() {
            lines.push((number, digits));
        }
    }
    let Some(&(first, _)) = lines.first() else { bail!("it has no hex digits") };
    let as_bundle = |(number, digits): &(usize, String)| {
        let bundle = Bundle::parse(hex::decode(digits).ok()?.as_slice().into()).ok()?;
        Some((*number, bundle.into_buffer()))
    };
    let is_framed = |digits: &str| digits.starts_with("9f8") && digits.ends_with("ff");
    let one_on_each_line = lines.iter().all(|(_, digits)| is_framed(digits) && digits.len() % 2 == 0)
        && lines.iter().any(|line| as_bundle(line).is_some());
    if !one_on_each_line {
        lines = vec![(first, lines.into_iter().map(|(_, digits)| digits).collect())];
    }
    let each = lines.into_iter().map(|(number, digits)| {
        ensure!(digits.len() % 2 == 0, "it has an odd number of hex digits, so one is missing or extra");
        Ok((number, hex::decode(digits)?.as_slice().into()))
    });
    each.collect()
}

struct Group<'a> {
    digits: &'a str,
    /// Written as a number, so a leading zero may be left out.
    prefixed: bool,
}

fn groups(line: &str) -> impl Iterator<Item = Group<'_>> {
    let line = line.split_once('#').map_or(line, |(before, _)| before).trim_start();
    let line = line.strip_prefix("h'").unwrap_or(line);
    line.split(|c: char| c.is_whitespace() || ",;:-'\"\\[]{}".contains(c))
        .filter(|word| !word.is_empty())
        .map(|word| match ["0x", "0X", "x"].iter().find_map(|prefix| word.strip_prefix(prefix)) {
            Some(digits) => Group { digits, prefixed: true },
            None => Group { digits: word, prefixed: false },
        })
}

fn is_offset(digits: &str) -> bool {
    (4..=8).contains(&digits.len()) && digits.bytes().all(|digit| digit == b'0')
}

fn digits_of(line: &str, number: usize, is_first: bool) -> Result<String> {
    let groups: Vec<Group> = groups(line).collect();
    if is_first && groups.first().is_some_and(|group| is_offset(group.digits)) {
        bail!(
            "line {number} starts with an offset, as a dump does; give the hex alone, as `xxd -p` prints it"
        );
    }
    let mut all = String::new();
    for Group { digits, prefixed } in &groups {
        if let Some((at, wrong)) = digits.char_indices().find(|(_, digit)| !digit.is_ascii_hexdigit()) {
            let before = line.get(..digits.as_ptr().addr() - line.as_ptr().addr() + at);
            let column = before.context("a digit lies outside its line")?.chars().count() + 1;
            bail!("line {number}, column {column}: `{}` is not a hex digit", printable(wrong));
        }
        if *prefixed && digits.len() == 1 {
            all.push('0');
        } else if groups.len() > 1 && digits.len() % 2 == 1 {
            bail!("line {number}: `{digits}` is not a whole number of bytes");
        }
        all.push_str(&digits.to_ascii_lowercase());
    }
    Ok(all)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_gives_the_same_bytes() {
        let utf16: Vec<u8> = "\u{feff}9f8807ff\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let spellings = [
            "9F 88 07 FF",
            "9f:88:07:ff",
            "9F-88-07-FF",
            "0x9f8807ff",
            "{0x9f, 0x88, 0x7, 0xff};",
            r#""\x9f\x88\x07\xff""#,
            "h'9f8807ff'",
            "\u{feff}# from the log\r\n9f8\r\n807ff # end\r\n",
            "9f\u{a0}88\t07 ff",
        ];
        for text in spellings.map(str::as_bytes).into_iter().chain([utf16.as_slice()]) {
            assert!(starts_like_a_bundle(text), "{text:?}");
            assert_eq!(decode(text).unwrap()[0].1, [0x9f, 0x88, 7, 0xff][..], "{text:?}");
        }
    }

    #[test]
    fn damaged_hex_is_refused_with_its_place() {
        for (text, cause) in [
            ("9f88\n07fO", "line 2, column 4: `O` is not a hex digit"),
            ("9f8807f", "odd number"),
            ("9f 88 7 0", "`7` is not a whole number of bytes"),
            ("00000000: 9f88 07ff", "starts with an offset"),
        ] {
            assert!(is_hex(text.as_bytes()), "{text}");
            let error = decode(text.as_bytes()).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}

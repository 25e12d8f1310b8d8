use super::{BREAK, INDEFINITE_ARRAY};

/// An item that is not what the format has at that place.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum CborError {
    #[error("{field} is cut short")]
    Truncated { field: &'static str },
    #[error("{field} must be {expected}, not {}", describe(*.found))]
    Mismatch { field: &'static str, expected: &'static str, found: u8 },
    #[error("{field} has the wrong number of items")]
    ItemCount { field: &'static str },
    #[error("{field} is nested deeper than the limit")]
    TooDeep { field: &'static str },
    #[error("{field} is followed by extra bytes")]
    Trailing { field: &'static str },
    #[error("{field} {problem}")]
    Invalid { field: &'static str, problem: &'static str },
}

fn describe(initial_byte: u8) -> &'static str {
    match initial_byte {
        0x00..=0x1b => "an unsigned integer",
        0x20..=0x3b => "a negative integer",
        0x40..=0x5b => "a byte string",
        0x5f => "an indefinite-length byte string",
        0x60..=0x7b => "a text string",
        0x7f => "an indefinite-length text string",
        0x80..=0x9b | INDEFINITE_ARRAY => "an array",
        0xa0..=0xbb | 0xbf => "a map",
        0xc0..=0xdb => "a tagged item",
        0xe0..=0xfb => "a simple value",
        BREAK => "a break code",
        _ => "an ill-formed item",
    }
}

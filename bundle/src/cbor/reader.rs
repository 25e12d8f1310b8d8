use std::convert::Infallible;
use std::ops::Range;

use cbor4ii::core::dec::{self, Decode, IgnoredAny, Reference};
use cbor4ii::core::{major, types};

use super::{BREAK, CborError, Writer};
use crate::range::recorded;

/// In place of a count, for an array or map that a break code ends.
const INDEFINITE: isize = -1;

/// An open array or map.
#[derive(Debug)]
pub struct Items {
    left: isize,
    field: &'static str,
}

/// A cursor over CBOR items. Each method names the field it reads, for its error.
#[derive(Debug, Clone)]
pub struct Reader<'a> {
    input: &'a [u8],
    rest: &'a [u8],
    depth_left: usize,
    /// A head was longer than its value needs.
    pub saw_long_form: bool,
    pub saw_indefinite: bool,
    /// A `dtn` EID was outside the syntax of RFC 9171. Its decoded value no longer shows that.
    pub saw_bad_dtn_syntax: bool,
}

impl<'a> dec::Read<'a> for Reader<'a> {
    type Error = Infallible;

    #[inline]
    fn fill<'short>(&'short mut self, _want: usize) -> Result<Reference<'a, 'short>, Infallible> {
        Ok(Reference::Long(self.rest))
    }

    #[inline]
    fn advance(&mut self, count: usize) {
        self.rest = recorded(self.rest, count..self.rest.len());
    }

    fn step_in(&mut self) -> bool {
        self.depth_left.checked_sub(1).map(|left| self.depth_left = left).is_some()
    }

    fn step_out(&mut self) {
        self.depth_left += 1;
    }
}

impl<'a> Reader<'a> {
    pub fn new(input: &'a [u8]) -> Self {
        Self::with_depth(input, crate::Limits::default().max_depth)
    }

    #[inline]
    pub fn with_depth(input: &'a [u8], max_depth: usize) -> Self {
        let depth_left = max_depth.min(crate::Limits::DEPTH_CEILING);
        Self {
            input,
            rest: input,
            depth_left,
            saw_long_form: false,
            saw_indefinite: false,
            saw_bad_dtn_syntax: false,
        }
    }

    #[inline]
    pub fn position(&self) -> usize {
        self.input.len() - self.rest.len()
    }

    #[inline]
    pub fn peek(&self) -> Option<u8> {
        self.rest.first().copied()
    }

    pub fn peek_major(&self) -> Option<u8> {
        self.peek().map(dec::if_major)
    }

    /// The bytes read since `start`.
    #[inline]
    pub fn since(&self, start: usize) -> &'a [u8] {
        recorded(self.input, start..self.position())
    }

    /// Consumes `byte` if it is next.
    #[inline]
    pub fn take(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        if found {
            dec::Read::advance(self, 1);
        }
        found
    }

    /// Consumes `bytes` if they are next.
    #[inline]
    pub fn take_all<const N: usize>(&mut self, bytes: [u8; N]) -> bool {
        let after = self.rest.split_first_chunk().filter(|(next, _)| **next == bytes);
        after.map(|(_, rest)| self.rest = rest).is_some()
    }

    #[inline]
    fn decode<T>(
        &mut self,
        field: &'static str,
        expected: &'static str,
        decode: impl FnOnce(&mut Self) -> Result<T, dec::Error<Infallible>>,
    ) -> Result<T, CborError> {
        let found = self.peek().ok_or(CborError::Truncated { field })?;
        decode(self).map_err(|error| match error {
            dec::Error::Eof { .. } | dec::Error::RequireLength { .. } => CborError::Truncated { field },
            dec::Error::DepthOverflow { .. } => CborError::TooDeep { field },
            dec::Error::RequireUtf8 { .. } => CborError::Invalid { field, problem: "is not UTF-8" },
            dec::Error::CastOverflow { .. } | dec::Error::ArithmeticOverflow { .. } => {
                CborError::Invalid { field, problem: "is out of range" }
            }
            _ => CborError::Mismatch { field, expected, found },
        })
    }

    #[inline]
    fn note_head(&mut self, start: usize, content_len: usize, argument: u64) {
        self.saw_long_form |= self.position() - start - content_len != head_len(argument);
    }

    /// The argument of a definite head in shortest form, and what follows it. Nearly every head is one, and the
    /// general decoder takes several times as long.
    #[inline(always)]
    fn plain_head(&self, major: u8) -> Option<(u64, &'a [u8])> {
        let (initial, rest) = self.rest.split_first()?;
        match initial.wrapping_sub(major << 5) {
            argument @ ..24 => Some((argument.into(), rest)),
            width => wide_argument(width, rest),
        }
    }

    /// Runs a rarely needed decoder on a copy, so that the common path can keep the reader in registers.
    #[inline]
    pub fn on_copy<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        let mut copy = self.clone();
        let value = read(&mut copy);
        *self = copy;
        value
    }

    #[inline(always)]
    pub fn uint(&mut self, field: &'static str) -> Result<u64, CborError> {
        let Some((value, rest)) = self.plain_head(major::UNSIGNED) else {
            return self.on_copy(|reader| reader.any_uint(field));
        };
        self.rest = rest;
        Ok(value)
    }

    #[cold]
    fn any_uint(&mut self, field: &'static str) -> Result<u64, CborError> {
        let start = self.position();
        let value = self.decode(field, "an unsigned integer", u64::decode)?;
        self.note_head(start, 0, value);
        Ok(value)
    }

    #[inline]
    pub fn int(&mut self, field: &'static str) -> Result<i64, CborError> {
        let Some((&value @ ..24, rest)) = self.rest.split_first() else {
            return self.on_copy(|reader| reader.any_int(field));
        };
        self.rest = rest;
        Ok(value.into())
    }

    #[cold]
    fn any_int(&mut self, field: &'static str) -> Result<i64, CborError> {
        let start = self.position();
        let value = self.decode(field, "an integer", i64::decode)?;
        self.note_head(start, 0, if value < 0 { !value } else { value }.unsigned_abs());
        Ok(value)
    }

    pub fn bool(&mut self, field: &'static str) -> Result<bool, CborError> {
        self.decode(field, "a boolean", bool::decode)
    }

    #[inline(always)]
    pub fn bytes(&mut self, field: &'static str) -> Result<&'a [u8], CborError> {
        let head = self.plain_head(major::BYTES);
        let Some((bytes, rest)) = head.and_then(|(len, rest)| rest.split_at_checked(len.try_into().ok()?))
        else {
            return self.on_copy(|reader| reader.any_bytes(field));
        };
        self.rest = rest;
        Ok(bytes)
    }

    #[cold]
    fn any_bytes(&mut self, field: &'static str) -> Result<&'a [u8], CborError> {
        let start = self.position();
        let types::Bytes(bytes) = self.decode(field, "a byte string", <types::Bytes<&[u8]>>::decode)?;
        self.note_head(start, bytes.len(), bytes.len() as u64);
        Ok(bytes)
    }

    pub fn text(&mut self, field: &'static str) -> Result<&'a str, CborError> {
        let start = self.position();
        let text = self.decode(field, "a text string", <&str>::decode)?;
        self.note_head(start, text.len(), text.len() as u64);
        Ok(text)
    }

    #[inline(always)]
    pub fn array(&mut self, field: &'static str) -> Result<Items, CborError> {
        let Some((&initial @ 0x80..0x98, rest)) = self.rest.split_first() else {
            return self.on_copy(|reader| reader.any_array(field));
        };
        self.rest = rest;
        Ok(Items { left: (initial - 0x80).into(), field })
    }

    #[cold]
    fn any_array(&mut self, field: &'static str) -> Result<Items, CborError> {
        let start = self.position();
        let left = self.decode(field, "an array", types::Array::len)?;
        Ok(self.opened(start, left, field))
    }

    /// Opens a map; each item is a key and its value.
    pub fn map(&mut self, field: &'static str) -> Result<Items, CborError> {
        let start = self.position();
        let left = self.decode(field, "a map", types::Map::len)?;
        Ok(self.opened(start, left, field))
    }

    #[inline]
    fn opened(&mut self, start: usize, left: Option<usize>, field: &'static str) -> Items {
        match left {
            Some(count) => self.note_head(start, 0, count as u64),
            None => self.saw_indefinite = true,
        }
        // A count above `isize::MAX` runs past the end of any input, just as that one does.
        Items { left: left.map_or(INDEFINITE, |count| count.try_into().unwrap_or(isize::MAX)), field }
    }

    /// Whether another item follows; the caller then reads it. `false` closes the array.
    #[inline]
    pub fn more(&mut self, items: &mut Items) -> bool {
        if items.left > 0 {
            items.left -= 1;
            return true;
        }
        if items.left == INDEFINITE && self.take(BREAK) {
            items.left = 0;
        }
        items.left == INDEFINITE
    }

    /// Steps to an item that the format demands.
    #[inline]
    pub fn item(&mut self, items: &mut Items) -> Result<&mut Self, CborError> {
        if self.more(items) { Ok(self) } else { Err(CborError::ItemCount { field: items.field }) }
    }

    /// Closes an array that must have no further item.
    #[inline]
    pub fn close(&mut self, mut items: Items) -> Result<(), CborError> {
        match self.more(&mut items) {
            false => Ok(()),
            true if self.rest.is_empty() => Err(CborError::Truncated { field: items.field }),
            true => Err(CborError::ItemCount { field: items.field }),
        }
    }

    /// Reads an array of exactly two unsigned integers.
    #[inline(always)]
    pub fn uint_pair(&mut self, field: &'static str) -> Result<(u64, u64), CborError> {
        let mut items = self.array(field)?;
        let pair = (self.item(&mut items)?.uint(field)?, self.item(&mut items)?.uint(field)?);
        self.close(items).map(|()| pair)
    }

    /// Passes over any one item and gives its place.
    #[inline(always)]
    pub fn skip(&mut self, field: &'static str) -> Result<Range<usize>, CborError> {
        let start = self.position();
        match self.peek() {
            Some(0x00..=0x1b) => self.uint(field).map(drop)?,
            Some(0x40..=0x5b) => self.bytes(field).map(drop)?,
            _ => self.on_copy(|reader| reader.skip_any(field))?,
        }
        Ok(start..self.position())
    }

    #[cold]
    fn skip_any(&mut self, field: &'static str) -> Result<(), CborError> {
        self.decode(field, "well-formed CBOR", IgnoredAny::decode).map(drop)
    }

    /// Demands the end of the input.
    #[inline]
    pub fn finish(&self, field: &'static str) -> Result<(), CborError> {
        if self.rest.is_empty() { Ok(()) } else { Err(CborError::Trailing { field }) }
    }

    /// Copies one item with shortest heads and definite arrays (RFC 8949 section 4.2.1).
    pub fn copy_deterministic(&mut self, field: &'static str, out: &mut Vec<u8>) -> Result<(), CborError> {
        match self.peek_major() {
            Some(major::UNSIGNED) => out.put_uint(self.uint(field)?),
            Some(major::BYTES) => out.put_bytes(self.bytes(field)?),
            Some(major::STRING) => out.put_text(self.text(field)?),
            Some(major::ARRAY) => {
                let (mut items, mut count, mut body) = (self.array(field)?, 0, Vec::new());
                while self.more(&mut items) {
                    self.copy_deterministic(field, &mut body)?;
                    count += 1;
                }
                out.put_array(count);
                out.append(&mut body);
            }
            _ => {
                let start = self.skip(field)?.start;
                out.extend_from_slice(self.since(start));
            }
        }
        Ok(())
    }
}

/// An argument of one to eight bytes that could not be shorter, and what follows it.
#[inline(never)]
fn wide_argument(width: u8, input: &[u8]) -> Option<(u64, &[u8])> {
    let (argument, least, rest) = match width {
        24 => input.split_first().map(|(&byte, rest)| (byte.into(), 24, rest)),
        25 => {
            input.split_first_chunk().map(|(&bytes, rest)| (u16::from_be_bytes(bytes).into(), 1 << 8, rest))
        }
        26 => {
            input.split_first_chunk().map(|(&bytes, rest)| (u32::from_be_bytes(bytes).into(), 1 << 16, rest))
        }
        27 => input.split_first_chunk().map(|(&bytes, rest)| (u64::from_be_bytes(bytes), 1 << 32, rest)),
        _ => None,
    }?;
    (argument >= least).then_some((argument, rest))
}

#[inline]
fn head_len(argument: u64) -> usize {
    match argument {
        0..24 => 1,
        24..0x100 => 2,
        0x100..0x1_0000 => 3,
        0x1_0000..0x1_0000_0000 => 5,
        _ => 9,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_heads_are_read_as_the_general_decoder_reads_them() {
        type Read = fn(&mut Reader<'_>) -> String;
        let pairs: [[Read; 2]; 4] = [
            [|r| format!("{:?}", r.uint("f")), |r| format!("{:?}", r.any_uint("f"))],
            [|r| format!("{:?}", r.int("f")), |r| format!("{:?}", r.any_int("f"))],
            [|r| format!("{:?}", r.bytes("f")), |r| format!("{:?}", r.any_bytes("f"))],
            [|r| format!("{:?}", r.array("f")), |r| format!("{:?}", r.any_array("f"))],
        ];
        let edges = [0, 23, 24, 0xff, 0x100, 0xffff, 0x1_0000, 0xffff_ffff, 0x1_0000_0000, u64::MAX];
        let arguments = [1, 2, 4, 8].map(|width| edges.map(|edge| edge.to_be_bytes()[8 - width..].to_vec()));
        for initial in 0..=u8::MAX {
            for (argument, len) in arguments
                .as_flattened()
                .iter()
                .flat_map(|bytes| [1, 2, 4, 9, 26, 300].map(|len| (bytes, len)))
            {
                let mut input = [&[initial], &argument[..]].concat();
                input.resize(len, 7);
                for pair in pairs {
                    let [quick, general] = pair.map(|read| {
                        let mut reader = Reader::new(&input);
                        (read(&mut reader), reader.position(), reader.saw_long_form, reader.saw_indefinite)
                    });
                    assert_eq!(quick, general, "{initial:02x} {argument:02x?}, {len} bytes");
                }
            }
        }
    }
}

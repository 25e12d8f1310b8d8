use std::convert::Infallible;
use std::ops::Range;

use cbor4ii::core::dec::{self, Decode, IgnoredAny, Reference};
use cbor4ii::core::{major, types};

use super::{BREAK, CborError, Writer};

/// An open array or map: the items left, or `None` until a break code.
#[derive(Debug)]
pub struct Items {
    left: Option<usize>,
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
}

impl<'a> dec::Read<'a> for Reader<'a> {
    type Error = Infallible;

    #[inline]
    fn fill<'short>(&'short mut self, _want: usize) -> Result<Reference<'a, 'short>, Infallible> {
        Ok(Reference::Long(self.rest))
    }

    #[inline]
    fn advance(&mut self, count: usize) {
        self.rest = self.rest.get(count..).unwrap_or_default();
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

    pub fn with_depth(input: &'a [u8], max_depth: usize) -> Self {
        let depth_left = max_depth.min(crate::Limits::DEPTH_CEILING);
        Self { input, rest: input, depth_left, saw_long_form: false, saw_indefinite: false }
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
        self.input.get(start..self.position()).unwrap_or_default()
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

    /// The argument of a head of one or two bytes in shortest form, and what follows it. Nearly every head is
    /// one, and the general decoder takes several times as long.
    #[inline(always)]
    fn short_head(&self, major: u8) -> Option<(u8, &'a [u8])> {
        let (initial, rest) = self.rest.split_first()?;
        match (initial.wrapping_sub(major << 5), rest) {
            (argument @ ..24, _) => Some((argument, rest)),
            (24, [argument @ 24..=255, rest @ ..]) => Some((*argument, rest)),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn uint(&mut self, field: &'static str) -> Result<u64, CborError> {
        let Some((value, rest)) = self.short_head(major::UNSIGNED) else { return self.any_uint(field) };
        self.rest = rest;
        Ok(value.into())
    }

    fn any_uint(&mut self, field: &'static str) -> Result<u64, CborError> {
        let start = self.position();
        let value = self.decode(field, "an unsigned integer", u64::decode)?;
        self.note_head(start, 0, value);
        Ok(value)
    }

    pub fn int(&mut self, field: &'static str) -> Result<i64, CborError> {
        let start = self.position();
        let value = self.decode(field, "an integer", i64::decode)?;
        self.note_head(start, 0, if value < 0 { !value } else { value }.unsigned_abs());
        Ok(value)
    }

    pub fn bool(&mut self, field: &'static str) -> Result<bool, CborError> {
        self.decode(field, "a boolean", bool::decode)
    }

    #[inline]
    pub fn bytes(&mut self, field: &'static str) -> Result<&'a [u8], CborError> {
        let short = self.short_head(major::BYTES).and_then(|(len, rest)| rest.split_at_checked(len.into()));
        let Some((bytes, rest)) = short else { return self.any_bytes(field) };
        self.rest = rest;
        Ok(bytes)
    }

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
        let Some((count, rest)) = self.short_head(major::ARRAY) else { return self.any_array(field) };
        self.rest = rest;
        Ok(Items { left: Some(count.into()), field })
    }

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
        Items { left, field }
    }

    /// Whether another item follows; the caller then reads it. `false` closes the array.
    #[inline]
    pub fn more(&mut self, items: &mut Items) -> bool {
        match &mut items.left {
            Some(0) => false,
            Some(left) => {
                *left -= 1;
                true
            }
            None if self.take(BREAK) => {
                items.left = Some(0);
                false
            }
            None => true,
        }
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
    #[inline]
    pub fn uint_pair(&mut self, field: &'static str) -> Result<(u64, u64), CborError> {
        let mut items = self.array(field)?;
        let pair = (self.item(&mut items)?.uint(field)?, self.item(&mut items)?.uint(field)?);
        self.close(items).map(|()| pair)
    }

    /// Passes over any one item and gives its place.
    #[inline]
    pub fn skip(&mut self, field: &'static str) -> Result<Range<usize>, CborError> {
        let start = self.position();
        match self.peek() {
            Some(0x00..=0x1b) => self.uint(field).map(drop)?,
            Some(0x40..=0x5b) => self.bytes(field).map(drop)?,
            _ => self.decode(field, "well-formed CBOR", IgnoredAny::decode).map(drop)?,
        }
        Ok(start..self.position())
    }

    /// Demands the end of the input.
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
    fn short_heads_are_read_as_the_general_decoder_reads_them() {
        type Read = fn(&mut Reader<'_>) -> String;
        let pairs: [[Read; 2]; 3] = [
            [|r| format!("{:?}", r.uint("f")), |r| format!("{:?}", r.any_uint("f"))],
            [|r| format!("{:?}", r.bytes("f")), |r| format!("{:?}", r.any_bytes("f"))],
            [|r| format!("{:?}", r.array("f")), |r| format!("{:?}", r.any_array("f"))],
        ];
        for initial in 0..=u8::MAX {
            for (second, len) in
                [0, 23, 24, 25, 255].into_iter().flat_map(|second| [1, 2, 26, 300].map(|len| (second, len)))
            {
                let mut input = vec![initial, second];
                input.resize(len, 7);
                for pair in pairs {
                    let [quick, general] = pair.map(|read| {
                        let mut reader = Reader::new(&input);
                        (read(&mut reader), reader.position(), reader.saw_long_form, reader.saw_indefinite)
                    });
                    assert_eq!(quick, general, "{initial:02x} {second:02x}, {len} bytes");
                }
            }
        }
    }
}

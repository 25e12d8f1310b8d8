use std::convert::Infallible;

use cbor4ii::core::enc::{self, Encode};
use cbor4ii::core::{major, types};

/// Appends CBOR items in shortest form.
pub trait Writer {
    fn put(&mut self, item: impl Encode);
    /// The head of an item of the given major type.
    fn put_head(&mut self, major: u8, argument: usize);

    fn put_uint(&mut self, value: u64);
    fn put_bytes(&mut self, bytes: &[u8]) {
        self.put(types::Bytes(bytes));
    }
    fn put_text(&mut self, text: &str) {
        self.put(text);
    }
    /// The head of a byte string whose content is written elsewhere.
    #[inline]
    fn put_bytes_head(&mut self, len: usize) {
        self.put_head(major::BYTES, len);
    }
    #[inline]
    fn put_array(&mut self, len: usize) {
        self.put_head(major::ARRAY, len);
    }
    fn put_map(&mut self, len: usize) {
        self.put_head(major::MAP, len);
    }
}

struct Appender<'a>(&'a mut Vec<u8>);

impl enc::Write for Appender<'_> {
    type Error = Infallible;

    #[inline]
    fn push(&mut self, input: &[u8]) -> Result<(), Infallible> {
        self.0.extend_from_slice(input);
        Ok(())
    }
}

impl Writer for Vec<u8> {
    #[inline]
    fn put(&mut self, item: impl Encode) {
        // The only error is the writer's, and appending has none.
        let _ = item.encode(&mut Appender(self));
    }

    #[inline]
    fn put_uint(&mut self, value: u64) {
        if value < 24 { self.push(value as u8) } else { put_wide(self, major::UNSIGNED, value) }
    }

    #[inline]
    fn put_bytes(&mut self, bytes: &[u8]) {
        self.put_bytes_head(bytes.len());
        self.extend_from_slice(bytes);
    }

    #[inline]
    fn put_head(&mut self, major: u8, argument: usize) {
        if argument < 24 {
            return self.push(major << 5 | argument as u8);
        }
        put_wide(self, major, argument as u64);
    }
}

#[inline(never)]
fn put_wide(out: &mut Vec<u8>, major: u8, argument: u64) {
    let start = out.len();
    out.put(argument);
    if let Some(initial) = out.get_mut(start) {
        *initial |= major << 5;
    }
}

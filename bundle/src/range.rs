use std::ops::Range;

/// The part of `bytes` at a range that parsing has recorded, and that no input can put out of bounds.
///
/// Were it out of bounds, empty bytes in its place could be signed or sent. A panic is a fault of our own, which
/// leaves the bundle with its sender.
#[inline]
#[expect(clippy::indexing_slicing, reason = "the callers' public signatures have no error to return")]
pub(crate) fn recorded(bytes: &[u8], range: Range<usize>) -> &[u8] {
    &bytes[range]
}

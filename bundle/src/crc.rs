//! Block CRCs (RFC 9171 section 4.2.1), computed over the whole block with the CRC's own bytes as zeros.

use crc_fast::{CrcAlgorithm, Digest};

use crate::Malformed;
use crate::cbor::{Items, Reader, Writer};
use crate::range::recorded;

/// The kind of a block's CRC. The values are the codes on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CrcType {
    /// No CRC.
    None = 0,
    /// CRC-16/X-25.
    Crc16 = 1,
    /// CRC-32C.
    Crc32 = 2,
}

impl CrcType {
    pub(crate) fn from_code(code: u64, block: u64) -> Result<Self, Malformed> {
        match code {
            0 => Ok(Self::None),
            1 => Ok(Self::Crc16),
            2 => Ok(Self::Crc32),
            _ => Err(Malformed::CrcType { block, code }),
        }
    }

    fn zeros(self) -> &'static [u8] {
        match self {
            Self::None => &[],
            Self::Crc16 => &[0; 2],
            Self::Crc32 => &[0; 4],
        }
    }

    /// How many items the CRC adds to a block's array.
    pub(crate) fn item_count(self) -> usize {
        usize::from(self != Self::None)
    }

    /// The CRC of `head`, zeros in the CRC's place, and `tail`.
    fn checksum(self, head: &[u8], tail: &[u8]) -> u64 {
        /// Setting up a digest costs more than copying this many bytes.
        const SHORT: usize = 128;
        let mut padded = [0; SHORT];
        if self == Self::Crc32
            && tail.is_empty()
            && let Some(whole) = padded.get_mut(..head.len() + self.zeros().len())
            && let Some(start) = whole.get_mut(..head.len())
        {
            start.copy_from_slice(head);
            return crc_fast::crc32_iscsi(whole).into();
        }
        self.digest(&[head, self.zeros(), tail])
    }

    #[inline(never)]
    fn digest(self, parts: &[&[u8]]) -> u64 {
        let mut digest = Digest::new(if self == Self::Crc16 {
            CrcAlgorithm::Crc16IbmSdlc
        } else {
            CrcAlgorithm::Crc32Iscsi
        });
        parts.iter().filter(|part| !part.is_empty()).for_each(|part| digest.update(part));
        digest.finalize()
    }

    /// The encoded CRC field of a block whose other fields are `head` and then `data`.
    pub(crate) fn field(self, head: &[u8], data: &[u8]) -> Vec<u8> {
        let mut field = Vec::new();
        if self != Self::None {
            field.put_bytes_head(self.zeros().len());
            let value = self.digest(&[head, data, &field, self.zeros()]).to_be_bytes();
            field.extend(value.iter().skip(value.len() - self.zeros().len()));
        }
        field
    }

    /// Reads the end of the block that began at `start`, and checks its CRC.
    #[inline(always)]
    pub(crate) fn close_block(
        self,
        reader: &mut Reader<'_>,
        mut fields: Items,
        start: usize,
        block: u64,
    ) -> Result<(), Malformed> {
        if self == Self::None {
            return Ok(reader.close(fields)?);
        }
        let stated = reader.item(&mut fields)?.bytes("a block's CRC")?;
        if stated.len() != self.zeros().len() {
            return Err(Malformed::CrcLength { block });
        }
        let (through_crc, after_crc) = (reader.since(start), reader.position());
        reader.close(fields)?;
        let before_crc = recorded(through_crc, 0..through_crc.len() - stated.len());
        let computed = self.checksum(before_crc, reader.since(after_crc));
        let stated = stated.iter().fold(0, |value, &byte| value << 8 | u64::from(byte));
        if computed == stated { Ok(()) } else { Err(Malformed::CrcMismatch { block }) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_algorithms_give_their_catalogue_check_values() {
        assert_eq!(CrcType::Crc16.digest(&[b"1234", b"56789"]), 0x906e);
        assert_eq!(CrcType::Crc32.digest(&[b"1234", b"56789"]), 0xe306_9283);
    }

    #[test]
    fn a_short_block_has_the_crc_that_the_digest_gives() {
        let bytes = Vec::from_iter(1..=200);
        for (len, tail) in (0..=bytes.len()).flat_map(|len| [(len, &[][..]), (len, &[0xff])]) {
            let expected = CrcType::Crc32.digest(&[&bytes[..len], &[0; 4], tail]);
            assert_eq!(CrcType::Crc32.checksum(&bytes[..len], tail), expected, "{len} bytes");
        }
    }
}

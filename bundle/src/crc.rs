//! Block CRCs (RFC 9171 section 4.2.1), computed over the whole block with the CRC's own bytes as zeros.

use crc_fast::{CrcAlgorithm, Digest};
use smallvec::SmallVec;

use crate::Malformed;
use crate::cbor::{Items, Reader, Writer};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CrcType {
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

    fn checksum<const N: usize>(self, parts: [&[u8]; N]) -> u64 {
        /// Setting up a digest costs more than gathering this many bytes.
        const SHORT: usize = 128;
        if self == Self::Crc32 && parts.iter().map(|part| part.len()).sum::<usize>() <= SHORT {
            let mut whole = SmallVec::<[u8; SHORT]>::new();
            parts.iter().for_each(|part| whole.extend_from_slice(part));
            return crc_fast::crc32_iscsi(&whole).into();
        }
        let mut digest = Digest::new(if self == Self::Crc16 {
            CrcAlgorithm::Crc16IbmSdlc
        } else {
            CrcAlgorithm::Crc32Iscsi
        });
        parts.into_iter().filter(|part| !part.is_empty()).for_each(|part| digest.update(part));
        digest.finalize()
    }

    /// The encoded CRC field of a block whose other fields are `head` and then `data`.
    pub(crate) fn field(self, head: &[u8], data: &[u8]) -> Vec<u8> {
        let mut field = Vec::new();
        if self != Self::None {
            field.put_bytes(self.zeros());
            let value = self.checksum([head, data, &field]).to_be_bytes();
            field.truncate(1);
            field.extend(value.iter().skip(value.len() - self.zeros().len()));
        }
        field
    }

    /// Reads the end of the block that began at `start`, and checks its CRC.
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
        let before_crc = through_crc.strip_suffix(stated).unwrap_or_default();
        let computed = self.checksum([before_crc, self.zeros(), reader.since(after_crc)]);
        let stated = stated.iter().fold(0, |value, &byte| value << 8 | u64::from(byte));
        if computed == stated { Ok(()) } else { Err(Malformed::CrcMismatch { block }) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_algorithms_give_their_catalogue_check_values() {
        assert_eq!(CrcType::Crc16.checksum([&b"1234"[..], b"56789"]), 0x906e);
        assert_eq!(CrcType::Crc32.checksum([&b"1234"[..], b"56789"]), 0xe306_9283);
        let long = [7; 129];
        assert_eq!(
            CrcType::Crc32.checksum([&long[..100], &long[100..]]),
            crc_fast::crc32_iscsi(&long) as u64
        );
    }
}

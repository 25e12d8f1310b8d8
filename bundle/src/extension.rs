//! The content of the previous node, bundle age and hop count blocks (RFC 9171 section 4.4).

use crate::cbor::{CborError, Reader, Writer};
use crate::{Block, Eid, Lapse, Lapses, Limits, Malformed, block_type};

const PREVIOUS_NODE: &str = "the previous node";
const AGE: &str = "the bundle age";
const HOP_COUNT: &str = "the hop count";
/// The nesting limit for content that is only integers.
const FLAT: usize = 1;

/// The content of a hop count block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct HopCount {
    /// The most hops that the bundle may make.
    pub limit: u64,
    /// The hops that it has made.
    pub count: u64,
}

impl HopCount {
    fn decode(reader: &mut Reader<'_>) -> Result<Self, CborError> {
        reader.uint_pair(HOP_COUNT).map(|(limit, count)| Self { limit, count })
    }

    /// The data of a hop count block.
    pub fn to_data(self) -> Vec<u8> {
        let mut data = Vec::new();
        data.put(&[self.limit, self.count][..]);
        data
    }
}

impl Block<'_> {
    fn read<T>(
        &self,
        field: &'static str,
        max_depth: usize,
        decode: impl FnOnce(&mut Reader<'_>) -> Result<T, CborError>,
    ) -> Result<(T, Lapses), Malformed> {
        let mut reader = Reader::with_depth(self.data, max_depth);
        let value = decode(&mut reader)?;
        reader.finish(field)?;
        let mut lapses = Lapses::default();
        lapses.note_if(reader.saw_long_form, Lapse::LongForm);
        lapses.note_if(reader.saw_bad_dtn_syntax, Lapse::DtnEidSyntax);
        Ok((value, lapses))
    }

    /// Reads the data as that of a previous node block.
    ///
    /// # Errors
    ///
    /// The data is not exactly one EID.
    pub fn as_previous_node(&self) -> Result<Eid, Malformed> {
        Ok(self.read(PREVIOUS_NODE, Limits::DEPTH_CEILING, |reader| Eid::decode(reader, PREVIOUS_NODE))?.0)
    }

    /// Reads the data as that of a bundle age block, in milliseconds.
    ///
    /// # Errors
    ///
    /// The data is not exactly one unsigned integer.
    pub fn as_age(&self) -> Result<u64, Malformed> {
        Ok(self.read(AGE, FLAT, |reader| reader.uint(AGE))?.0)
    }

    /// Reads the data as that of a hop count block.
    ///
    /// # Errors
    ///
    /// The data is not exactly one pair of unsigned integers.
    pub fn as_hop_count(&self) -> Result<HopCount, Malformed> {
        Ok(self.read(HOP_COUNT, FLAT, HopCount::decode)?.0)
    }

    /// Checks the plaintext of a block whose type RFC 9171 defines, and gives its lapses. Other types pass.
    ///
    /// # Errors
    ///
    /// The data is not what the block's type demands, or is nested deeper than `limits` allows.
    pub fn check_content(&self, limits: Limits) -> Result<Lapses, Malformed> {
        Ok(match self.header.block_type {
            block_type::PREVIOUS_NODE => {
                self.read(PREVIOUS_NODE, limits.max_depth, |reader| Eid::decode(reader, PREVIOUS_NODE))?.1
            }
            block_type::AGE => self.read(AGE, FLAT, |reader| reader.uint(AGE))?.1,
            block_type::HOP_COUNT => {
                let (hops, mut lapses) = self.read(HOP_COUNT, FLAT, HopCount::decode)?;
                lapses.note_if(!(1..=255).contains(&hops.limit), Lapse::HopLimitRange);
                lapses
            }
            _ => Lapses::default(),
        })
    }
}

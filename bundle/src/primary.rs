//! The primary block (RFC 9171 section 4.3.1).

use crate::cbor::{CborError, Reader, Writer};
use crate::{CrcType, DtnTime, Eid, Malformed, PRIMARY_NUMBER};

const VERSION: u64 = 7;
const FIELD: &str = "the primary block";

/// Bundle processing control flags (RFC 9171 section 4.2.3).
pub mod bundle_flags {
    /// The bundle is a fragment.
    pub const IS_FRAGMENT: u64 = 0x01;
    /// The payload is an administrative record.
    pub const ADMIN_RECORD: u64 = 0x02;
    /// The bundle must not be fragmented.
    pub const MUST_NOT_FRAGMENT: u64 = 0x04;
    /// Status reports are to state their time.
    pub const REPORT_TIME: u64 = 0x40;
    /// Reception is to be reported.
    pub const REPORT_RECEPTION: u64 = 0x4000;
    /// Forwarding is to be reported.
    pub const REPORT_FORWARDING: u64 = 0x1_0000;
    /// Delivery is to be reported.
    pub const REPORT_DELIVERY: u64 = 0x2_0000;
    /// Deletion is to be reported.
    pub const REPORT_DELETION: u64 = 0x4_0000;
    /// The four flags that ask for a report.
    pub const REPORT_ANY: u64 = REPORT_RECEPTION | REPORT_FORWARDING | REPORT_DELIVERY | REPORT_DELETION;
}

/// A creation timestamp. With the source, it identifies a bundle.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, serde::Serialize)]
pub struct Timestamp {
    /// Zero if the source has no clock.
    pub time: DtnTime,
    /// Tells apart the bundles that a source creates at one time.
    pub sequence: u64,
}

impl Timestamp {
    #[inline(always)]
    pub(crate) fn decode(reader: &mut Reader<'_>) -> Result<Self, CborError> {
        let (time, sequence) = reader.uint_pair("the creation timestamp")?;
        Ok(Self { time: DtnTime(time), sequence })
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.put(&[self.time.0, self.sequence][..]);
    }
}

/// The place of a fragment's payload in the whole.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, serde::Serialize)]
pub struct Fragment {
    /// Where this payload starts, in bytes.
    pub offset: u64,
    /// The length of the whole application data unit.
    pub total: u64,
}

/// The fields of a primary block.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Primary {
    /// A set of [`bundle_flags`], reserved bits included.
    pub flags: u64,
    /// The kind of the block's own CRC.
    pub crc: CrcType,
    /// Where the bundle is going.
    pub destination: Eid,
    /// The null endpoint if the bundle is anonymous.
    pub source: Eid,
    /// Where status reports go.
    pub report_to: Eid,
    /// When the source created it.
    pub created: Timestamp,
    /// How long after its creation it expires, in milliseconds.
    pub lifetime: u64,
    /// Present if the bundle is a fragment.
    pub fragment: Option<Fragment>,
}

impl Primary {
    /// Whether any of the given [`bundle_flags`] is set.
    pub fn has(&self, flags: u64) -> bool {
        self.flags & flags != 0
    }

    /// Overwrites every field. After an error, the fields mean nothing.
    #[inline]
    pub(crate) fn read_from(&mut self, reader: &mut Reader<'_>) -> Result<(), Malformed> {
        let start = reader.position();
        let mut fields = reader.array(FIELD)?;
        match reader.item(&mut fields)?.uint("the version")? {
            VERSION => {}
            other => return Err(Malformed::Version(other)),
        }
        self.flags = reader.item(&mut fields)?.uint("the bundle flags")?;
        self.crc = CrcType::from_code(reader.item(&mut fields)?.uint("the CRC type")?, PRIMARY_NUMBER)?;
        self.destination = Eid::decode(reader.item(&mut fields)?, "the destination")?;
        self.source = Eid::decode(reader.item(&mut fields)?, "the source")?;
        self.report_to = Eid::decode(reader.item(&mut fields)?, "the report-to endpoint")?;
        self.created = Timestamp::decode(reader.item(&mut fields)?)?;
        self.lifetime = reader.item(&mut fields)?.uint("the lifetime")?;
        self.fragment = None;
        if self.has(bundle_flags::IS_FRAGMENT) {
            let offset = reader.item(&mut fields)?.uint("the fragment offset")?;
            let total = reader.item(&mut fields)?.uint("the total length")?;
            if offset > total {
                return Err(Malformed::FragmentOffset { offset, total });
            }
            self.fragment = Some(Fragment { offset, total });
        }
        self.crc.close_block(reader, fields, start, PRIMARY_NUMBER)
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut fields = Vec::new();
        for eid in [&self.destination, &self.source, &self.report_to] {
            eid.encode(&mut fields);
        }
        self.created.encode(&mut fields);
        self.assemble(&fields)
    }

    /// The deterministic form of this block, given the bytes it came in. EIDs keep their spelling, since
    /// signatures are over it and not over their value.
    pub(crate) fn reencode(&self, received: &[u8]) -> Result<Vec<u8>, CborError> {
        let mut reader = Reader::with_depth(received, usize::MAX);
        reader.array(FIELD)?;
        for _version_flags_and_crc_type in 0..3 {
            reader.uint(FIELD)?;
        }
        let mut fields = Vec::new();
        for _eids_and_timestamp in 0..4 {
            reader.copy_deterministic(FIELD, &mut fields)?;
        }
        Ok(self.assemble(&fields))
    }

    fn assemble(&self, eids_and_timestamp: &[u8]) -> Vec<u8> {
        let mut out = Vec::with_capacity(eids_and_timestamp.len() + 32);
        out.put_array(8 + self.fragment.map_or(0, |_| 2) + self.crc.item_count());
        [VERSION, self.flags, self.crc as u64].into_iter().for_each(|value| out.put_uint(value));
        out.extend_from_slice(eids_and_timestamp);
        out.put_uint(self.lifetime);
        if let Some(Fragment { offset, total }) = self.fragment {
            out.put_uint(offset);
            out.put_uint(total);
        }
        out.extend(self.crc.field(&out, &[]));
        out
    }
}

use crate::cbor::{BREAK, INDEFINITE_ARRAY, Writer};
use crate::{
    BlockHeader, CrcType, DtnTime, Eid, Fragment, HopCount, PAYLOAD_NUMBER, Primary, Timestamp, block_type,
    bundle_flags,
};

const ONE_DAY_MILLIS: u64 = 86_400_000;

/// Makes a new bundle. By default it is created now, lives a day and has CRC-32C on every block.
#[derive(Debug, Clone)]
#[must_use]
pub struct BundleBuilder {
    primary: Primary,
    block_crc: CrcType,
    extensions: Vec<(BlockHeader, Vec<u8>)>,
    payload: Vec<u8>,
}

impl BundleBuilder {
    /// Starts a bundle with an empty payload. An anonymous one must not be fragmented.
    pub fn new(source: Eid, destination: Eid) -> Self {
        let primary = Primary {
            flags: if source == Eid::Null { bundle_flags::MUST_NOT_FRAGMENT } else { 0 },
            crc: CrcType::Crc32,
            destination,
            report_to: source.clone(),
            source,
            created: Timestamp { time: DtnTime::now(), sequence: 0 },
            lifetime: ONE_DAY_MILLIS,
            fragment: None,
        };
        Self { primary, block_crc: CrcType::Crc32, extensions: Vec::new(), payload: Vec::new() }
    }

    /// Sets further [`bundle_flags`]. The fragment flag follows [`fragment`](Self::fragment) alone.
    pub fn flags(mut self, flags: u64) -> Self {
        self.primary.flags |= flags & !bundle_flags::IS_FRAGMENT;
        self
    }

    /// Where status reports go. The default is the source.
    pub fn report_to(mut self, report_to: Eid) -> Self {
        self.primary.report_to = report_to;
        self
    }

    /// Sets the creation timestamp. A time of zero needs an [`age`](Self::age) too.
    pub fn created(mut self, time: DtnTime, sequence: u64) -> Self {
        self.primary.created = Timestamp { time, sequence };
        self
    }

    /// Sets how long after its creation the bundle expires.
    pub fn lifetime(mut self, millis: u64) -> Self {
        self.primary.lifetime = millis;
        self
    }

    /// Makes it the fragment at `offset` of a payload of `total` bytes.
    pub fn fragment(mut self, offset: u64, total: u64) -> Self {
        self.primary.flags |= bundle_flags::IS_FRAGMENT;
        self.primary.fragment = Some(Fragment { offset, total });
        self
    }

    /// Sets the CRC types.
    pub fn crc(mut self, primary: CrcType, other_blocks: CrcType) -> Self {
        (self.primary.crc, self.block_crc) = (primary, other_blocks);
        self
    }

    /// Adds an extension block. They are numbered from 2, in order.
    pub fn block(mut self, block_type: u64, flags: u64, data: impl Into<Vec<u8>>) -> Self {
        let number = self.extensions.len() as u64 + 2;
        self.extensions.push((BlockHeader { block_type, number, flags }, data.into()));
        self
    }

    /// Adds a previous node block.
    pub fn previous_node(self, node: &Eid) -> Self {
        let mut data = Vec::new();
        node.encode(&mut data);
        self.block(block_type::PREVIOUS_NODE, 0, data)
    }

    /// Adds a bundle age block.
    pub fn age(self, millis: u64) -> Self {
        let mut data = Vec::new();
        data.put_uint(millis);
        self.block(block_type::AGE, 0, data)
    }

    /// Adds a hop count block.
    pub fn hop_count(self, limit: u64, count: u64) -> Self {
        self.block(block_type::HOP_COUNT, 0, HopCount { limit, count }.to_data())
    }

    /// Sets the payload.
    pub fn payload(mut self, payload: impl Into<Vec<u8>>) -> Self {
        self.payload = payload.into();
        self
    }

    /// Encodes the bundle. Nothing is checked, so a test can build a malformed one.
    pub fn build(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.payload.len() + 128);
        out.push(INDEFINITE_ARRAY);
        out.extend(self.primary.encode());
        let payload = BlockHeader { block_type: block_type::PAYLOAD, number: PAYLOAD_NUMBER, flags: 0 };
        let extensions = self.extensions.iter().map(|(header, data)| (*header, data));
        for (header, data) in extensions.chain([(payload, &self.payload)]) {
            let mut head = Vec::new();
            header.encode(self.block_crc, data.len(), &mut head);
            for part in [&head, data, &self.block_crc.field(&head, data)] {
                out.extend_from_slice(part);
            }
        }
        out.push(BREAK);
        out
    }
}

//! Bundles and security blocks as plain values, which can be put together in ways that no honest node would.

use std::fmt;

use bpgate_bundle::cbor::{Reader, Writer};
use bpgate_bundle::{Bundle, CrcType, Eid, Primary};

/// The primary block's number, and the type that stands for it in a list of targets.
pub const PRIMARY: u64 = 0;
/// The payload's number and type.
pub const PAYLOAD: u64 = 1;
pub const PREVIOUS_NODE: u64 = 6;
pub const AGE: u64 = 7;
pub const HOP_COUNT: u64 = 10;
pub const HOP_BY_HOP: [u64; 3] = [PREVIOUS_NODE, AGE, HOP_COUNT];
pub const BIB: u64 = 11;
pub const BCB: u64 = 12;
pub const MANIFEST: u64 = 240;

#[derive(Clone, PartialEq)]
pub struct Block {
    pub kind: u64,
    pub number: u64,
    pub flags: u64,
    pub data: Vec<u8>,
}

#[derive(Clone)]
pub struct Parts {
    pub primary: Vec<u8>,
    pub blocks: Vec<Block>,
    /// The numbers of the blocks that have a CRC.
    pub with_crc: Vec<u64>,
}

pub fn cbor(write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut out = Vec::new();
    write(&mut out);
    out
}

pub fn node_id(node: u32) -> Vec<u8> {
    cbor(|out| Eid::ipn(node, 0).encode(out))
}

impl Parts {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let bundle = Bundle::parse(bytes.into()).ok()?;
        let blocks = bundle.blocks().map(|block| Block {
            kind: block.header.block_type,
            number: block.header.number,
            flags: block.header.flags,
            data: block.data.to_vec(),
        });
        let with_crc = bundle.blocks().filter(|block| block.crc != CrcType::None);
        Some(Self {
            primary: bundle.canonical_primary().to_vec(),
            blocks: blocks.collect(),
            with_crc: with_crc.map(|block| block.header.number).collect(),
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = [&[0x9f], self.primary.as_slice()].concat();
        let (payload, others): (Vec<_>, Vec<_>) = self.blocks.iter().partition(|block| block.kind == PAYLOAD);
        for block in others.into_iter().chain(payload) {
            out.put_array(5);
            [block.kind, block.number, block.flags, 0].into_iter().for_each(|field| out.put_uint(field));
            out.put_bytes(&block.data);
        }
        out.push(0xff);
        let Ok(mut bundle) = Bundle::parse(out.as_slice().into()) else { return out };
        self.with_crc.iter().for_each(|&number| bundle.set_crc(number, CrcType::Crc32));
        bundle.encode().to_vec()
    }

    /// What the primary block says. Its CRC is left out, since a gateway may add or remove that.
    pub fn primary_fields(&self) -> Primary {
        let bare = [&[0x9f], self.primary.as_slice(), &[0x85, 1, 1, 0, 0, 0x40, 0xff]].concat();
        Primary { crc: CrcType::None, ..Bundle::parse(bare.as_slice().into()).unwrap().primary().clone() }
    }

    pub fn block(&self, number: u64) -> Option<&Block> {
        self.blocks.iter().find(|block| block.number == number)
    }

    pub fn block_mut(&mut self, number: u64) -> Option<&mut Block> {
        self.blocks.iter_mut().find(|block| block.number == number)
    }

    pub fn kind_of(&self, number: u64) -> Option<u64> {
        if number == PRIMARY { Some(PRIMARY) } else { self.block(number).map(|block| block.kind) }
    }

    pub fn numbers(&self, wanted: impl Fn(&Block) -> bool) -> Vec<u64> {
        self.blocks.iter().filter(|block| wanted(block)).map(|block| block.number).collect()
    }

    pub fn unused_number(&self) -> u64 {
        self.blocks.iter().map(|block| block.number).max().unwrap_or(PAYLOAD) + 1
    }
}

impl Block {
    pub fn is_security(&self) -> bool {
        self.kind == BIB || self.kind == BCB
    }

    pub fn asb(&self) -> Option<Asb> {
        self.is_security().then(|| Asb::read(&self.data))?
    }
}

/// An abstract security block (RFC 9172 section 3.6). Values stay encoded.
#[derive(Clone)]
pub struct Asb {
    /// Each target with its list of results.
    pub operations: Vec<(u64, Vec<u8>)>,
    pub context: i64,
    pub source: Vec<u8>,
    pub parameters: Vec<(u64, Vec<u8>)>,
}

pub fn item(reader: &mut Reader<'_>) -> Option<Vec<u8>> {
    let start = reader.skip("").ok()?.start;
    Some(reader.since(start).to_vec())
}

pub fn list<T>(reader: &mut Reader<'_>, read: impl Fn(&mut Reader<'_>) -> Option<T>) -> Option<Vec<T>> {
    let (mut items, mut all) = (reader.array("").ok()?, Vec::new());
    while reader.more(&mut items) {
        all.push(read(reader)?);
    }
    Some(all)
}

/// A parameter or a result.
pub fn field(reader: &mut Reader<'_>) -> Option<(u64, Vec<u8>)> {
    reader.array("").ok()?;
    Some((reader.uint("").ok()?, item(reader)?))
}

/// A list of one result.
pub fn results(id: u64, value: &[u8]) -> Vec<u8> {
    cbor(|out| {
        out.extend([0x81, 0x82]);
        out.put_uint(id);
        out.put_bytes(value);
    })
}

impl Asb {
    pub fn read(data: &[u8]) -> Option<Self> {
        let reader = &mut Reader::with_depth(data, 16);
        let targets = list(reader, |reader| reader.uint("").ok())?;
        let (context, flags, source) = (reader.int("").ok()?, reader.uint("").ok()?, item(reader)?);
        Eid::decode(&mut Reader::with_depth(&source, 16), "").ok()?;
        let parameters = if flags & 1 == 0 { Vec::new() } else { list(reader, field)? };
        let results = list(reader, item).filter(|results| results.len() == targets.len())?;
        reader.finish("").ok()?;
        Some(Self { operations: targets.into_iter().zip(results).collect(), context, source, parameters })
    }

    pub fn encode(&self) -> Vec<u8> {
        cbor(|out| {
            out.put_array(self.operations.len());
            self.targets().for_each(|target| out.put_uint(target));
            out.put(self.context);
            out.put_uint(u64::from(!self.parameters.is_empty()));
            out.extend(&self.source);
            if !self.parameters.is_empty() {
                out.put_array(self.parameters.len());
            }
            for (id, value) in &self.parameters {
                out.put_array(2);
                out.put_uint(*id);
                out.extend(value);
            }
            out.put_array(self.operations.len());
            self.operations.iter().for_each(|(_, results)| out.extend(results));
        })
    }

    pub fn targets(&self) -> impl Iterator<Item = u64> {
        self.operations.iter().map(|&(target, _)| target)
    }

    pub fn parameter(&self, wanted: u64) -> Option<Reader<'_>> {
        self.parameters.iter().find(|(id, _)| *id == wanted).map(|(_, value)| Reader::new(value))
    }
}

impl fmt::Display for Parts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for block in &self.blocks {
            write!(f, "[{}: type {}, {} bytes", block.number, block.kind, block.data.len())?;
            if let Some(asb) = block.asb() {
                write!(f, ", context {} on {:?}", asb.context, Vec::from_iter(asb.targets()))?;
            }
            write!(f, "] ")?;
        }
        Ok(())
    }
}

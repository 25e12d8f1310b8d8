//! The abstract security block (RFC 9172 section 3.6), as an index into its block's data.

use std::ops::Range;

use bpgate_bundle::cbor::{CborError, Items, PAIR, Reader, Writer};
use bpgate_bundle::{Eid, Limits};
use smallvec::SmallVec;

use crate::{Dialect, SecurityError};

const PARAMETERS_PRESENT: u64 = 0x01;
const DRAFT_21_SOURCE_PRESENT: u64 = 0x02;
const PARAMETERS: &str = "the parameters";
const RESULTS: &str = "the results";

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Asb {
    pub operations: SmallVec<[AsbOperation; 1]>,
    pub context: i64,
    pub source: Eid,
    /// `None` where a draft-21 block leaves the source out.
    source_bytes: Option<Range<usize>>,
    /// Empty where there are none.
    parameters: Range<usize>,
    pub saw_long_form: bool,
    pub saw_bad_dtn_syntax: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct AsbOperation {
    pub target: u64,
    results: Range<usize>,
}

impl Asb {
    /// `bundle_source` stands in for a security source that draft 21 lets a block omit.
    pub fn parse(
        data: &[u8],
        dialect: Dialect,
        bundle_source: &Eid,
        limits: Limits,
    ) -> Result<Self, CborError> {
        let mut reader = Reader::with_depth(data, limits.max_depth);
        let mut operations = read_targets(&mut reader, limits.max_blocks)?;
        let context = reader.int("the context id")?;
        let flags = reader.uint("the context flags")?;
        let (source, source_bytes) = if dialect == Dialect::Draft21 && flags & DRAFT_21_SOURCE_PRESENT == 0 {
            (bundle_source.clone(), None)
        } else {
            let start = reader.position();
            (Eid::decode(&mut reader, "the security source")?, Some(start..reader.position()))
        };
        let parameters =
            if flags & PARAMETERS_PRESENT == 0 { 0..0 } else { skip_fields(&mut reader, PARAMETERS)? };
        let mut result_sets = reader.array("the list of results, one for each target,")?;
        for operation in &mut operations {
            operation.results = skip_fields(reader.item(&mut result_sets)?, RESULTS)?;
        }
        reader.close(result_sets)?;
        reader.finish("the last result")?;
        Ok(Self {
            operations,
            context,
            source,
            source_bytes,
            parameters,
            saw_long_form: reader.saw_long_form,
            saw_bad_dtn_syntax: reader.saw_bad_dtn_syntax,
        })
    }

    pub fn parameters<'a>(&self, data: &'a [u8]) -> Result<Fields<'a>, SecurityError> {
        Fields::at(data, &self.parameters)
    }

    pub fn source_bytes<'a>(&self, data: &'a [u8]) -> Option<&'a [u8]> {
        data.get(self.source_bytes.clone()?)
    }

    /// This block in RFC 9172 form with only the operations that `keep` picks. Their bytes do not change.
    pub fn reencode(&self, data: &[u8], keep: impl Fn(u64) -> bool) -> Result<Vec<u8>, SecurityError> {
        let kept = self.operations.iter().filter(|operation| keep(operation.target));
        let mut source = Vec::new();
        match self.source_bytes(data) {
            Some(bytes) => source.extend_from_slice(bytes),
            None => self.source.encode(&mut source),
        }
        let mut out = Vec::with_capacity(data.len());
        put_asb_head(
            &mut out,
            &kept.clone().map(|kept| kept.target).collect::<Vec<_>>(),
            self.context,
            !self.parameters.is_empty(),
        );
        out.append(&mut source);
        out.extend_from_slice(self.parameters(data)?.0);
        out.put_array(kept.clone().count());
        for operation in kept {
            out.extend_from_slice(operation.results(data)?.0);
        }
        Ok(out)
    }
}

impl AsbOperation {
    pub fn results<'a>(&self, data: &'a [u8]) -> Result<Fields<'a>, SecurityError> {
        Fields::at(data, &self.results)
    }
}

/// A security block that we write. It is indexed on the way, which saves reading it back.
pub(crate) struct Written {
    pub data: Vec<u8>,
    pub asb: Asb,
    results: usize,
}

impl Written {
    /// A block up to its first result. `put_parameters` writes one array.
    #[inline(always)]
    pub fn start(
        targets: &[u64],
        context: i64,
        source: &Eid,
        put_parameters: impl FnOnce(&mut Vec<u8>),
    ) -> Self {
        let mut data = Vec::with_capacity(160);
        put_asb_head(&mut data, targets, context, true);
        let source_bytes = Some(appended(&mut data, |out| source.encode(out)));
        let parameters = appended(&mut data, put_parameters);
        data.put_array(targets.len());
        let mut operations = SmallVec::new();
        targets.iter().for_each(|&target| operations.push(AsbOperation { target, results: 0..0 }));
        let asb = Asb {
            operations,
            context,
            source: source.clone(),
            source_bytes,
            parameters,
            saw_long_form: false,
            saw_bad_dtn_syntax: false,
        };
        Self { data, asb, results: 0 }
    }

    /// Writes the one result of the next target.
    pub fn put_result(&mut self, id: u64, value: &[u8]) {
        let results = appended(&mut self.data, |out| {
            out.put_array(1);
            put_field_id(out, id).put_bytes(value);
        });
        if let Some(operation) = self.asb.operations.get_mut(self.results) {
            operation.results = results;
        }
        self.results += 1;
    }
}

#[inline]
fn appended(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) -> Range<usize> {
    let start = out.len();
    write(out);
    start..out.len()
}

/// Writes the fields that come before the security source.
fn put_asb_head(out: &mut Vec<u8>, targets: &[u64], context: i64, has_parameters: bool) {
    out.put_array(targets.len());
    targets.iter().for_each(|&target| out.put_uint(target));
    match u64::try_from(context) {
        Ok(assigned) => out.put_uint(assigned),
        Err(_) => out.put(context),
    }
    out.put_uint(if has_parameters { PARAMETERS_PRESENT } else { 0 });
}

/// Writes the start of one parameter or result; its value follows.
pub(crate) fn put_field_id(out: &mut Vec<u8>, id: u64) -> &mut Vec<u8> {
    out.put_array(2);
    out.put_uint(id);
    out
}

#[inline]
fn read_targets(reader: &mut Reader<'_>, max: usize) -> Result<SmallVec<[AsbOperation; 1]>, CborError> {
    const FIELD: &str = "the list of targets";
    let (mut targets, mut operations) = (reader.array(FIELD)?, SmallVec::new());
    while reader.more(&mut targets) {
        if operations.len() >= max {
            return Err(CborError::Invalid { field: FIELD, problem: "is longer than the limit on blocks" });
        }
        operations.push(AsbOperation { target: reader.uint("a target")?, results: 0..0 });
    }
    if operations.is_empty() {
        return Err(CborError::Invalid { field: FIELD, problem: "is empty" });
    }
    Ok(operations)
}

#[inline(always)]
fn skip_fields(reader: &mut Reader<'_>, field: &'static str) -> Result<Range<usize>, CborError> {
    let start = reader.position();
    let mut fields = reader.array(field)?;
    while reader.more(&mut fields) {
        read_field(reader, field)?;
    }
    Ok(start..reader.position())
}

#[inline(always)]
fn read_field<'a>(reader: &mut Reader<'a>, field: &'static str) -> Result<(u64, &'a [u8]), CborError> {
    if !reader.take(PAIR) {
        return reader.on_copy(|reader| read_any_field(reader, field));
    }
    let id = reader.uint(field)?;
    let start = reader.skip(field)?.start;
    Ok((id, reader.since(start)))
}

#[cold]
fn read_any_field<'a>(reader: &mut Reader<'a>, field: &'static str) -> Result<(u64, &'a [u8]), CborError> {
    let mut pair = reader.array(field)?;
    let id = reader.item(&mut pair)?.uint(field)?;
    let start = reader.item(&mut pair)?.skip(field)?.start;
    let value = reader.since(start);
    reader.close(pair).map(|()| (id, value))
}

/// An encoded array of parameters or results, whose form has been checked.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    /// Empty bytes in place of a stale range would read as the default parameters.
    #[inline]
    fn at(data: &'a [u8], range: &Range<usize>) -> Result<Self, SecurityError> {
        let stale = || SecurityError::Fault("a security block is shorter than its index says".into());
        data.get(range.clone()).map(Self).ok_or_else(stale)
    }

    pub fn encoded_len(self) -> usize {
        self.0.len()
    }

    /// Each id with its encoded value.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = (u64, &'a [u8])> {
        let mut reader = Reader::with_depth(self.0, usize::MAX);
        EachField { fields: reader.array(PARAMETERS).ok(), reader }
    }
}

struct EachField<'a> {
    reader: Reader<'a>,
    fields: Option<Items>,
}

impl<'a> Iterator for EachField<'a> {
    type Item = (u64, &'a [u8]);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if !self.reader.more(self.fields.as_mut()?) {
            return None;
        }
        read_field(&mut self.reader, PARAMETERS).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_written_block_has_the_index_that_reading_it_gives() {
        let sources =
            ["ipn:1.0", "ipn:977000.70000.0", "dtn://gateway/"].map(|text| text.parse::<Eid>().unwrap());
        for (source, context) in sources.iter().zip([1, -1, 300]) {
            for targets in [&[1][..], &[0, 1, 300], &Vec::from_iter(0..30)] {
                let mut block = Written::start(targets, context, source, |out| {
                    out.put_array(1);
                    put_field_id(out, 240).put_bytes(&[7; 12]);
                });
                targets.iter().for_each(|&target| block.put_result(17, &vec![9; target as usize]));
                let read = Asb::parse(&block.data, Dialect::Rfc9172, &Eid::Null, Limits::default());
                assert_eq!(read, Ok(block.asb));
            }
        }
    }
}

//! A COSE map, as an index into its bytes: nothing is copied, so a key file's secrets stay in one place.

use bpgate_bundle::cbor::{CborError, Reader, major};
use smallvec::SmallVec;

const MAX_LABELS: usize = 32;

/// Each integer label with its encoded value. Text labels mean nothing to us and are passed over.
#[derive(Debug, Clone, Default)]
pub(crate) struct Labels<'a> {
    values: SmallVec<[(i64, &'a [u8]); 4]>,
    pub has_text_label: bool,
}

impl<'a> Labels<'a> {
    pub fn read(reader: &mut Reader<'a>, field: &'static str) -> Result<Self, CborError> {
        let (mut labels, mut entries, mut count) = (Self::default(), reader.map(field)?, 0);
        while reader.more(&mut entries) {
            count += 1;
            if count > MAX_LABELS {
                return Err(CborError::Invalid { field, problem: "has more than 32 labels" });
            }
            let label = match reader.peek_major() {
                Some(major::STRING) => reader.text("a label").map(|_| None)?,
                _ => Some(reader.int("a label")?),
            };
            let start = reader.skip(field)?.start;
            if label.is_some_and(|label| labels.has(label)) {
                return Err(CborError::Invalid { field, problem: "repeats a label" });
            }
            labels.has_text_label |= label.is_none();
            labels.values.extend(label.map(|label| (label, reader.since(start))));
        }
        Ok(labels)
    }

    /// A map in a byte string, which may be empty instead.
    pub fn serialized(bytes: &'a [u8], field: &'static str) -> Result<Self, CborError> {
        if bytes.is_empty() {
            return Ok(Self::default());
        }
        let mut reader = Reader::new(bytes);
        let labels = Self::read(&mut reader, field)?;
        reader.finish(field).map(|()| labels)
    }

    pub fn iter(&self) -> impl Iterator<Item = (i64, &'a [u8])> {
        self.values.iter().copied()
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        other.values.iter().any(|&(label, _)| self.has(label))
    }

    /// Adds the labels of `other`. Ours take precedence.
    pub fn extend(&mut self, other: &Self) {
        self.values.extend_from_slice(&other.values);
    }

    pub fn get(&self, label: i64) -> Option<&'a [u8]> {
        self.values.iter().find(|(known, _)| *known == label).map(|&(_, value)| value)
    }

    pub fn has(&self, label: i64) -> bool {
        self.get(label).is_some()
    }

    pub fn bytes(&self, label: i64, field: &'static str) -> Result<Option<&'a [u8]>, CborError> {
        self.get(label).map(|value| Reader::new(value).bytes(field)).transpose()
    }

    pub fn int(&self, label: i64, field: &'static str) -> Result<Option<i64>, CborError> {
        self.get(label).map(|value| Reader::new(value).int(field)).transpose()
    }
}

//! Keys that are chosen by an EID.

use std::fmt::Write;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use bpgate_bundle::Eid;

use super::KeyId;
use crate::document::{Located, Span};
use crate::matching::PatternTable;
use crate::pattern::EidPattern;

/// A member of `keyrings`. Two are equal if they have the same rows, in any order.
#[derive(Debug)]
pub(crate) struct Keyring {
    pub name: String,
    pub rows: Vec<Row>,
    /// Those of all rows.
    pub keys: Vec<KeyId>,
    table: PatternTable,
    /// Of the rows, so that rules are compared and hashed quickly.
    digest: Vec<u8>,
}

#[derive(Debug)]
pub(crate) struct Row {
    pub pattern: EidPattern,
    pub span: Span,
    pub keys: Vec<KeyId>,
}

/// An entry's `key: {by_source: RING}`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct KeyChoice {
    pub by: ChosenBy,
    pub ring: Located<Arc<Keyring>>,
}

/// The EID that chooses a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ChosenBy {
    Source,
    Destination,
    SecuritySource,
}

impl Keyring {
    /// Fails with the places of two rows that overlap.
    pub fn new(name: String, rows: Vec<Row>) -> Result<Self, [Span; 2]> {
        let table = PatternTable::new(&Vec::from_iter(rows.iter().map(|row| &row.pattern)))
            .map_err(|pair| pair.map(|at| rows.get(at).map(|row| row.span).unwrap_or_default()))?;
        let mut sorted = Vec::from_iter(&rows);
        sorted.sort_by_key(|&row| &row.pattern);
        let mut text = String::new();
        for row in sorted {
            let _ =
                writeln!(text, "{} {:?}", row.pattern, Vec::from_iter(row.keys.iter().map(|id| id.as_str())));
        }
        let keys = rows.iter().flat_map(|row| &row.keys).cloned().collect();
        Ok(Self { name, rows, keys, table, digest: bpgate_bpsec::sha256(text.as_bytes()).to_vec() })
    }

    /// The position of the row that an EID matches.
    #[inline]
    pub fn row_of(&self, eid: &Eid) -> Option<usize> {
        self.table.find(eid)
    }
}

impl PartialEq for Keyring {
    fn eq(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

impl Eq for Keyring {}

impl Hash for Keyring {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.digest.hash(state);
    }
}

impl KeyChoice {
    /// Where the entry names the keyring.
    pub fn span(&self) -> Span {
        self.ring.span
    }
}

impl ChosenBy {
    pub const ALL: [Self; 3] = [Self::Source, Self::Destination, Self::SecuritySource];

    pub fn key(self) -> &'static str {
        self.of(["by_source", "by_destination", "by_security_source"])
    }

    pub fn noun(self) -> &'static str {
        self.of(["the source", "the destination", "the security source"])
    }

    #[inline]
    pub fn of<T>(self, [source, destination, security_source]: [T; 3]) -> T {
        match self {
            Self::Source => source,
            Self::Destination => destination,
            Self::SecuritySource => security_source,
        }
    }
}
